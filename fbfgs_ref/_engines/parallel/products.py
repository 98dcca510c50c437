"""Products and norms for each member of a batch, in the form that is quickest in each library.

The shapes that are given here leave out the batch's axis, which comes first.
"""

from ..._libraries import SHORT, Array, library_of, namespace
from .masks import select_lazily


def times(scalar: Array, w: Array) -> Array:
    """Each member's scalar times its vector w."""
    return scalar[..., None] * w


def dot(u: Array, w: Array) -> Array:
    """uᵀw, for two vectors of the same length."""
    return library_of(u).dot(u, w)


def matmul(A: Array, B: Array) -> Array:
    """AB, for A of the shape (i, j) and B of the shape (j, k)."""
    if (library := library_of(A)).prefers_a_sum(A):
        return library.xp.sum(A[..., :, :, None] * B[..., None, :, :], axis=-2)
    return library.product(A, B)


def matvec(M: Array, w: Array) -> Array:
    """Mw, for M (i, j) and w (j,). If M holds stored vectors, these are their products with w."""
    if not (library := library_of(M)).prefers_a_sum(M):
        return library.product(M, w) if w.ndim == 1 else library.product(M, w[..., None])[..., 0]
    if M.shape[-2] <= SHORT < M.shape[-1]:
        # The compiler merges these separate products into one loop, which reads w only once.
        return library.xp.stack([dot(M[..., i, :], w) for i in range(M.shape[-2])], axis=-1)
    return dot(M, w[..., None, :])


def vecmat(c: Array, M: Array) -> Array:
    """Mᵀc, for c (i,) and M (i, j). If M holds stored vectors, this is their sum weighted by c."""
    if (library := library_of(M)).prefers_a_sum(M):
        return library.xp.sum(c[..., None] * M, axis=-2)
    return library.product(c, M) if c.ndim == 1 else library.product(c[..., None, :], M)[..., 0, :]


def norm(w: Array) -> Array:
    """‖w‖₂. Where wᵀw is near to overflow or underflow, w is first scaled by a power of 2."""
    xp, square = namespace(w), dot(w, w)
    limit, scale = (2.0**80, 2.0**90) if w.dtype == xp.float32 else (2.0**800, 2.0**700)
    is_large, is_small = square > limit, square < 1 / limit

    def with_scaling() -> Array:
        factor = xp.where(is_large, 1 / scale, xp.full_like(square, scale))
        scaled = times(factor, w)
        return xp.sqrt(dot(scaled, scaled)) / factor

    return select_lazily(is_large | is_small, with_scaling, xp.sqrt(square), w.shape[-1])


def unit(w: Array, length: Array) -> Array:
    """The vector w divided by the scalar `length`, or w itself if the length is 0.

    A compiler may multiply by the reciprocal, so an extreme length is first brought into range.
    """
    xp = namespace(w)
    length = xp.where(length == 0, 1.0, length)
    factor = xp.where(
        length < 1e-30, 2.0**64, xp.where(length > 1e30, 2.0**-64, xp.ones_like(length))
    )
    return times(factor, w) / (factor * length)[..., None]
