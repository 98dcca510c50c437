"""What stands in for a branch or a loop. Nothing here reads a value from a device.

A mask of members has the shape (...). The arrays that it selects from may have further axes.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, overload

from .._runtime.array_types import Array, Mask
from .._runtime.arrays import NUMPY_TYPES, library_of, namespace
from .tracing import SHORT, once_if

T = TypeVar("T")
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
    """Whether the mask is known to select no member. Only on NumPy is it free to find that out."""
    return isinstance(mask, NUMPY_TYPES) and not mask.any()


def select_lazily(mask: Mask, compute: Callable[[], Values], otherwise: Values, n: int) -> Values:
    """`select(mask, compute(), otherwise)`, for work on n-vectors that is seldom needed.

    NumPy and JAX can skip `compute` when the mask selects no member.
    """
    if library_of(mask) == "jax" and n > SHORT:  # on a short vector, a branch costs more
        chosen = lambda: select(mask, compute(), otherwise)  # noqa: E731
        is_needed = namespace(mask).any(mask)
        values: Values = sys.modules["jax"].lax.cond(is_needed, chosen, lambda: otherwise)
        return values
    return otherwise if is_known_empty(mask) else select(mask, compute(), otherwise)


def if_any(mask: Mask, work: Callable[[T], T], run: T, n: int) -> T:
    """`work(run)`, which NumPy and JAX can skip when the mask selects no member.

    So `work` must leave the members outside the mask unchanged.
    """
    if library_of(mask) == "jax" and n > SHORT and not mask.ndim:
        return once_if(mask, work, run)
    return run if is_known_empty(mask) else work(run)


def computed_once(mask: Mask) -> Mask:
    """The same mask, in a form that XLA computes only once.

    XLA would otherwise copy the mask's whole formula into each of its uses. It does not copy a
    square root, which it regards as costly, so the mask is passed through one.
    """
    if library_of(mask) != "jax":
        return mask
    xp = namespace(mask)
    return xp.sqrt(xp.astype(mask, xp.float32)) > 0


def repeat(times: int, step: Callable[[int | Array, Array], Array], value: Array) -> Array:
    """value ← step(i, value) for each i. JAX gets a loop, so that its program stays short."""
    if library_of(value) == "jax":
        value = sys.modules["jax"].lax.fori_loop(0, times, step, value)
    else:
        for i in range(times):
            value = step(i, value)
    return value
