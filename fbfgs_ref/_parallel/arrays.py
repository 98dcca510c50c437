"""Making and writing arrays, in any library. The last axis is n, and a leading one is the batch.

A *number* has one entry for each member of the batch, and a *mask* is a number that is true or
false.
"""

import sys
from functools import partial
from typing import Any

import numpy as np

from .._runtime.array_types import Array
from .._runtime.arrays import namespace


def library_of(array: Array) -> str:
    """Such as "numpy", "torch", "jax" or "cupy"."""
    return namespace(array).__name__.removeprefix("array_api_compat.").partition(".")[0]


def place_of(array: Array) -> Any:
    """The `device` for a new array that is to meet this one. JAX finds the place by itself."""
    return None if library_of(array) == "jax" else array.device


def cast(array: Array, like: Array) -> Array:
    return array if array.dtype == like.dtype else namespace(array).astype(array, like.dtype)


def widened(array: Array) -> Array:
    """In the precision of the m×m algebra, which is float64 if the device has it."""
    xp = namespace(array)
    floats = xp.__array_namespace_info__().dtypes(device=place_of(array), kind="real floating")
    return xp.astype(array, floats.get("float64", array.dtype), copy=False)


def batch_last(M: Array) -> Array:
    """Small matrices with the batch as their last axis, along which loops are long and quick."""
    M = namespace(M).moveaxis(M, 0, -1) if M.ndim > 2 else M
    return np.ascontiguousarray(M) if isinstance(M, np.ndarray) else M


def zeros_from(like: Array, *shape: int) -> Array:
    """Zeros with the shape of `like` and these axes more.

    They are computed from `like`, so that they have its device, and its sharding under a compiler.
    """
    xp = namespace(like)
    zeros = xp.abs(0.0 * xp.where(xp.isfinite(like), like, 0.0))
    more = xp.zeros(shape, dtype=like.dtype, device=place_of(like))
    return zeros[(..., *(None,) * len(shape))] + more


def zero_numbers(x: Array) -> Array:
    """A zero for each member."""
    return namespace(x).sum(zeros_from(x), axis=-1)


def zero_rows(x: Array, m: int) -> Array:
    """A block of m vectors like x, one to a row."""
    column = namespace(x).zeros((m, 1), dtype=x.dtype, device=place_of(x))
    return zeros_from(x)[..., None, :] + column


def with_row(block: Array, slot: Array, row: Array, overwrite: bool) -> Array:
    """The block with `row` in `slot`. With `overwrite`, that may be the same array."""
    xp, library = namespace(block), library_of(block)
    if library == "jax":
        jax = sys.modules["jax"]
        write = partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)
        return (jax.vmap(write) if slot.ndim else write)(block, row, slot)
    if not (overwrite and library in ("numpy", "torch", "cupy")):
        slots = xp.arange(block.shape[-2], dtype=slot.dtype, device=place_of(block))
        return xp.where((slots == slot[..., None])[..., None], row[..., None, :], block)
    # An index of no dimensions would be read on the host, so one problem is a batch of one here.
    blocks, slots = (block, slot) if slot.ndim else (block[None, ...], slot[None])
    blocks[xp.arange(slots.shape[0], device=place_of(block)), slots] = row
    return block
