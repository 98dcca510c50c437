"""Making and writing arrays, in any library. `__init__.py` explains the shapes."""

import sys
from functools import partial

import numpy as np

from .._runtime.array_types import Array, Mask
from .._runtime.arrays import library_of, namespace


def place_of(array: Array) -> object:
    """The `device` for a new array that will be used with this one. JAX picks its own."""
    return None if library_of(array) == "jax" else array.device


def cast(array: Array, like: Array) -> Array:
    """The array in the dtype of `like`."""
    return array if array.dtype == like.dtype else namespace(array).astype(array, like.dtype)


def indicator(mask: Mask, like: Array) -> Array:
    """1 where the mask is true and 0 elsewhere, in the dtype of `like`."""
    return namespace(mask).astype(mask, like.dtype)


def widened(array: Array) -> Array:
    """The array in the precision of the m×m algebra, which is float64 if the device has it."""
    xp = namespace(array)
    floats = xp.__array_namespace_info__().dtypes(device=place_of(array), kind="real floating")
    return xp.astype(array, floats.get("float64", array.dtype), copy=False)


def batch_last(M: Array) -> Array:
    """M with the batch's axis moved to the end, so that the inner loops are long and quick."""
    M = namespace(M).moveaxis(M, 0, -1) if M.ndim > 2 else M
    return np.ascontiguousarray(M) if isinstance(M, np.ndarray) else M


def zeros_from(like: Array, *shape: int) -> Array:
    """Zeros of the shape (*like.shape, *shape).

    They are computed from `like`, so that they have its device, and its sharding under a compiler.
    """
    xp = namespace(like)
    zeros = xp.abs(0.0 * xp.where(xp.isfinite(like), like, 0.0))
    more = xp.zeros(shape, dtype=like.dtype, device=place_of(like))
    return zeros[(..., *(None,) * len(shape))] + more


def zero_scalars(x: Array) -> Array:
    """Zeros of the shape (...), for x of the shape (..., n)."""
    return namespace(x).sum(zeros_from(x), axis=-1)


def zero_rows(x: Array, m: int) -> Array:
    """Zeros of the shape (..., m, n), for x of the shape (..., n)."""
    column = namespace(x).zeros((m, 1), dtype=x.dtype, device=place_of(x))
    return zeros_from(x)[..., None, :] + column


def with_row(block: Array, slot: Array, row: Array, overwrite: bool) -> Array:
    """The block (..., m, n), with each member's `row` (..., n) in its `slot` (...).

    With `overwrite`, the result may be the same array as `block`.
    """
    xp, library = namespace(block), library_of(block)
    if library == "jax":
        jax = sys.modules["jax"]
        write = partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)
        written: Array = (jax.vmap(write) if slot.ndim else write)(block, row, slot)
        return written
    if not (overwrite and library in ("numpy", "torch", "cupy")):
        slots = xp.arange(block.shape[-2], dtype=slot.dtype, device=place_of(block))
        return xp.where((slots == slot[..., None])[..., None], row[..., None, :], block)
    # A 0-d index would be read on the host, so a single problem is treated as a batch of one.
    blocks, slots = (block, slot) if slot.ndim else (block[None, ...], slot[None])
    blocks[xp.arange(slots.shape[0], device=place_of(block)), slots] = row
    return block
