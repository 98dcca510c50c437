"""What stands in for a branch or a loop. Nothing here reads a value from a device.

A mask of members has the shape (...). The arrays that it selects from may have further axes.
"""

from collections.abc import Callable
from typing import Any, TypeVar, overload

from ..._libraries import Array, Mask, library_of, namespace

Values = TypeVar("Values", Array, Mask)
Record = TypeVar("Record", bound=tuple[object, ...])


@overload
def select(mask: Mask, new: Values, old: Values) -> Values: ...
@overload
def select(mask: Mask, new: Record, old: Record) -> Record: ...
def select(mask: Mask, new: Any, old: Any) -> Any:
    """`new` for the members of the mask and `old` for the rest, in an array or a named tuple."""
    if new is old:
        return old
    if isinstance(old, tuple):
        return type(old)(*[select(mask, one, other) for one, other in zip(new, old, strict=True)])
    extra_axes = (None,) * (old.ndim - mask.ndim)
    return namespace(mask).where(mask[(..., *extra_axes)] if extra_axes else mask, new, old)


def is_known_empty(mask: Mask) -> bool:
    return library_of(mask).is_known_empty(mask)


def computed_once(mask: Mask) -> Mask:
    return library_of(mask).computed_once(mask)


def select_lazily(mask: Mask, compute: Callable[[], Values], otherwise: Values, n: int) -> Values:
    """`select(mask, compute(), otherwise)`, for work on n-vectors that is seldom needed."""
    return library_of(mask).either(mask, lambda: select(mask, compute(), otherwise), otherwise, n)
