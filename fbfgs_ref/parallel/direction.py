"""p = −H̃g − αv for versions A and B. It mirrors `method/direction.py`.

Each product with the Hessian A costs a call of the function, so the direction is formed in stages.
A stage takes one product, and gives the vector w that the next one is to be taken with.
"""

from typing import NamedTuple

from ..method.direction import direction
from ..runtime.arrays import Array, namespace
from .arrays import dot, norm, select, times, unit


class EscapeB(NamedTuple):
    """What version B keeps from one stage to the next, beside H̃g."""

    gain: Array  # the product that is awaited is this times the change in g
    residual: Array  # g − AH̃g


class EscapeA(NamedTuple):
    gain: Array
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


def next_vector(escape: Escape, stage: int, Aw: Array, known: Known) -> tuple[Escape, Array]:
    """The vector of the next product, after any product but the last."""
    if isinstance(escape, EscapeB):  # DIR-3
        return escape._replace(residual=known.g - Aw), unit(known.g, known.g_norm)
    if stage == 1:  # u₁ is taken as A(g − AH̃g), which saves one of the paper's four products
        return escape._replace(residual=(residual := known.g - Aw)), residual
    return escape._replace(v=(v := bisector(Aw, known))), v


def bisector(u1: Array, known: Known) -> Array:
    """The unit vector halfway between u₁ and g, or 0 if there is none: eq. (33).  DIR-4"""
    u1_norm = norm(u1)
    total = unit(u1, u1_norm) + unit(known.g, known.g_norm)
    length = norm(total)
    has_none = (u1_norm == 0) | (length <= 10 * known.eps)
    return select(has_none, namespace(u1).zeros_like(u1), unit(total, length))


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
    length = norm(Av)
    return namespace(Av).where(length == 0, 0.0, dot(unit(Av, length), residual) / length)


def difference_point(x: Array, w: Array, eps: Array) -> tuple[Array, Array]:
    """The point whose gradient gives Aw, and the gain that turns the change in g into Aw.  DIR-5"""
    xp, w_norm = namespace(x), norm(w)
    distance = xp.sqrt(eps) * (1 + norm(x))
    point = x + times(distance, unit(w, w_norm))
    # If w is not finite, then nor is the gain, and the function is spared a call at NaN.
    return select(xp.isfinite(w_norm), point, x), w_norm / distance
