"""p = −H̃g − αv for versions A and B. It mirrors `method/direction.py`.

Each product with the Hessian A costs a call of the function, so the direction is formed in stages.
A stage takes one product, and gives the vector w that the next one is to be taken with.
"""

from typing import NamedTuple

from .._runtime.array_types import Array
from .._runtime.arrays import namespace
from ..method.direction import direction
from .masks import select
from .products import dot, norm, unit


class EscapeB(NamedTuple):
    """What version B keeps from one stage to the next, beside H̃g."""

    distance: Array  # from x to the point whose gradient gives a product
    length: Array  # of the vector w, whose product is awaited
    residual: Array  # g − AH̃g


class EscapeA(NamedTuple):
    distance: Array
    length: Array
    residual: Array
    v: Array


Escape = EscapeA | EscapeB


class Known(NamedTuple):
    """What stays the same through the stages."""

    g: Array
    g_norm: Array
    Hg: Array
    eps: Array


def product_count(escape: Escape) -> int:
    """The first product is AH̃g, and the last is Av."""
    return 3 if isinstance(escape, EscapeA) else 2


def next_vector(escape: Escape, stage: int, Aw: Array, known: Known) -> tuple[Escape, Array, Array]:
    """After any product but the last: the vector of the next, as a unit vector and a length."""
    xp = namespace(Aw)
    if isinstance(escape, EscapeB):  # DIR-3
        v = unit(known.g, known.g_norm)
        return escape._replace(residual=known.g - Aw), v, xp.ones_like(known.g_norm)
    if stage == 1:  # u₁ is taken as A(g − AH̃g), which saves one of the paper's four products
        residual = known.g - Aw
        return escape._replace(residual=residual), *unit_and_length(residual)
    v, length = bisector(Aw, known)
    return escape._replace(v=v), v, length


def bisector(u1: Array, known: Known) -> tuple[Array, Array]:
    """The unit vector halfway between u₁ and g, and 1; or 0 and 0 if there is none.  DIR-4"""
    xp, (u1, u1_norm) = namespace(u1), unit_and_length(u1)
    v, length = unit_and_length(u1 + unit(known.g, known.g_norm))  # eq. (33)
    has_none = (u1_norm == 0) | (length <= 10 * known.eps)
    return select(has_none, xp.zeros_like(v), v), xp.where(has_none, 0.0, length / length)


def alpha_and_v(escape: Escape, Av: Array, known: Known) -> tuple[Array, Array]:
    """Version B's v is g at length 1, which gives the same αv as g itself."""
    v = escape.v if isinstance(escape, EscapeA) else unit(known.g, known.g_norm)
    return best_alpha(escape.residual, Av), v


def direction_of(escape: Escape, Av: Array, known: Known) -> Array:
    """If version B's p would point uphill, it is formed with |α|.  SAFE-1"""
    xp, (alpha, v) = namespace(Av), alpha_and_v(escape, Av, known)
    if isinstance(escape, EscapeB):
        alpha = xp.where(dot(known.g, known.Hg) + alpha * known.g_norm <= 0, xp.abs(alpha), alpha)
    return direction(known.Hg, alpha[..., None], v)


def best_alpha(residual: Array, Av: Array) -> Array:
    """α = (Av)ᵀ(g − AH̃g)/‖Av‖², eq. (32), or 0 if Av = 0.  DIR-2"""
    along, length = unit_and_length(Av)
    return namespace(Av).where(length == 0, 0.0, dot(along, residual) / length)


def unit_and_length(w: Array) -> tuple[Array, Array]:
    length = norm(w)
    return unit(w, length), length
