"""Products and norms for each member of a batch, in the form that is quickest in each library."""

import sys

import numpy as np

from .._runtime.array_types import Array
from .._runtime.arrays import namespace
from .arrays import library_of
from .masks import seldom
from .tracing import SHORT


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
