"""The user's functions as the serial engine sees them: counted, and with floats for scalars."""

import math
from typing import NamedTuple

from .._front.box import Box
from .._front.function import UserFunction
from .._libraries import Array
from .arrays import fetch, norm, plus_scaled


class OutOfEvaluations(Exception):
    """The next call would exceed `max_eval`."""


class Point(NamedTuple):
    """An n-vector x, with the value f and the gradient g there."""

    x: Array
    f: float
    g: Array
    x_norm: float
    g_norm: float
    eps: float  # the precision of f and g

    @property
    def finite(self) -> bool:
        return math.isfinite(self.f) and math.isfinite(self.x_norm) and math.isfinite(self.g_norm)

    def norm_of(self, w: Array) -> float:
        """‖w‖, which costs nothing if w is g."""
        return self.g_norm if w is self.g else norm(w)


class Step(NamedTuple):
    """The step s between two iterates, and the change y in g. An update may overwrite s and y."""

    s: Array
    y: Array
    old: Point
    new: Point


class Objective:
    """f, ∇f and, if the user has it, ∇²f·w. It counts each call of the user's functions.  STOP-5"""

    box: Box | None = None
    is_blocked = False  # whether the latest search met a bound on which f is not finite

    def __init__(self, function: UserFunction, max_eval: float) -> None:
        self._function, self._max_eval, self.has_hessp = function, max_eval, function.has_hessp
        self._library = function.library
        self.nfev = self.njev = self.nhev = 0

    @property
    def eps(self) -> float:
        """The coarsest precision that has been seen in x, f or g."""
        return self._function.eps

    def at(self, x: Array) -> Point:
        return self.along(x, None)[0]

    def line(self, start: Point, p: Array) -> "Line":
        return Line(self, start, p)

    def along(self, x: Array, p: Array | None) -> tuple[Point, float]:
        """The point at x, and the slope along p there, in one host transfer."""
        f, g = self.value_and_gradient(x)
        f, xx, gg, slope = self.fetch_with(f, x @ x, g @ g, g @ (g if p is None else p))
        return Point(x, f, g, norm(x, xx), norm(g, gg), self._function.eps), slope

    def value_and_gradient(self, x: Array) -> tuple[float | Array, Array]:
        """f and g at x. f may be a 0-d array that is still on the device."""
        if self._function.has_jac:
            self._count(values=1, gradients=0)
            f = self._function.value(x)
            self.njev += 1
            g = self._function.gradient(x)
        else:
            self._count(values=1, gradients=1)
            f, g = self._function.value_and_gradient(x)
        if self._library.is_traced(g):
            raise self._library.tracing_error()
        # f is fetched with other scalars if it has their dtype. The user may reuse g's buffer.
        return f if isinstance(f, float) or f.dtype == x.dtype else float(f), self._library.copy(g)

    @staticmethod
    def fetch_with(f: float | Array, *scalars: Array) -> list[float]:
        return [float(f), *fetch(scalars)[0]] if isinstance(f, float) else fetch((f, *scalars))[0]

    def hessp(self, x: Array, w: Array) -> Array:
        self.nhev += 1
        return self._library.copy(self._function.hessp(x, w))

    def gradient(self, x: Array) -> Array:
        self._count(values=not self._function.has_jac, gradients=1)
        return self._function.gradient(x)

    def _count(self, values: int, gradients: int) -> None:
        """Counts go up before a call, so that they include one that raises."""
        if self.nfev >= self._max_eval or self.njev >= self._max_eval:
            raise OutOfEvaluations  # STOP-3
        self.nfev += values
        self.njev += gradients


class Line:
    """The objective along p from a point: φ(τ) = f(x + τp)."""

    def __init__(self, objective: Objective, start: Point, p: Array) -> None:
        self.objective, self.start, self.p = objective, start, p
        self.value0, self.slope0 = start.f, float(start.g @ p)  # φ(0) and φ′(0)
        self.last_point, self.eps = start, objective.eps

    def x_at(self, tau: float) -> Array:
        return self.start.x + self.p if tau == 1 else plus_scaled(self.start.x, tau, self.p)

    def phi(self, tau: float) -> tuple[float, float]:
        """φ(τ) and φ′(τ). φ is infinite wherever x, f or g is not finite."""
        self.last_point = self.start  # frees the last trial's vectors before the next are made
        self.last_point, slope = self.evaluate(self.x_at(tau))
        return self.last_point.f if self.last_point.finite else math.inf, slope

    def evaluate(self, x: Array) -> tuple[Point, float]:
        return self.objective.along(x, self.p)
