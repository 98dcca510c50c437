"""Version L: L-BFGS, with a diagonal and with better pairs. It is not Fast-BFGS.

With S and Y the last m pairs s̃ and ỹ, and U the upper triangle of SᵀY, L-BFGS's direction is

    a = U⁻¹Sᵀg;   r = D(g − Ya);   p = −r − S·U⁻ᵀ(a − Yᵀr).

Each product takes a whole matrix at once, so the number of array operations and of transfers in a
step does not grow with m.

S and Y are n×k, where k ≤ m. Every `Array` is an n-vector, including D, unless stated otherwise.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from .._libraries import Array, namespace
from .._runtime.columns import Columns
from .._runtime.host import Small, appended, bordered, xp
from .._runtime.objective import Point, Step
from .._runtime.passes import add_scaled, entrywise, sums
from ..method.direction import Product
from ..method.loop import Version
from ..method.pair import rescaling
from .rules import conjugation_is_safe, curvature_at_the_end


class MemoryL(NamedTuple):
    """The last k pairs and a diagonal, which make at most 2m + 1 vectors."""

    S: Columns  # n×k
    Y: Columns  # n×k
    D: Array | None = None  # n: the diagonal. It is None until the first pair
    U_inverse: Small = xp.zeros((0, 0))  # k×k
    Sy: Small = xp.zeros(0)  # k: Sᵀỹ for the newest ỹ, which is U's last column
    Sg: Small = xp.zeros(0)  # k: Sᵀg for the current gradient. A run with bounds does not use it
    # Only version "auto" sets these two.
    scalar: float | None = None  # if set, the direction uses it in place of D
    score: float = 0.0  # how much better than a scalar D has fitted the recent pairs


# (memory, D, s̃, ỹ) ↦ the new D, scalar and score
Learn = Callable[[MemoryL, Array, Array, Array], tuple[Array, float | None, float]]


def version_L(m: int, learn: Learn) -> Version[MemoryL]:
    """Version L if `learn` is `with_next_diagonal`, for the loop of Algorithm 1.  LBFGS-1"""
    return Version(direction, partial(update, learn), MemoryL(Columns(m), Columns(m)))


def direction(memory: MemoryL, A: Product, point: Point) -> Array:
    return minus_H_times(memory, point.g, memory.Sg)


def minus_H_times(memory: MemoryL, g: Array, Sg: Small, H0: Product | None = None) -> Array:
    """The n-vector −Hg, from the n-vector g and the k-vector Sᵀg. `H0` takes the place of D."""
    S, Y, U_inverse = memory.S, memory.Y, memory.U_inverse
    a = U_inverse @ Sg
    p = Y @ a
    p -= g
    if H0:
        p = H0(p)
    else:
        p *= memory.D if memory.scalar is None else memory.scalar  # p is now −r
    p -= S @ ((a + Y.products(p)) @ U_inverse)
    return p


def update(learn: Learn, memory: MemoryL, step: Step, y_is_the_change_in_g: bool = True) -> MemoryL:
    """The memory after a step. This overwrites the step's s and y.  LBFGS-2

    With bounds, some entries of y are set to zero, and `y_is_the_change_in_g` is False.
    """
    S, Y, s, y, g = memory.S, memory.Y, step.s, step.y, step.new.g
    y_last = Y[-1] if len(Y) else y
    w = g if y_is_the_change_in_g else y
    products = sums(lambda s, y, y_last, g: (s @ y, s @ y_last, s @ g), s, y, y_last, g)
    (sy, a, sg), (Sg,) = S.fetch_with(products, w)
    Sy = Sg - memory.Sg if y_is_the_change_in_g else Sg  # the difference saves a pass over S

    # From here on the pair is s and κy. The vector y is scaled once, further down.
    kappa = curvature_at_the_end(step.old.f, step.new.f, sy, sg, step.new.eps)
    if len(S) and conjugation_is_safe(kappa * sy, a, kappa * (b := float(Sy[-1]))):
        s, y = add_scaled(s, -a, S[-1]), add_scaled(y, -b, y_last)
        sy, sg, Sy = sy - a * b, sg - a * float(Sg[-1]), Sy - b * memory.Sy
    if not 0 < sy < math.inf:
        return memory._replace(Sg=Sg)  # MEM-6

    c = rescaling(kappa * sy)
    s *= c
    y *= kappa * c
    Sy, U_inverse = kappa * c * Sy, memory.U_inverse
    if S.full:  # the oldest pair leaves
        Sy, Sg, U_inverse = Sy[1:], Sg[1:], U_inverse[1:, 1:]
    D = namespace(y).ones_like(y) / (y @ y) if memory.D is None else memory.D
    D, scalar, score = learn(memory, D, s, y)
    U_inverse = bordered(U_inverse, row=0.0, column=-(U_inverse @ Sy), corner=1.0)
    Sy, Sg = appended(Sy, 1.0), appended(Sg, c * sg)
    return MemoryL(S.appended(s), Y.appended(y), D, U_inverse, Sy, Sg, scalar, score)


def with_next_diagonal(memory: MemoryL, D: Array, s: Array, y: Array) -> tuple[Array, None, float]:
    return next_diagonal(D, s, y, *sums(totals, D, s, y)), None, 0.0


def totals(D: Array, s: Array, y: Array) -> tuple[Array, Array]:
    """s̃ᵀD⁻¹s̃ and ỹᵀDỹ."""
    return (s / D) @ s, (y * D) @ y


def next_diagonal(D: Array, s: Array, y: Array, up_total: Array, down_total: Array) -> Array:
    """D·(1 + 3·up)/(1 + 3·down), scaled so that ỹᵀDỹ = 1.  LBFGS-4

    `up` is each entry's share of s̃ᵀD⁻¹s̃, and `down` its share of ỹᵀDỹ. They are equal if Dỹ = s̃.
    """
    D = entrywise(partial(reweighted, up_total / 3.0, down_total / 3.0), D, s, y)
    D /= sums(lambda D, y: ((y * D) @ y,), D, y)[0]
    return D


def reweighted(up_third: Array, down_third: Array, D: Array, s: Array, y: Array) -> Array:
    """A multiple of D·(1 + 3·up)/(1 + 3·down).

    `up_third` is s̃ᵀD⁻¹s̃/3 and `down_third` is ỹᵀDỹ/3, both as 0-d arrays.
    """
    above = up_third * D
    above += s * s
    below = y * D
    below *= y
    below += down_third
    above /= below
    return above
