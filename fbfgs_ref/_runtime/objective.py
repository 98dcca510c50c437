"""The user's functions, as functions of flat n-vectors. Every call is counted and checked here."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeGuard

from array_api_compat import is_torch_array

from . import autocast, host
from .array_types import Array
from .arrays import copy_of, epsilon_of, fetch, namespace, norm, plus_scaled
from .autodiff import with_gradient
from .box import Box
from .inputs import checked_pair, checked_value, checked_vector, describe, require_function


class OutOfEvaluations(Exception):
    """The next call would exceed `max_eval`."""


class Functions(NamedTuple):
    """The user's functions and their extra arguments, as they were passed to `minimize`."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | bool | None
    hessp: Callable[..., Any] | None
    args: Any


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

    def __init__(self, functions: Functions, x0: Array, max_eval: int | None) -> None:
        fun, jac, hessp, args = functions
        if not callable(fun):
            raise TypeError(f"fun must be a function, got {describe(fun)}")
        require_function("hessp", hessp)
        if jac is None or jac is False:
            fun, jac = with_gradient(fun, x0), True
        elif not (jac is True or callable(jac)):
            raise ValueError(f"jac must be True, a function or None, got {jac!r}")
        self._fun = _in_users_context(fun, x0)
        self._jac = _in_users_context(jac, x0) if callable(jac) else None
        self._hessp = None if hessp is None else _in_users_context(hessp, x0)
        self.has_hessp = hessp is not None
        self._args, self._max_eval = args if isinstance(args, tuple) else (args,), max_eval
        self._xp, self.shape = namespace(x0), tuple(x0.shape)
        self._type, self._dtype, self._device = type(x0), x0.dtype, x0.device
        self.eps = epsilon_of(x0)  # the coarsest precision seen in x, f or g
        self.nfev = self.njev = self.nhev = 0

    def shaped(self, w: Array) -> Array:
        """The n-vector w, reshaped as the user's x0 was."""
        return w if len(self.shape) == 1 else self._xp.reshape(w, self.shape)

    def at(self, x: Array) -> Point:
        return self.along(x, None)[0]

    def along(self, x: Array, p: Array | None) -> tuple[Point, float]:
        """The point at x, and the slope along p there, in one host transfer."""
        f, g = self.value_and_gradient(x)
        f, xx, gg, slope = self.fetch_with(f, x @ x, g @ g, g @ (g if p is None else p))
        return Point(x, f, g, norm(x, xx), norm(g, gg), self.eps), slope

    def value_and_gradient(self, x: Array) -> tuple[float | Array, Array]:
        """f and g at x. f may be a 0-d array that is still on the device."""
        f, g = self._call(x, with_value=True)
        return self._scalar(f), copy_of(g)  # the user may reuse the buffer

    @staticmethod
    def fetch_with(f: float | Array, *scalars: Array) -> list[float]:
        return [f, *fetch(scalars)[0]] if isinstance(f, float) else fetch((f, *scalars))[0]

    def hessp(self, x: Array, w: Array) -> Array:
        assert self._hessp is not None  # the caller has tested `has_hessp`
        self.nhev += 1
        x = self.shaped(x)
        Aw = self._flat("hessp's result", self._hessp(x, self.shaped(w), *self._args), x)
        return self._xp.astype(Aw, x.dtype, copy=True)

    def gradient(self, x: Array) -> Array:
        return self._call(x, with_value=False)[1]

    def _call(self, x: Array, with_value: bool) -> tuple[Any, Array]:
        if self._max_eval is not None and max(self.nfev, self.njev) >= self._max_eval:
            raise OutOfEvaluations  # STOP-3
        x, f = self.shaped(x), None
        # Counts go up first, so that they include a call that raises.
        if self._jac is None:
            self.nfev += 1
            self.njev += 1
            f, g = checked_pair(self._fun(x, *self._args))
        else:
            if with_value:
                self.nfev += 1
                f = self._fun(x, *self._args)
            self.njev += 1
            g = self._jac(x, *self._args)
        return f, self._flat("the gradient", g, x)

    def _like_x(self, w: Any, shape: tuple[int, ...]) -> TypeGuard[Array]:
        """Whether w has this shape and is otherwise just like x, so that it needs no checks.

        That is the usual case, and it is tested first for speed.
        """
        return (
            type(w) is self._type
            and (w.dtype, w.device, w.shape) == (self._dtype, self._device, shape)
            and not getattr(w, "requires_grad", False)
        )

    def _flat(self, name: str, w: Any, x: Array) -> Array:
        if not self._like_x(w, self.shape):
            w = checked_vector(name, w, x)
            self._note_precision(w)
            w = self._xp.astype(w, x.dtype, copy=False)
        return w if w.ndim == 1 else self._xp.reshape(w, (-1,))

    def _scalar(self, f: Any) -> float | Array:
        """f as a float, or as a 0-d array if it can be fetched together with other values."""
        if self._like_x(f, ()):
            return f
        value = checked_value(f)
        if isinstance(value, float) or self._like_x(value, ()):
            return value
        self._note_precision(value)
        return float(value)

    def _note_precision(self, result: Array) -> None:
        if namespace(result).isdtype(result.dtype, "real floating"):
            self.eps = max(self.eps, epsilon_of(result))


def _in_users_context(function: Callable[..., Any], x0: Array) -> Callable[..., Any]:
    """Wrap a function so that it runs with the user's warning settings and autocast."""
    return host.with_users_warnings(
        autocast.restoring(function) if is_torch_array(x0) else function
    )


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
        point, slope = self.objective.along(self.x_at(tau), self.p)
        self.last_point = point
        return point.f if point.finite else math.inf, slope
