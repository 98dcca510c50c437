"""Array operations for the parallel form. The last axis is n, and a leading one is the batch.

A *number* has one entry for each member of the batch, and a *mask* is a number that is true or
false. Nothing here reads a value from a device. Only this module and `drivers.py` ask which library
an array is from, and each question has an answer for any library that follows the standard.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..runtime.arrays import NUMPY_TYPES, Array, namespace
from .tracing import once_if

T = TypeVar("T")

SHORT = 32  # XLA sums up to this many terms in one loop, which it can merge with its neighbours


def library_of(array: Array) -> str:
    """Such as "numpy", "torch", "jax" or "cupy"."""
    return namespace(array).__name__.removeprefix("array_api_compat.").partition(".")[0]


def place_of(array: Array) -> Any:
    """The `device` for a new array that is to meet this one. JAX finds the place by itself."""
    return None if library_of(array) == "jax" else array.device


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


def times(number: Array, w: Array) -> Array:
    return number[..., None] * w


def dot(u: Array, w: Array) -> Array:
    """uᵀw"""
    if isinstance(u, np.ndarray):
        return np.vecdot(u, w)
    return _product(u, w) if u.ndim == 1 and not _is_summed(u) else namespace(u).sum(u * w, axis=-1)


def matmul(A: Array, B: Array) -> Array:
    if _is_summed(A):
        return namespace(A).sum(A[..., :, :, None] * B[..., None, :, :], axis=-2)
    return _product(A, B)


def matvec(M: Array, w: Array) -> Array:
    """Mw. If the rows of M are stored vectors, these are their products with w."""
    if _is_summed(M) and M.shape[-2] <= SHORT < M.shape[-1]:  # merged, these read w just once
        return namespace(M).stack([dot(M[..., i, :], w) for i in range(M.shape[-2])], axis=-1)
    if _is_summed(M):
        return dot(M, w[..., None, :])
    return _product(M, w) if w.ndim == 1 else _product(M, w[..., None])[..., 0]


def vecmat(c: Array, M: Array) -> Array:
    """Mᵀc. If the rows of M are stored vectors, this is their sum with the weights c."""
    if _is_summed(M):
        return namespace(M).sum(c[..., None] * M, axis=-2)
    return _product(c, M) if c.ndim == 1 else _product(c[..., None, :], M)[..., 0, :]


def _is_summed(M: Array) -> bool:
    """Whether to write a product out as a sum, which a compiler merges with its neighbours."""
    if library_of(M) == "torch":
        return sys.modules["torch"].compiler.is_compiling()
    if library_of(M) != "jax":
        return False
    # On a mesh with explicit axes, JAX refuses `@` along a sharded axis, and takes a sum.
    is_explicit = any(sys.modules["jax"].typeof(M).sharding.spec)
    return is_explicit or (M.ndim <= 2 and max(M.shape) <= SHORT)


def _product(A: Array, B: Array) -> Array:
    if library_of(A) == "jax":  # its default on a GPU keeps 10 bits of a float32 product
        return namespace(A).matmul(A, B, precision="highest")
    return A @ B


def norm(w: Array) -> Array:
    """‖w‖₂. Where wᵀw is near to overflow or underflow, w is first scaled by a power of 2."""
    xp, square = namespace(w), dot(w, w)
    limit, scale = (2.0**80, 2.0**90) if w.dtype == xp.float32 else (2.0**800, 2.0**700)
    is_large, is_small = square > limit, square < 1 / limit

    def with_scaling() -> Array:
        factor = xp.where(is_large, 1 / scale, xp.full_like(square, scale))
        scaled = times(factor, w)
        return xp.sqrt(dot(scaled, scaled)) / factor

    return seldom(is_large | is_small, with_scaling, xp.sqrt(square), w.shape[-1])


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


def batch_last(M: Array) -> Array:
    """Small matrices with the batch as their last axis, along which loops are long and quick."""
    M = namespace(M).moveaxis(M, 0, -1) if M.ndim > 2 else M
    return np.ascontiguousarray(M) if isinstance(M, np.ndarray) else M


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
