"""Numbers that a user gives for each variable, such as bounds: checked, and laid out as x is."""

import math
from typing import Any

import numpy as np
from array_api_compat import device, is_array_api_obj

from .._libraries import NUMPY, Array, library_of, namespace
from . import trees
from .errors import describe
from .layout import Layout


def for_each_array(tree: Any, layout: Layout, name: str = "") -> dict[str, Any]:
    """The tree's value for each array of x0, by its path. One number may stand for a branch."""
    return trees.leaves(layout.outline, tree, name, _is_one_number)


def checked_values(name: str, value: Any, x: Array, layout: Layout, i: int) -> Array:
    """The values for array i of x0, as floats that broadcast to it, in NumPy or in x's library."""
    library = library_of(value) if is_array_api_obj(value) else NUMPY
    if library is not NUMPY and not (library is library_of(x) and library.same_device(value, x)):
        raise TypeError(
            f"{name} must be a number, a NumPy array, or an array of x0's library on its device "
            f"{device(x)}, got {describe(value)} on {device(value)}"
        )
    try:
        xp, values = library.xp, np.asarray(value) if library is NUMPY else value
    except ValueError as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if not xp.isdtype(values.dtype, ("real floating", "integral")):
        hint = ". Write ±inf for an entry that has no bound" * name.startswith("bounds")
        raise ValueError(f"{name} must hold real numbers, got {values.dtype}{hint}")
    shape, is_one = (*x.shape[:-1], *layout.users_shapes[i]), math.prod(values.shape) == 1
    sizes = zip(reversed(values.shape), reversed(shape), strict=False)
    if not is_one and (values.ndim > len(shape) or any(a not in (1, b) for a, b in sizes)):
        raise ValueError(
            f"{name} has shape {tuple(values.shape)}, which does not broadcast to x0's "
            f"shape {shape}"
        )
    if xp.isdtype(values.dtype, "integral"):
        values = xp.astype(values, np.float64 if library is NUMPY else x.dtype)
    if layout.devices and not (library is NUMPY and is_one):
        values = library_of(x).for_products(values, layout.devices[i])
    if math.prod(values.shape) == 1:
        return namespace(values).reshape(values, ())
    return values[..., None] if i in layout.complex else values


def flattened(values: list[Array], layout: Layout, x: Array) -> Array:
    """Each array's values, which are on x's device, as (..., n), or (..., 1) for one number."""
    # Adding zeros from x broadcasts them, and gives them the device and the sharding of x.
    library, layout = library_of(x), layout._replace(devices=())
    if len(values) == 1 and values[0].ndim == 0:
        return library.xp.sum(library.zeros_from(x), axis=-1, keepdims=True) + values[0]
    parts = zip(layout.parts(x), values, strict=True)
    return layout.flat([library.zeros_from(part) + one for part, one in parts], x.shape[:-1])


def like_x(name: str, tree: Any, layout: Layout, x: Array, missing: float | None = None) -> Array:
    """The tree's values, `flattened` in x's precision. They keep their derivatives."""
    library, values = library_of(x), []
    for i, (path, value) in enumerate(for_each_array(tree, layout, name).items()):
        found = checked_values(path, missing if value is None else value, x, layout, i)
        if library_of(found) is NUMPY:
            with np.errstate(over="ignore"):
                found = library.placed(np.array(found), library.device_for(x), x.dtype)
        values.append(library.xp.astype(found, x.dtype, copy=False))
    return flattened(values, layout, library.constant(x))


def _is_one_number(value: Any) -> bool:
    return value is None or isinstance(value, int | float) or getattr(value, "shape", None) == ()
