"""Versions L and "auto". It mirrors `version_l.py` and `version_auto.py` in `_extensions/`.

The vectors g, s, y and D have the shape (..., n). Their inner products, k and the masks have the
shape (...).
"""

import math
from typing import NamedTuple

from ..._extensions.rules import choice_in_auto, conjugation_is_safe, curvature_at_the_end
from ..._extensions.version_l import reweighted
from ..._libraries import Array, Mask, namespace
from .arrays import cast, indicator, widened, zero_rows, zero_scalars, zeros_from
from .masks import computed_once, select
from .products import dot, matvec, times, vecmat
from .ring import BatchStep, reset_if_empty, slots_for, with_newest
from .update import rescaling


class Choice(NamedTuple):
    """What version "auto" keeps, to choose between D and a scalar."""

    score: Array  # how much better than a scalar D has fitted the recent pairs
    scalar: Array  # the direction uses this in place of D, unless it is 0


class BatchMemoryL(NamedTuple):
    k: Array  # how many pairs have been stored since the memory was last empty
    S: Array  # (..., m, n), with a rescaled step s̃ in each row
    Y: Array  # (..., m, n), with the ỹ of each s̃
    D: Array  # (..., n), the diagonal
    U_inverse: Array  # (..., m, m)
    s: Array  # the newest pair
    y: Array
    choice: Choice | tuple[()]  # version L has none


def empty_memory_L(k: Array, x: Array, m: int, is_auto: bool) -> BatchMemoryL:
    zero = zero_scalars(x)
    choice = Choice(zeros_from(zero), zeros_from(zero)) if is_auto else ()
    S, Y, U_inverse = zero_rows(x, m), zero_rows(x, m), zeros_from(widened(zero), m, m)
    return BatchMemoryL(k, S, Y, zeros_from(x) + 1, U_inverse, zeros_from(x), zeros_from(x), choice)


def minus_H_times(memory: BatchMemoryL, g: Array) -> Array:
    """a = U⁻¹Sᵀg;  r = D(g − Ya);  p = −r − S·U⁻ᵀ(a − Yᵀr).  LBFGS-1"""
    D = memory.D
    if memory.choice:
        scalar = memory.choice.scalar[..., None]
        D = namespace(g).where(scalar > 0, scalar, D)
    a, q = before_H0(memory, g)
    return after_H0(memory, a, D * q)


def before_H0(memory: BatchMemoryL, g: Array) -> tuple[Array, Array]:
    """a, and the vector g − Ya to which D or a preconditioner is applied."""
    a = matvec(memory.U_inverse, cast(matvec(memory.S, g), memory.U_inverse))
    return a, g - vecmat(cast(a, g), memory.Y)


def after_H0(memory: BatchMemoryL, a: Array, r: Array) -> Array:
    weights = vecmat(a - cast(matvec(memory.Y, r), a), memory.U_inverse)
    return -r - vecmat(cast(weights, r), memory.S)


def update_L(memory: BatchMemoryL, step: BatchStep, overwrite: bool) -> BatchMemoryL:
    """The memory with the step's pair, for each member that stores one.  LBFGS-2"""
    xp, k = namespace(step.s), memory.k
    s, y, is_stored = rescaled_pair(memory, step)
    s, y = select(is_stored, s, memory.s), select(is_stored, y, memory.y)
    new_k = xp.where(is_stored, k + 1, k)
    S, Y = with_newest(memory.S, new_k, s, overwrite), with_newest(memory.Y, new_k, y, overwrite)

    # U loses the oldest pair's row, and gains the column Sᵀỹ, whose entry for the new pair is 1.
    e = indicator(slots_for(k, S.shape[-2]).is_new & is_stored[..., None], memory.U_inverse)
    kept = (1 - e)[..., :, None] * reset_if_empty(k, memory.U_inverse, 0.0)
    column = e - matvec(kept, cast(matvec(S, y), kept))

    D = reset_if_empty(k, memory.D, 1.0)
    up_total, down_total = dot(s / D, s), dot(y * D, y)
    choice = memory.choice and Choice(
        *choice_in_auto(memory.choice.score, k > 0, dot(s, s), dot(y, y), up_total * down_total)
    )
    return BatchMemoryL(
        k=new_k,
        S=S,
        Y=Y,
        D=select(is_stored, next_diagonal(D, s, y, up_total, down_total), memory.D),
        U_inverse=kept + column[..., :, None] * e[..., None, :],
        s=s,
        y=y,
        choice=select(is_stored, choice, memory.choice),
    )


def rescaled_pair(memory: BatchMemoryL, step: BatchStep) -> tuple[Array, Array, Mask]:
    """s̃ and ỹ, scaled by κ and conjugated, and which members store them.  LBFGS-3, MEM-6"""
    xp, s, y = namespace(step.s), step.s, step.y
    sy, a, b = step.sy, dot(s, memory.y), dot(y, memory.s)
    kappa = curvature_at_the_end(step.f_old, step.f_new, sy, step.sg, step.eps)
    is_conjugated = (memory.k > 0) & conjugation_is_safe(kappa * sy, a, kappa * b)
    a, b = xp.where(is_conjugated, a, 0.0), xp.where(is_conjugated, b, 0.0)
    sy = kappa * (sy - a * b)
    c = rescaling(sy)
    s, y = times(c, s - times(a, memory.s)), times(kappa * c, y - times(b, memory.y))
    return s, y, computed_once(step.taken & (sy > 0) & (sy < math.inf))


def next_diagonal(D: Array, s: Array, y: Array, up_total: Array, down_total: Array) -> Array:
    """D after the pair (s̃, ỹ), given the totals s̃ᵀD⁻¹s̃ and ỹᵀDỹ.  LBFGS-4"""
    D = reweighted(up_total[..., None] / 3.0, down_total[..., None] / 3.0, D, s, y)
    return D / dot(y * D, y)[..., None]
