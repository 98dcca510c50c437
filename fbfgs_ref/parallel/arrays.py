"""Array operations for the parallel form. The last axis is n, and a leading one is the batch.

A *number* has one entry for each member of the batch, and a *mask* is a number that is true or
false. Nothing here reads a value from a device. Only this module and `drivers.py` ask which library
an array is from, and each question has an answer for any library that follows the standard.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from array_api_compat import device

from ..runtime.arrays import Array, namespace

T = TypeVar("T")

# A sum of squares in this range has neither overflowed nor lost digits, even in float32.
_SAFE_SQUARES = 1e-30, 1e36


def library_of(array: Array) -> str:
    """Such as "numpy", "torch", "jax" or "cupy"."""
    return namespace(array).__name__.removeprefix("array_api_compat.").partition(".")[0]


def place_of(array: Array) -> Any:
    """The `device` for a new array that is to meet this one. JAX finds the place by itself."""
    return None if library_of(array) == "jax" else device(array)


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
    return isinstance(mask, np.ndarray | np.generic) and not mask.any()


def when(mask: Array, compute: Callable[[], T], otherwise: T) -> T:
    """`select`, for work that is seldom needed. NumPy and JAX skip it if no member needs it."""
    if library_of(mask) == "jax":
        chosen = lambda: select(mask, compute(), otherwise)  # noqa: E731
        return sys.modules["jax"].lax.cond(mask.any(), chosen, lambda: otherwise)
    return otherwise if nobody(mask) else select(mask, compute(), otherwise)


def repeat(times: int, step: Callable[[Any, Array], Array], value: Array) -> Array:
    """value ← step(i, value) for each i. JAX gets a loop, so that its program stays short."""
    if library_of(value) == "jax":
        return sys.modules["jax"].lax.fori_loop(0, times, step, value, unroll=min(times, 8))
    for i in range(times):
        value = step(i, value)
    return value


def times(number: Array, w: Array) -> Array:
    return number[..., None] * w


def dot(u: Array, w: Array) -> Array:
    """uᵀw"""
    return np.vecdot(u, w) if isinstance(u, np.ndarray) else namespace(u).sum(u * w, axis=-1)


def matmul(A: Array, B: Array) -> Array:
    if library_of(A) == "jax":  # its default on a GPU keeps 10 bits of a float32 product
        return namespace(A).matmul(A, B, precision="highest")
    return A @ B


def matvec(M: Array, w: Array) -> Array:
    """Mw. If the rows of M are stored vectors, these are their products with w."""
    return matmul(M, w[..., None])[..., 0]


def vecmat(c: Array, M: Array) -> Array:
    """Mᵀc. If the rows of M are stored vectors, this is their sum with the weights c."""
    return matmul(c[..., None, :], M)[..., 0, :]


def norm(w: Array) -> Array:
    """‖w‖₂, even where wᵀw overflows or underflows."""
    xp, square = namespace(w), dot(w, w)

    def with_scaling() -> Array:
        largest = xp.max(xp.abs(w), axis=-1)
        scaled = unit(w, largest)
        return xp.where(xp.isfinite(largest), largest * xp.sqrt(dot(scaled, scaled)), largest)

    is_safe = (square > _SAFE_SQUARES[0]) & (square < _SAFE_SQUARES[1])
    return when(~is_safe, with_scaling, xp.sqrt(square))


def unit(w: Array, length: Array) -> Array:
    """w/length, or w itself if the length is 0.

    A compiler may multiply by the reciprocal, so an extreme length is first brought into range.
    """
    xp = namespace(w)
    length = xp.where(length == 0, 1.0, length)
    factor = xp.where(
        length < 1e-30, 2.0**64, xp.where(length > 1e30, 2.0**-64, xp.ones_like(length))
    )
    return times(factor, w) / (factor * length)[..., None]


def widened(array: Array) -> Array:
    """In the precision of the m×m algebra, which is float64 if the device has it."""
    xp = namespace(array)
    floats = xp.__array_namespace_info__().dtypes(device=place_of(array), kind="real floating")
    return xp.astype(array, floats.get("float64", array.dtype), copy=False)


def cast(array: Array, like: Array) -> Array:
    return array if array.dtype == like.dtype else namespace(array).astype(array, like.dtype)


def zeros_from(like: Array, *shape: int) -> Array:
    """Zeros with the shape of `like` and these axes more.

    They are computed from `like`, so that they have its device, and its sharding under a compiler.
    """
    xp = namespace(like)
    zeros = xp.abs(0.0 * xp.where(xp.isfinite(like), like, 0.0))
    more = xp.zeros(shape, dtype=like.dtype, device=place_of(like))
    return zeros[(..., *(None,) * len(shape))] + more


def zero_rows(x: Array, m: int) -> Array:
    """A block of m vectors like x, one to a row."""
    column = namespace(x).zeros((m, 1), dtype=x.dtype, device=place_of(x))
    return zeros_from(x)[..., None, :] + column


def with_row(block: Array, slot: Array, row: Array, mask: Array, overwrite: bool) -> Array:
    """The block with `row` in `slot`, for the members of the mask. It may reuse `block`."""
    xp, library, (m, n) = namespace(block), library_of(block), block.shape[-2:]
    if library == "jax":
        write = lambda block, slot, row: block.at[slot].set(row, mode="drop")  # noqa: E731
        write = sys.modules["jax"].vmap(write) if slot.ndim else write
        return write(block, xp.where(mask, slot, m), row)
    if not (overwrite and library in ("numpy", "torch", "cupy")):
        slots = xp.arange(m, dtype=slot.dtype, device=place_of(block))
        is_written = (slots == slot[..., None]) & mask[..., None]
        return xp.where(is_written[..., None], row[..., None, :], block)
    # An index of no dimensions would be read on the host, so one problem is a batch of one here.
    blocks, slots = (block, slot) if slot.ndim else (block[None, ...], slot[None])
    index = xp.arange(slots.shape[0], device=place_of(block)), slots
    blocks[index] = xp.where(mask[..., None], row, blocks[index])
    return block
