"""What stands in for a branch or a loop. Nothing here reads a value from a device."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

from .._runtime.array_types import Array
from .._runtime.arrays import NUMPY_TYPES, namespace
from .arrays import library_of
from .tracing import SHORT, once_if

T = TypeVar("T")


def select(mask: Array, new: T, old: T) -> T:
    """`new` for the members of the mask and `old` for the rest, in an array or a named tuple."""
    if new is old:
        return old
    if isinstance(old, tuple):
        pairs = zip(new, old, strict=True)  # type: ignore[call-overload]
        return type(old)(*[select(mask, one, other) for one, other in pairs])
    extra_axes = (None,) * (old.ndim - mask.ndim)  # type: ignore[attr-defined]
    return namespace(mask).where(mask[(..., *extra_axes)] if extra_axes else mask, new, old)


def nobody(mask: Array) -> bool:
    """True if the mask is known to be empty. That is known on NumPy alone, where it is free."""
    return isinstance(mask, NUMPY_TYPES) and not mask.any()


def seldom(mask: Array, compute: Callable[[], Array], otherwise: Array, n: int) -> Array:
    """`select`, for work on n-vectors that is seldom needed. NumPy and JAX can skip it."""
    if library_of(mask) == "jax" and n > SHORT:  # for a short vector, a branch is the dearer
        chosen = lambda: select(mask, compute(), otherwise)  # noqa: E731
        return sys.modules["jax"].lax.cond(mask.any(), chosen, lambda: otherwise)
    return otherwise if nobody(mask) else select(mask, compute(), otherwise)


def if_any(mask: Array, work: Callable[[T], T], run: T, n: int) -> T:
    """`work`, which changes no member outside the mask. NumPy and JAX can skip it."""
    if library_of(mask) == "jax" and n > SHORT and not mask.ndim:
        return once_if(mask, work, run)
    return run if nobody(mask) else work(run)


def settled(mask: Array) -> Array:
    """The same mask, which XLA then computes once.

    It would otherwise copy the mask's whole formula into each of its uses. It does not do that to a
    square root, which it takes for a dear operation.
    """
    if library_of(mask) != "jax":
        return mask
    xp = namespace(mask)
    return xp.sqrt(xp.astype(mask, xp.float32)) > 0


def repeat(times: int, step: Callable[[Any, Array], Array], value: Array) -> Array:
    """value ← step(i, value) for each i. JAX gets a loop, so that its program stays short."""
    if library_of(value) == "jax":
        return sys.modules["jax"].lax.fori_loop(0, times, step, value)
    for i in range(times):
        value = step(i, value)
    return value
