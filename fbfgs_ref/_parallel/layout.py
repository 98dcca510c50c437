"""Converting between the user's x and the solver's flat vectors, of the shape (..., n).

The user's x is an array of any shape, or a tree of arrays. `like` is an x in that form, and `batch`
is the shape of the batch: (), or (members,).
"""

import math
from typing import Any

from .._runtime import trees
from .._runtime.array_types import Array
from .._runtime.arrays import namespace
from .arrays import cast


def leaves(like: Any, tree: Any, name: str) -> dict[str, Any]:
    """What `tree` holds where `like` has its arrays, by paths that begin with `name`."""
    return trees.leaves(trees.outline(like), tree, name)


def arrays_of(tree: Any) -> list[Array]:
    return list(leaves(tree, tree, "").values())


def in_form_of(like: Any, arrays: list[Array]) -> Any:
    return trees.filled(trees.outline(like), iter(arrays))


def size_of(array: Array, batch: tuple[int, ...]) -> int:
    """How many entries the array has for each member."""
    return math.prod(array.shape[len(batch) :])


def flatten(arrays: list[Array], batch: tuple[int, ...]) -> Array:
    """The entries of all the arrays, as one vector (..., n)."""
    xp = namespace(arrays[0])
    flat = [_reshaped(array, (*batch, size_of(array, batch))) for array in arrays]
    return xp.concat(flat, axis=-1) if len(flat) > 1 else flat[0]


def unflatten(like: Any, w: Array) -> Any:
    """The vector w (..., n) in the user's form."""
    parts, start, arrays = [], 0, arrays_of(like)
    for array in arrays:
        stop = start + size_of(array, w.shape[:-1])
        part = w[..., start:stop] if len(arrays) > 1 else w
        parts.append(cast(_reshaped(part, array.shape), array))
        start = stop
    return in_form_of(like, parts)


def _reshaped(array: Array, shape: tuple[int, ...]) -> Array:
    return array if array.shape == shape else namespace(array).reshape(array, shape)
