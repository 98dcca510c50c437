"""H̃ = S L Sᵀ and its update, for versions A and B. It mirrors `method/update.py`.

The vectors g, s and y have the shape (..., n). L, T and the Gram matrix G are (..., m, m). t, b, e
and the products of S with a vector are (..., m). Their entries are in the order of the slots.
"""

from typing import NamedTuple

from ..._libraries import Array, library_of, namespace
from ..._runtime.arrays import epsilon_of
from ...method.rules import has_curvature, ridge_for
from .arrays import cast, indicator, place_of, widened, zero_rows, zero_scalars, zeros_from
from .masks import computed_once, select
from .products import dot, matmul, matvec, times, vecmat
from .ring import BatchStep, Slots, reset_if_empty, slots_for, with_newest


class BatchMemory(NamedTuple):
    """The memory of versions A and B.  MEM-8"""

    k: Array  # how many pairs have been stored since the memory was last empty
    S: Array  # (..., m, n), with a rescaled step s̃ in each row  MEM-2
    L: Array
    gram: Array  # the products of the rows of S with each other
    s: Array  # the newest step


def empty_memory(k: Array, x: Array, m: int) -> BatchMemory:
    L, gram = (zeros_from(widened(zero_scalars(x)), m, m) for _ in range(2))
    return BatchMemory(k, zero_rows(x, m), L, gram, zeros_from(x))


def H_times(memory: BatchMemory, g: Array) -> Array:
    """H̃g, without forming H̃.  MEM-7"""
    S, L = memory.S, memory.L
    return vecmat(cast(matvec(L, cast(matvec(S, g), L)), g), S)


def update(memory: BatchMemory, step: BatchStep, overwrite: bool) -> BatchMemory:
    """The memory with the step's pair, for each member that stores one.  MEM-3, MEM-4

    One formula serves for both: while there is a free slot, no step leaves, and so t = 0.
    """
    xp, (k, S, L, gram, s) = namespace(step.s), memory
    slots, sy = slots_for(k, S.shape[-2]), step.sy
    c, ss = rescaling(sy), dot(step.s, step.s)
    b, Ss = (
        cast(xp.where(slots.is_filled, times(c, matvec(S, w)), 0.0), L) for w in (step.y, step.s)
    )
    is_stored = step.taken & has_curvature(sy, ss)
    is_stored = computed_once(is_stored & xp.all(xp.isfinite(b + Ss), axis=-1))

    new_gram, Sd = gram_and_products(gram, slots, Ss, cast(ss / sy, L))
    t = solve_normal_equations(new_gram, Sd, epsilon_of(s))
    new_L = bfgs(reset_if_empty(k, L, 0.0), truncating_T(t, b, slots), slots)
    k, s = xp.where(is_stored, k + 1, k), select(is_stored, times(c, step.s), s)
    return BatchMemory(
        k=k,
        S=with_newest(S, k, s, overwrite),
        L=select(is_stored, new_L, L),
        gram=select(is_stored, new_gram, gram),
        s=s,
    )


def rescaling(sy: Array) -> Array:
    """The factor c that makes s̃ = cs and ỹ = cy satisfy |s̃ᵀỹ| = 1.  MEM-1"""
    xp = namespace(sy)
    return 1 / xp.sqrt(xp.abs(sy))


def gram_and_products(gram: Array, slots: Slots, Ss: Array, square: Array) -> tuple[Array, Array]:
    """The Gram matrix of the new S, and the products of the new S with the step d that left.

    `Ss` has the products of the old S with s̃, and `square` is s̃ᵀs̃.
    """
    e, kept = indicator(slots.is_new, gram), indicator(slots.is_kept, gram)
    row = kept * Ss
    new_gram = gram * _outer([kept], [kept]) + _outer([e, row], [row + times(square, e), e])
    is_leaving = slots.is_new & slots.is_filled
    return new_gram, namespace(gram).where(
        slots.is_new, Ss, matvec(gram, indicator(is_leaving, gram))
    )


def truncating_T(t: Array, b: Array, slots: Slots) -> Array:
    """Tₖ(t), eq. (2), with its last row and its first column moved to the new slot."""
    e, kept = indicator(slots.is_new, t), indicator(slots.is_kept, t)
    return kept[..., None, :] * _identity(t) + _outer([e, t], [-b, e])


def bfgs(L: Array, T: Array, slots: Slots) -> Array:
    """T L Tᵀ + eeᵀ, where e marks the new slot: eq. (4) and (28)."""
    transposed = namespace(L).matrix_transpose  # CuPy 13 has no attribute mT
    L, e = matmul(matmul(T, L), transposed(T)), indicator(slots.is_new, L)
    return (L + transposed(L)) * 0.5 + _outer([e], [e])


def solve_normal_equations(G: Array, right: Array, eps: float) -> Array:
    """G⁻¹·right, where an empty slot gets 0.  MEM-5

    G is first scaled to have a unit diagonal, and a small ridge is added to that diagonal.
    """
    xp, batch_last, m = namespace(G), library_of(G).batch_last, G.shape[-1]
    diagonal = xp.reshape(G, (*G.shape[:-2], m * m))[..., :: m + 1]
    scale = 1 / xp.sqrt(xp.where(diagonal > 0, diagonal, 1.0))
    identity = xp.reshape(_identity(right), (m, m) + (1,) * (G.ndim - 2))
    column, right = batch_last(scale[..., None]), batch_last((scale * right)[..., None])
    G = column * batch_last(G) * column[:, 0, ...] + ridge_for(eps) * identity
    return scale * xp.moveaxis(_gauss_jordan(xp.concat([G, right], axis=1), identity), 0, -1)


def _gauss_jordan(M: Array, identity: Array) -> Array:
    """G⁻¹·right (m, ...) from M = [G, right] (m, m + 1, ...), by Gauss–Jordan elimination.

    G is positive definite, so no row is swapped. A library's `solve` will not do: it may raise an
    error for the whole batch if one member is singular, and it waits for a GPU to find that out.
    """

    def clear_column(j: int | Array, M: Array) -> Array:
        """Row j is divided by its pivot, and a multiple of it is taken from each other row."""
        multiples, row = M[:, j, ...] - identity[j, ...], M[j, ...] / M[j, j, ...]
        M -= multiples[:, None, ...] * row
        return M

    return library_of(M).repeat(M.shape[0], clear_column, M)[:, -1, ...]


def _outer(columns: list[Array], rows: list[Array]) -> Array:
    """The sum of uwᵀ over each column u and its row w."""
    xp = namespace(rows[0])
    if len(rows) == 1:
        return columns[0][..., :, None] * rows[0][..., None, :]
    return matmul(xp.stack(columns, axis=-1), xp.stack(rows, axis=-2))


def _identity(like: Array) -> Array:
    return namespace(like).eye(like.shape[-1], dtype=like.dtype, device=place_of(like))
