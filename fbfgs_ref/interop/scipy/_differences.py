"""A gradient from values of f alone, for `scipy_method`. f is never called outside the bounds.

The step for each variable is a power of ε times that variable's scale. The scale is max(1, |x|),
unless f has been seen to curve over a shorter distance. That happens at a minimum far from 0,
and with a parameter whose natural size is tiny. Every array here is an n-vector.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..._front.layout import EPS_OF_FLOAT32 as SINGLE
from ..._runtime.objective import OutOfEvaluations
from ._inputs import CountedFunction

Map: TypeAlias = Callable[[Callable[..., Any], Iterable[np.ndarray]], Iterable[Any]]  # like `map`

_SHORTENINGS = 16  # the search for a variable's scale divides the step by 10 up to this many times


class Differences:
    """Forward differences take n calls. Central ones take 2n, and are one-sided beside a bound."""

    def __init__(
        self,
        fun: CountedFunction,
        bounds: tuple[np.ndarray | float, np.ndarray | float],
        options: dict[str, Any],
        central: bool,
        map_: Map,
    ) -> None:
        self.fun, (self.lower, self.upper), self.central, self.map = fun, bounds, central, map_
        self.step, self.relative_step = options.get("eps"), options.get("finite_diff_rel_step")
        for name in ("eps", "finite_diff_rel_step"):
            if not np.all(np.isfinite(options.get(name, 1))):
                raise ValueError(f"{name} must be finite, got {options[name]!r}")
        self.max_calls = math.inf
        self.eps = 0.0  # the coarsest precision among x and f
        self.scales: np.ndarray | float = math.inf  # the shorter scales that `calibrate` has found
        self.is_calibrated = False
        self.latest_value: tuple[np.ndarray, Any] | None = None  # (x, f)
        self.latest_gradient: tuple[np.ndarray, np.ndarray] | None = None  # (x, g)
        self.centre: np.ndarray | None = None
        self.around: dict[tuple[int, float], float] = {}  # f at `centre` with one entry changed

    def value(self, x: np.ndarray) -> Any:
        if self.latest_value is None or not np.array_equal(x, self.latest_value[0]):
            self._require_room_for(1 + len(x) * (1 + self.central))
            self.latest_value = x, (f := self.fun(x))
            self.eps = max(self.eps, *(float(np.finfo(np.result_type(v, 1.0)).eps) for v in (x, f)))
        return self.latest_value[1]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        if self.latest_gradient is None or not np.array_equal(x, self.latest_gradient[0]):
            self.latest_gradient = x, self._slopes(x).astype(x.dtype)
        return self.latest_gradient[1]

    def product(self, x: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Aw for versions A and B, over a distance that is long enough for an inexact gradient."""
        delta = len(x) ** 0.5 / np.linalg.norm(w / self._steps(x))
        Aw: np.ndarray = (self._slopes(x + delta * w) - self.gradient(x)) / delta
        return Aw

    def error(self, x: np.ndarray, f: float) -> np.ndarray:
        """The error that rounding in f can cause in each entry of the gradient."""
        return np.where(self.lower < self.upper, self.eps * abs(f) / self._steps(x), 0)

    def turn_central(self, x: np.ndarray, f: Any) -> None:
        self.central, self.latest_value, self.latest_gradient = True, (x, f), None

    @np.errstate(all="ignore")
    def calibrate(self, x: np.ndarray, f: Any, size_of_f: float, every: bool) -> bool:
        """Adapt the steps to the curvature of f near x, and return whether any has changed.

        Unless `every` is set, variables of ordinary size are skipped, which saves two calls each.
        """
        if self.step is not None or self.relative_step is not None:
            return False
        is_first, self.is_calibrated = not self.is_calibrated, True
        self.latest_value, before = (x, f), self._steps(x)
        unusual = (np.abs(x) > 10) | ((x != 0) & (np.abs(x) < 0.01))
        wanted = (every | unusual) & (self.lower < self.upper)
        if self.eps < SINGLE and is_first and self._hides_single_precision(x, f):
            self.eps = SINGLE
        scales = self._scales_for(x, self._curvatures(x, wanted, size_of_f), size_of_f)
        self.scales = np.where(scales < self._scales(x) / 2, scales, self.scales)
        changed = not np.array_equal(self._steps(x), before)
        if changed:
            self.latest_gradient = None
        return changed

    def _scales_for(self, x: np.ndarray, curvatures: np.ndarray, size_of_f: float) -> np.ndarray:
        """The scale is the distance over which f changes by its value, wherever x may lie.

        But it goes below 1, or near to the rounding of x, only if even `size_of_f` is reached far
        sooner. So ordinary variables keep their scale, and the steps stay clear of noise in f.
        """
        ordinary = np.maximum(1, 1000 * self.eps**0.5 * np.abs(x))
        usual = np.maximum(
            ordinary, np.sqrt((abs(self.value(x)) + self.eps * size_of_f) / curvatures)
        )
        scales: np.ndarray = np.minimum(
            usual, np.sqrt(size_of_f / curvatures) * self.eps ** (-1 / 8)
        )
        return scales

    def _hides_single_precision(self, x: np.ndarray, f: Any) -> bool:
        """Whether f seems to compute in float32: its float64 values all fit in float32 exactly."""
        if not (f and float(np.float32(f)) == f):
            return False
        a, _, f_a, f_b = self._two_points(x, self.eps ** (1 / 3) * self._scales(x))
        values = np.concatenate([f_a[a != 0], f_b[a != 0]])
        # Require values close to f, because any f has few digits where its terms cancel.
        near = np.abs(values - f) < 1e-3 * abs(f)
        return bool(a.any() and (near & (values.astype(np.float32) == values)).all())

    def _curvatures(self, x: np.ndarray, wanted: np.ndarray, size_of_f: float) -> np.ndarray:
        """|∂²f/∂xᵢ²| where it is too large for the present step, and 0 elsewhere.

        Each step is shortened until three steps in a row give the same curvature. That never
        happens if the first step saw noise or a kink, and the variable then keeps its scale.
        """
        h = np.minimum(self.eps ** (1 / 3) * self._scales(x), (self.upper - self.lower) / 2)
        found, last = np.zeros(len(x)), self._second_differences(x, np.where(wanted, h, 0))
        wanted = wanted & ~(self._scales_for(x, last, size_of_f) >= self._scales(x) / 2)
        # At a short enough distance, even a ripple in f is smooth. So the step may go below the one
        # that L-BFGS-B takes only for a feature that accounts for much of f.
        is_minor = last * h**2 < 0.01 * size_of_f
        least = np.maximum(_least_step(x), is_minor * 1e-8 * np.minimum(1, np.abs(x)))
        for _ in range(_SHORTENINGS):
            h = h / 10
            wanted &= (h > least) & (last != 0)
            if not wanted.any():
                break
            bend = self._second_differences(x, np.where(wanted, h, 0))
            settled = wanted & (np.abs(bend - last) < 0.3 * bend)
            settled &= (
                np.abs(self._second_differences(x, np.where(settled, h / 3, 0)) - bend) < 0.1 * bend
            )
            found[settled], wanted, last = bend[settled], wanted & ~settled, bend
        return found

    def _second_differences(self, x: np.ndarray, h: np.ndarray) -> np.ndarray:
        (a, b, f_a, f_b), f = self._two_points(x, h), self.value(x)
        curvatures: np.ndarray = np.abs(2 * ((f_b - f) / b - (f_a - f) / a) / (b - a))
        return curvatures

    def _scales(self, x: np.ndarray) -> np.ndarray:
        scales: np.ndarray = np.minimum(np.maximum(1, np.abs(x)), self.scales)
        return scales

    def _steps(self, x: np.ndarray) -> np.ndarray:
        usual = self.eps ** (1 / 3 if self.central else 1 / 2) * self._scales(x)
        if self.step is None and self.relative_step is None:
            steps: np.ndarray = np.maximum(usual, _least_step(x))
            return steps
        asked = np.abs(self.relative_step * x if self.step is None else self.step)
        return np.asarray(np.where((x + asked).astype(x.dtype) == x, usual, asked))

    @np.errstate(all="ignore")  # outside f's domain ∞ − ∞ gives NaN, which the search handles
    def _slopes(self, x: np.ndarray) -> np.ndarray:
        h = self._steps(x)
        if not self.central:
            moved = self._inside(x, h)
            return np.where(moved == x, 0, (self._values(x, moved) - self.value(x)) / (moved - x))
        a, b, f_a, f_b = self._two_points(x, h)
        g = (f_b - f_a) / (b - a)
        if (one_sided := np.sign(a) * np.sign(b) > 0).any():
            f = self.value(x)  # use the slope at x of the parabola through the three points
            g = np.where(one_sided, (f_a - f) / a + (f_b - f) / b - g, g)
        return np.where((a == 0) | (a == b), 0, g)

    def _two_points(self, x: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, ...]:
        """Two offsets for each entry, which are −h and h if the bounds allow, and f at each."""
        far = self._inside(x, 2 * h)
        centred = (x - h >= self.lower) & (x + h <= self.upper)
        first = np.where(centred, x - h, (x + far) / 2).astype(x.dtype)
        second = np.where(centred, x + h, far).astype(x.dtype)
        return first - x, second - x, self._values(x, first), self._values(x, second)

    def _inside(self, x: np.ndarray, h: np.ndarray) -> np.ndarray:
        """For each entry, x + h if that is within the bounds, or else a move to the roomier side.

        That move is by h, or as far as the bound if that is nearer.
        """
        forward = (x + h <= self.upper) | (self.upper - x >= x - self.lower)
        moved: np.ndarray = np.clip(np.where(forward, x + h, x - h), self.lower, self.upper)
        return moved.astype(x.dtype)

    def _values(self, x: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """For each i, f at x with entry i replaced by `moved[i]`."""
        if self.centre is None or not np.array_equal(x, self.centre):
            self.centre, self.around = x, {}
        moves = list(enumerate(moved.tolist()))
        new = [(i, to) for i, to in moves if to != x[i] and (i, to) not in self.around]
        self._require_room_for(len(new))
        index, calls = np.arange(len(x)), self.fun.calls
        points = (np.where(index == i, moved, x) for i, _ in new)
        found = list(self.map(partial(_value_or_stop, self.fun), points))
        if stop := next((one for one in found if isinstance(one, StopIteration)), None):
            raise stop
        self.around.update(zip(new, found, strict=True))
        self.fun.calls = calls + len(new)  # a worker process counts only on its own copy
        return np.array([self.around.get(move, 0) for move in moves], dtype=float)

    def _require_room_for(self, calls: int) -> None:
        if self.fun.calls + calls > self.max_calls:
            raise OutOfEvaluations


def _value_or_stop(fun: CountedFunction, x: np.ndarray) -> Any:
    """A map would take the user's StopIteration for its own end."""
    try:
        return fun(x)
    except StopIteration as stop:
        return stop


def _least_step(x: np.ndarray) -> np.ndarray:
    least: np.ndarray = 4 * np.spacing(np.abs(x))
    return least
