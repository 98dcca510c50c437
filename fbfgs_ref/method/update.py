"""The model of the inverse Hessian, H̃ = S̃L̃S̃ᵀ, and how a step updates it (§2, §3).

There are n variables, and k stored steps, where k grows from 0 to m.
"""

from collections.abc import Callable
from typing import NamedTuple

from .._libraries import Array
from .._runtime.columns import Columns
from .._runtime.host import Small, appended, bordered, identity, xp
from .._runtime.objective import Step
from .pair import Pair, measure, rescaling
from .rules import has_curvature, ridge_for


class Memory(NamedTuple):
    """The truncated form H̃ = S L Sᵀ, eq. (1). It takes mn + O(m²) numbers, as no y is kept.  MEM-8

    `Memory(Columns(m))` is the memory before the first step. The last two fields follow from S and
    g, and are kept only so that they need not be computed again.
    """

    S: Columns  # n×k: the rescaled steps s̃, oldest first  MEM-2
    L: Small = xp.zeros((0, 0))  # k×k
    gram: Small = xp.zeros((0, 0))  # k×k: SᵀS
    Sg: Small = xp.zeros(0)  # k: Sᵀg, where g is the gradient at the current iterate


class UpdateOptions(NamedTuple):
    m: int
    fit: Callable[[Small, Small], Small]  # (gram, b) ↦ t. The paper's is `least_squares_fit`
    reorder: bool = False  # off in Algorithm 1, though the theorems of §4 assume it


def H_times_g(memory: Memory) -> Array:
    """The n-vector H̃g = S(L(Sᵀg)), eq. (6). The n×n matrix H̃ is never formed.  MEM-7"""
    return memory.S @ (memory.L @ memory.Sg)


def gHg(memory: Memory) -> float:
    """The scalar gᵀH̃g."""
    return float(memory.Sg @ memory.L @ memory.Sg)


def update(options: UpdateOptions, memory: Memory, step: Step) -> Memory:
    """The memory after a step s that changed the gradient by y."""
    pair, Sg = measure(memory.S, memory.Sg, step.s, step.y, step.new.g)
    memory = Memory(memory.S, memory.L, memory.gram, Sg)
    if not has_curvature(pair.sy, pair.ss):
        return memory
    return with_pair(options, memory, pair.scaled_in_place(rescaling(pair.sy)))


def with_pair(options: UpdateOptions, memory: Memory, pair: Pair) -> Memory:
    """S̃ₖ₊₁ and L̃ₖ, from S̃ₖ, L̃ₖ₋₁ and a rescaled pair. These are the cases of eq. (28)."""
    S, L, b = memory.S, memory.L, pair.Sy
    # Extend SᵀS and Sᵀg to the k + 1 columns of [S, s̃]. The k-vector b is Sᵀỹ.
    gram, Sg = bordered(memory.gram, pair.Ss, pair.Ss, pair.ss), appended(memory.Sg, pair.sg)
    if len(S) < options.m:
        return Memory(S.appended(pair.s), bfgs(L, growing_T(b)), gram, Sg)  # MEM-3

    leaving = 0  # the oldest column
    if options.reorder:
        leaving = best_spanned(gram)
        L, b, gram, Sg = (with_first(leaving, array) for array in (L, b, gram, Sg))
    t = options.fit(gram, b)
    L = bfgs(L, truncating_T(t, b))  # MEM-4
    return Memory(S.appended(pair.s, leaving), L, gram[1:, 1:], Sg[1:])


def bfgs(L: Small, T: Small) -> Small:
    """T L Tᵀ + eeᵀ with e = (0, …, 0, 1): the BFGS update of H̃ in terms of L, eq. (4) and (28).

    L is k×k. T has k columns, and a row for each column of the new S. The first pair gives [1].
    """
    L = T @ L @ T.T
    L = (L + L.T) * 0.5  # rounding must not break the symmetry
    L[-1, -1] += 1.0
    return L


def growing_T(b: Small) -> Small:
    """The (k + 1)×k matrix of eq. (4): I above the row −bᵀ. Then (I − s̃ỹᵀ)S = [S, s̃]·T.  MEM-3"""
    k = b.shape[0]
    T = xp.eye(k + 1, k)
    T[-1, :] = -b
    return T


def truncating_T(t: Small, b: Small) -> Small:
    """The m×m matrix Tₖ(t) of eq. (2), from the m-vectors t and b.  MEM-4

    It replaces the column that leaves by its fit S̃ₖ₊₁t.
    """
    T = xp.eye(b.shape[0], k=1)  # ones above the diagonal
    T[-1, :] = -b
    T[:, 0] += t
    return T


def least_squares_fit(gram: Small, b: Small, *, eps: float) -> Small:
    """The m-vector t that minimises ‖S̃ₖ₊₁t − s̃ₖ₋ₘ‖, eq. (12).  MEM-4

    `gram` is the Gram matrix of the m + 1 columns [s̃ₖ₋ₘ, S̃ₖ₊₁]. The m-vector b is not used here:
    it is passed because other fits need it.
    """
    return solve_normal_equations(gram[1:, 1:], gram[1:, 0], eps)


def solve_normal_equations(G: Small, right: Small, eps: float) -> Small:
    """The m-vector G⁻¹·right, for an m×m Gram matrix G that was computed with precision eps.  MEM-5

    Steps differ in length by many orders of magnitude, and are often parallel. So G is scaled to
    have ones on its diagonal, and a ridge is added that is larger than its rounding errors.
    """
    scale = xp.linalg.diagonal(G) ** -0.5
    ridge = ridge_for(eps) * identity(G.shape[0])
    solution: Small = scale * xp.linalg.solve(scale[:, None] * G * scale + ridge, scale * right)
    return solution


def best_spanned(gram: Small) -> int:
    """The index β₀ of §3.2: the old column that is nearest to the span of the others.  MEM-9

    `gram` is the (m + 1)×(m + 1) Gram matrix of the m old columns and the new one.
    """
    scale = xp.linalg.diagonal(gram) ** -0.5
    # With each column scaled to length 1, these weights give the combination nearest to zero.
    weights = xp.linalg.eigh(scale[:, None] * gram * scale).eigenvectors[:, 0]
    return int(xp.argmax(xp.abs(weights[:-1])))


def with_first(j: int, array: Small) -> Small:
    """A vector with its entry j moved to the front, or a matrix with its row and column j."""
    order = xp.asarray([j, *(i for i in range(array.shape[0]) if i != j)])
    moved: Small = array[order] if array.ndim == 1 else array[order[:, None], order]
    return moved
