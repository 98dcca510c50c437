"""The user's bounds on x: checked, and converted to flat arrays on x's device."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._libraries import NUMPY, Array, library_of, namespace, to_numpy
from .errors import describe, warn
from .layout import Layout
from .per_variable import checked_values, flattened, for_each_array, like_x


class Box(NamedTuple):
    lower: Array  # (..., n), or (..., 1) if one number bounds every variable
    upper: Array

    def clip(self, x: Array) -> Array:
        xp = namespace(x)
        return xp.minimum(xp.maximum(x, self.lower), self.upper)

    def projected(self, x: Array, g: Array) -> Array:
        """x − clip(x − g), in a form that does not lose a small g beside a large x.  BOX-2"""
        return Box(x - self.upper, x - self.lower).clip(g)

    def bounds_something(self) -> bool:
        xp = namespace(self.lower)
        return bool(xp.any((self.lower != -math.inf) | (self.upper != math.inf)))

    def hides_a_slope(self, x: Array, f: float, g: Array, gtol: float) -> bool:
        """Whether the projected gradient is below gtol only because the bounds are so close.

        That is so in two cases: the box is hardly wider than gtol in a variable along which f is
        steep, or the short move to the bounds would lower f by over 1% of its size.
        """
        xp, projected = namespace(x), self.projected(x, g)
        cramped = (self.upper - self.lower < 10 * gtol) & (projected != 0) & (xp.abs(g) >= gtol)
        is_cramped, fall = xp.any(cramped), g @ projected
        return bool(is_cramped) or float(fall) > 0.01 * max(abs(f), gtol)


NO_BOUNDS = Box(-math.inf, math.inf)  # type: ignore[arg-type]


def differentiable_box(bounds: Any, layout: Layout, x: Array) -> Box:
    """The box of bounds that `box_for` has accepted, with any record of their derivatives."""
    sides = zip(bounds, NO_BOUNDS, strict=True)
    return Box(*(like_x("bounds", side, layout, x, float(none)) for side, none in sides))


def box_for(bounds: Any, layout: Layout, x: Array, gtol: float, reads: bool) -> Box | None:
    """The box of `bounds=(lower, upper)`, or None if it is plain that they bound nothing."""
    if not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise ValueError(
            f"bounds must be (lower, upper), each a number, an array like x0 or None, got "
            f"{describe(bounds)}. For SciPy's forms of bounds, use scipy_method"
        )
    lower, upper = (for_each_array(side, layout) for side in bounds)
    # The parts stay on the flat x's device, as the sides will.
    arrays, given, boxes = layout._replace(devices=()).parts(x), [], []
    for i, (path, array) in enumerate(zip(lower, arrays, strict=True)):
        try:
            low = _checked_side("lower", lower[path], x, layout, i)
            high = _checked_side("upper", upper[path], x, layout, i)
            given.append(Box(low, high))
            boxes.append(_rounded_inward(given[-1], array))
            _require_room(given[-1], boxes[-1], reads)
        except (TypeError, ValueError) as error:
            raise type(error)(f"at x0{path}, {error}" if path else str(error)) from None
    _warn_of_pairs(bounds, library_of(x).length(x))
    if not reads:  # the serial form says it in its message, and only if it matters
        _warn_if_narrow(given, gtol)
    if all(_is_numpy(box) and not box.bounds_something() for box in given):
        return None
    flat = (flattened(list(sides), layout, x) for sides in zip(*boxes, strict=True))
    return Box(*map(library_of(x).taken_in, flat))


def rounded_up(values: Array, x: Array) -> tuple[Array, Array]:
    """The values in x's precision, rounded in two ways: to the nearest number, and upwards.

    If x's device flushes subnormal numbers to 0, rounding upwards passes over them.
    """
    xp = namespace(values)
    dtype = xp.float32 if x.dtype == namespace(x).float32 else xp.float64
    with np.errstate(over="ignore"):
        nearest = above = xp.astype(values, dtype)
    if values.dtype != dtype:
        next_up = xp.nextafter(
            library_of(values).constant(nearest), xp.full_like(nearest, math.inf)
        )
        above = xp.where(nearest < values, next_up, nearest)
    if not library_of(x).keeps_subnormals(x):
        least = float(xp.finfo(dtype).smallest_normal)
        above = xp.where((values > 0) & (nearest < least), xp.full_like(nearest, least), above)
    return nearest, above


def _is_numpy(box: Box) -> bool:
    return all(library_of(side) is NUMPY for side in box)


def _checked_side(name: str, value: Any, x: Array, layout: Layout, i: int) -> Array:
    if value is not None and i in layout.complex:
        raise ValueError("bounds: a complex array can have none, so give None for it")
    value = getattr(NO_BOUNDS, name) if value is None else value
    side = checked_values(f"bounds: {name}", value, x, layout, i)
    return library_of(side).taken_in(side)


def _rounded_inward(given: Box, x: Array) -> Box:
    """The bounds in x's precision and on its device, rounded so that the box never grows.

    If no number of that precision lies between two bounds, both become the one nearest to `lower`.
    """
    library, xp = library_of(x), namespace(x)
    nearest_low, low, minus_nearest_high, minus_high = (
        library.placed(np.asarray(one), library.device_for(x)) if library_of(side) is NUMPY else one
        for side in (given.lower, -given.upper)
        for one in rounded_up(side, x)
    )
    fits, nearest_high = low <= -minus_high, xp.minimum(nearest_low, -minus_nearest_high)
    return Box(xp.where(fits, low, nearest_low), xp.where(fits, -minus_high, nearest_high))


def _require_room(given: Box, box: Box, reads: bool) -> None:
    """Raise an error if a side that may be read holds NaN, or if no finite x fits between them."""
    if reads and not _is_numpy(given):
        lower, upper = box
        if not namespace(lower).all((lower <= upper) & (lower < math.inf) & (upper > -math.inf)):
            given = Box(to_numpy(given.lower), to_numpy(given.upper))
    for name, side in given._asdict().items():
        if library_of(side) is NUMPY and np.isnan(side).any():
            raise ValueError(f"bounds: {name} holds NaN. Write ±inf for an entry that has no bound")
    if not _is_numpy(given):
        return
    low, high = np.broadcast_arrays(*map(np.asarray, given))
    rules = {"lower must not exceed upper": low <= high}
    rules["a finite x must fit"] = (low < math.inf) & (high > -math.inf)
    for rule, holds in rules.items():
        if not holds.all():
            where = f"entry {holds.argmin()} has" if holds.ndim else "they are"
            both = f"lower = {low.flat[holds.argmin()]} and upper = {high.flat[holds.argmin()]}"
            raise ValueError(f"bounds: {rule}, but {where} {both}")


def _warn_of_pairs(bounds: Any, n: int) -> None:
    """With two variables, SciPy's (min, max) pairs have the same form as our (lower, upper)."""
    sides: list[Any] = [
        side for side in bounds if isinstance(side, tuple | list) and len(side) == 2
    ]
    if isinstance(bounds, list):  # a list of arrays may be the rows of a table of pairs
        sides += [side for side in bounds if isinstance(side, np.ndarray) and side.shape == (2,)]
    if n != 2 or len(sides) < 2 or not all(isinstance(one, Real) for side in sides for one in side):
        return
    (a, b), (c, d) = sides
    if a <= b and c <= d and (a < b or c < d) and b != c:  # as pairs, they are valid but differ
        warn(
            f"bounds is read as lower = ({a}, {b}) and upper = ({c}, {d}), not as SciPy's (min, "
            f"max) pair for each variable. If you meant pairs, pass ([{a}, {c}], [{b}, {d}]). A "
            "tuple of two arrays draws no warning."
        )


def _warn_if_narrow(given: list[Box], gtol: float) -> None:
    on_host = (box for box in given if all(library_of(side).is_on_the_host(side) for side in box))
    with np.errstate(all="ignore"):
        widths = [to_numpy(box.upper) - to_numpy(box.lower) for box in on_host]
    if (least := min((w.min(where=w > 0, initial=np.inf) for w in widths), default=gtol)) < gtol:
        warn(
            f"the bounds are too narrow for gtol = {gtol:g} to mean much: two are {least:.3g} "
            "apart, so their variable passes the test wherever it is. Rescale x, or lower gtol."
        )
