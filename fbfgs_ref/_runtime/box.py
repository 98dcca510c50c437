"""The user's bounds on x: checked, and converted to flat arrays on x's device."""

import math
import sys
import warnings
from collections.abc import Sequence
from itertools import takewhile
from numbers import Real
from traceback import walk_stack
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import device, is_array_api_obj

from .array_types import Array, Mask
from .arrays import NUMPY, namespace, to_numpy
from .inputs import describe, detached, same_device


class Box(NamedTuple):
    lower: Array  # an n-vector, or a 0-d array if every variable has the same bound
    upper: Array

    def clip(self, x: Array) -> Array:
        xp = namespace(x)
        return xp.minimum(xp.maximum(x, self.lower), self.upper)

    def projected(self, x: Array, g: Array) -> Array:
        """x − clip(x − g), in a form that does not lose a small g beside a large x.  BOX-2"""
        return Box(x - self.upper, x - self.lower).clip(g)

    def hides_a_slope(self, x: Array, f: float, g: Array, gtol: float) -> bool:
        """Whether the projected gradient is below gtol only because the bounds are so close.

        That is so in two cases: the box is hardly wider than gtol in a variable along which f is
        steep, or the short move to the bounds would lower f by over 1% of its size.
        """
        xp, projected = namespace(x), self.projected(x, g)
        cramped = (self.upper - self.lower < 10 * gtol) & (projected != 0) & (xp.abs(g) >= gtol)
        return bool(xp.any(cramped)) or float(g @ projected) > 0.01 * max(abs(f), gtol)


def warn_of_pairs(bounds: Any, n: int) -> None:
    """Warn if, with two variables, `bounds` may have been meant as SciPy's (min, max) pairs.

    With n = 2, those pairs have the same form as our (lower, upper).
    """
    if bounds is None or n != 2:
        return
    sides: list[Any] = [
        side for side in bounds if isinstance(side, tuple | list) and len(side) == 2
    ]
    if isinstance(bounds, list):  # a list of arrays may be the rows of a table of pairs
        sides += [side for side in bounds if isinstance(side, np.ndarray) and side.shape == (2,)]
    if len(sides) < 2 or not all(isinstance(one, Real) for side in sides for one in side):
        return
    (a, b), (c, d) = sides
    if a <= b and c <= d and (a < b or c < d) and b != c:  # as pairs, they are valid but differ
        warnings.warn(
            f"bounds is read as lower = ({a}, {b}) and upper = ({c}, {d}), not as SciPy's (min, "
            f"max) pair for each variable. If you meant pairs, pass ([{a}, {c}], [{b}, {d}]). A "
            "tuple of two arrays draws no warning.",
            stacklevel=_level_of_the_caller(),
        )


def _level_of_the_caller() -> int:
    """The `stacklevel` of the nearest frame outside this package and torch's wrappers."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe(1)))
    inside = takewhile(lambda name: name.startswith(("fbfgs_ref.", "torch._")), modules)
    return 1 + len(list(inside))


def sides_of(bounds: Any) -> Sequence[Any]:
    if not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise ValueError(
            f"bounds must be (lower, upper), each a number, an array like x0 or None, got "
            f"{describe(bounds)}. For SciPy's forms of bounds, use scipy_method"
        )
    return bounds


def box_for(bounds: Any, x0: Array) -> Box | None:
    """The box of `bounds=(lower, upper)`, or None if they bound nothing."""
    if bounds is None:
        return None
    xp, (lower, upper) = namespace(x0), sides_of(bounds)
    lower, upper = _side("lower", lower, -math.inf, x0), _side("upper", upper, math.inf, x0)
    if namespace(lower) is not namespace(upper):
        lower, upper = (to_numpy(side) for side in (lower, upper))
    require_room(lower, upper)
    box = Box(*(_like(side, x0) for side in _rounded_inward(lower, upper, x0)))
    return box if xp.any(xp.isfinite(box.lower) | xp.isfinite(box.upper)) else None


def _side(name: str, value: Any, missing: float, x0: Array) -> Array:
    """The lower or the upper bound, as an n-vector or a 0-d array, in NumPy or in x0's library."""
    side = checked_side(name, value, missing, x0)
    if side.ndim and side.shape != x0.shape and math.prod(side.shape) != 1:
        raise ValueError(
            f"bounds: {name} must be a number or have x0's shape {tuple(x0.shape)}, "
            f"got {tuple(side.shape)}"
        )
    refuse_nan(name, side)
    return namespace(side).reshape(side, () if math.prod(side.shape) == 1 else (-1,))


def checked_side(name: str, value: Any, missing: float, x0: Array) -> Array:
    """The lower or the upper bound as floats, in NumPy or in x0's library.

    `missing` stands in for None. No entry is read, so this also works while JAX is tracing.
    """
    ours = is_array_api_obj(value) and namespace(value) is not NUMPY
    if ours and (namespace(value) is not namespace(x0) or not same_device(value, x0)):
        raise TypeError(
            f"bounds: {name} must be a number, a NumPy array, or an array of x0's library on its "
            f"device {device(x0)}, got {describe(value)} on {device(value)}"
        )
    try:
        side = detached(value) if ours else np.asarray(missing if value is None else value)
    except ValueError as error:
        raise ValueError(f"bounds: {name} must be an array of numbers: {error}") from None
    xp = namespace(side)
    if not xp.isdtype(side.dtype, ("real floating", "integral")):
        hint = "" if ours else ". Write ±inf for an entry that has no bound"
        raise ValueError(f"bounds: {name} must hold real numbers, got {side.dtype}{hint}")
    if xp.isdtype(side.dtype, "integral"):
        side = xp.astype(side, x0.dtype if ours else np.float64)
    return side


def is_one_bound(value: Any) -> bool:
    """Whether a value in a tree of bounds stands for every array below it."""
    return value is None or isinstance(value, int | float) or getattr(value, "shape", None) == ()


def refuse_nan(name: str, side: Array) -> None:
    if namespace(side).any(namespace(side).isnan(side)):
        raise ValueError(f"bounds: {name} holds NaN. Write ±inf for an entry that has no bound")


def require_room(lower: Array, upper: Array) -> None:
    _require(lower <= upper, "lower must not exceed upper", lower, upper)
    _require((lower < math.inf) & (upper > -math.inf), "a finite x must fit", lower, upper)


def _require(holds: Mask, rule: str, lower: Array, upper: Array) -> None:
    if not namespace(holds).all(holds):
        i = int(np.argmin(to_numpy(holds)))
        low, high = (to_numpy(side).ravel()[i if side.ndim else 0] for side in (lower, upper))
        where = f"entry {i} has" if holds.ndim else "they are"
        raise ValueError(f"bounds: {rule}, but {where} lower = {low} and upper = {high}")


def _rounded_inward(lower: Array, upper: Array, x0: Array) -> tuple[Array, Array]:
    """The bounds in x0's precision, rounded towards each other so that the box never grows.

    If no number of that precision lies between two bounds, both become the one nearest to `lower`.
    """
    xp, gap = namespace(lower), _gap_around_zero(x0)
    nearest, low = rounded_up(lower, x0, gap)
    high = 0.0 - rounded_up(-upper, x0, gap)[1]
    if xp.all(fits := low <= high):
        return low, high
    return xp.where(fits, low, nearest), xp.where(fits, high, nearest)


def rounded_up(values: Array, x0: Array, gap: float) -> tuple[Array, Array]:
    """The values in x0's precision, rounded in two ways: to the nearest number, and upwards.

    When rounded upwards, a positive value below `gap` becomes `gap`.
    """
    xp = namespace(values)
    dtype = xp.float32 if x0.dtype == namespace(x0).float32 else xp.float64
    with np.errstate(over="ignore"):
        nearest = above = xp.astype(values, dtype)
    if values.dtype != dtype:
        next_up = xp.nextafter(nearest, xp.full_like(nearest, math.inf))
        above = xp.where(nearest < values, next_up, nearest)
    if gap:
        above = xp.where((values > 0) & (nearest < gap), xp.full_like(nearest, gap), above)
    return nearest, above


def _gap_around_zero(x0: Array) -> float:
    """The smallest normal number if x0's device flushes subnormal numbers to 0, and else 0.

    CuPy and JAX flush them.
    """
    least = float(namespace(x0).finfo(x0.dtype).smallest_normal)
    return 0.0 if float(_like(np.asarray(least), x0) / 2) else least


def _like(side: Array, x0: Array) -> Array:
    """A bound, as a flat or 0-d array in x0's library and on its device."""
    xp = namespace(x0)
    if namespace(side) is xp:
        return xp.asarray(side) if xp is NUMPY else side  # NumPy gives a scalar for a 0-d array
    # A sharded layout cannot hold a 0-d array, so `device=` would fail. Adding the number to a zero
    # that comes from x0 puts it in the right place.
    if side.ndim == 0:
        return xp.zeros_like(xp.reshape(x0, (-1,))[0]) + float(side)
    return xp.reshape(xp.asarray(NUMPY.reshape(side, x0.shape), device=device(x0)), (-1,))
