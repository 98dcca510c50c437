"""Checks on x₀, the bounds and the function's answers. None reads a value from a device."""

import math
from numbers import Real
from typing import Any

import numpy as np
from array_api_compat import is_array_api_obj

from .._runtime import trees
from .._runtime.array_types import Array
from .._runtime.arrays import NUMPY, library_of, namespace
from .._runtime.box import (
    Box,
    checked_side,
    is_one_bound,
    refuse_nan,
    require_room,
    rounded_up,
    sides_of,
)
from .._runtime.inputs import as_floats, describe, detached, matching
from .._runtime.structure import in_one_library
from .arrays import cast, place_of, zero_scalars, zeros_from
from .layout import arrays_of, flatten, leaves


def starting_point(
    x0: Any, is_batch: bool, may_be_empty: bool = False
) -> tuple[Any, tuple[int, ...]]:
    """A floating-point copy of x₀, and the shape of the batch."""
    outline = trees.outline(x0) if trees.is_tree(x0) else None
    named = trees.leaves(outline, x0, "x0")
    arrays = in_one_library(named, as_floats)
    first_axes = {tuple(array.shape[:1]) for array in arrays}
    if is_batch and (len(first_axes) > 1 or () in first_axes):
        shapes = (f"{path} has {tuple(one.shape)}" for path, one in zip(named, arrays, strict=True))
        raise ValueError(
            "with batch=True, each array of x0 needs a first axis that counts the problems, but "
            f"the shapes are these: {', '.join(shapes)}"
        )
    if not (any(math.prod(array.shape) for array in arrays) or (arrays and may_be_empty)):
        raise ValueError("x0 is empty: it holds no number")
    return trees.filled(outline, iter(arrays)), tuple(arrays[0].shape[:1]) * is_batch


def box_for(bounds: Any, x: Any, batch: tuple[int, ...]) -> Box:
    """The flat bounds. A side has the shape (..., n), or (..., 1) if one number bounds all of x."""
    outline, arrays = trees.outline(x), arrays_of(x)
    lower, upper = (trees.leaves(outline, side, "", is_one_bound) for side in sides_of(bounds))
    parts = []
    for path, array in zip(lower, arrays, strict=True):
        try:
            sides = _sides(lower[path], upper[path], array)
        except (TypeError, ValueError) as error:
            raise type(error)(f"at x0{path}, {error}" if path else str(error)) from None
        is_uniform = len(arrays) == 1 and all(math.prod(side.shape) == 1 for side in sides)
        # Adding these zeros broadcasts a side, and gives it the device and the sharding of x.
        zeros = zero_scalars(flatten(arrays, batch))[..., None] if is_uniform else zeros_from(array)
        xp = namespace(array)
        parts.append([zeros + (xp.reshape(side, ()) if is_uniform else side) for side in sides])
    return Box(*(flatten(list(sides), batch) for sides in zip(*parts, strict=True)))


def _sides(lower: Any, upper: Any, x: Array) -> list[Array]:
    """The lower and upper bounds for one array of x₀, checked and rounded inward to its dtype."""
    xp, named = namespace(x), {"lower": (lower, -math.inf), "upper": (upper, math.inf)}
    sides = [checked_side(name, *given, x) for name, given in named.items()]
    for name, side in zip(named, sides, strict=True):
        pairs = zip(reversed(side.shape), reversed(x.shape), strict=False)
        if side.ndim > x.ndim or any(size not in (1, wanted) for size, wanted in pairs):
            raise ValueError(
                f"bounds: {name} has shape {tuple(side.shape)}, which does not broadcast to x0's "
                f"shape {tuple(x.shape)}"
            )
        if namespace(side) is NUMPY:
            refuse_nan(name, side)
    if all(namespace(side) is NUMPY for side in sides):
        require_room(*(side.ravel() for side in np.broadcast_arrays(*map(np.asarray, sides))))
    nearest, low = _rounded_up(sides[0], x)
    minus_nearest, minus_high = _rounded_up(-sides[1], x)
    # If no number of x's precision lies between the bounds, each becomes its nearest one.  BOX-1
    fits = low <= -minus_high
    return [xp.where(fits, low, nearest), -xp.where(fits, minus_high, minus_nearest)]


def _rounded_up(values: Array, x: Array) -> list[Array]:
    """The two arrays that `rounded_up` gives, on x's device."""
    both = rounded_up(values, x, subnormal_gap(x))
    if namespace(values) is not NUMPY:
        return list(both)
    return [namespace(x).asarray(np.asarray(one), device=place_of(x)) for one in both]


def subnormal_gap(x: Array) -> float:
    """The least normal number if x's library may treat subnormal numbers as zero, or else 0."""
    keeps_subnormals = library_of(x) in ("numpy", "torch")
    return 0.0 if keeps_subnormals else float(namespace(x).finfo(x.dtype).smallest_normal)


def checked_answer(like: Any, x: Array, f: Any, g: Any) -> tuple[Array, Array]:
    """f (...) and the flat gradient (..., n), in the dtype of the flat x (..., n).

    The gradient `g` must be in the form of `like`, which is an x in the user's form.
    """
    batch, named = tuple(x.shape[:-1]), leaves(like, g, "the gradient")
    f = checked_values(f, x)
    pairs = zip(named.items(), arrays_of(like), strict=True)
    parts = [cast(matching(path, part, array), x) for (path, part), array in pairs]
    return cast(detached(f), x), flatten(parts, batch)


def checked_values(f: Any, x: Array) -> Array:
    """f as an array of the shape (...), for a flat x of the shape (..., n)."""
    xp, batch = namespace(x), tuple(x.shape[:-1])
    if isinstance(f, Real) and not batch:
        return xp.full((), float(f), dtype=x.dtype, device=place_of(x))
    if xp is NUMPY and isinstance(f, list):
        f = np.asarray(f)
    # The type is tested first, as torch's compiler warns when it meets `is_array_api_obj`.
    is_array = type(f) is type(x) or is_array_api_obj(f)
    if not (is_array and (f.shape == batch or (not batch and math.prod(f.shape) == 1))):
        wanted = f"one f for each problem, in shape {batch}" if batch else "a real scalar as f"
        hint = "; if fun returns (f, gradient), pass jac=True" if isinstance(f, tuple) else ""
        if is_array and not batch:
            hint = "; if the first axis counts independent problems, pass batch=True"
        raise ValueError(f"fun must return {wanted}, got {describe(f)}{hint}")
    if namespace(f) is not xp or not xp.isdtype(f.dtype, ("real floating", "integral")):
        raise TypeError(f"f must be real, and of the library of x, got {describe(f)}")
    values: Array = f if f.shape == batch else xp.reshape(f, ())
    return values
