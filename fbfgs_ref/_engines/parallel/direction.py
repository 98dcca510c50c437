"""p = −H̃g − αv for versions A and B. It mirrors `method/direction.py`.

Each product with the Hessian A costs a call of the function, so the direction is formed in stages.
A stage receives one product Aw, and chooses the vector w for the next.

The vectors g, H̃g, v, w, Aw and the residual have the shape (..., n). α, norms and lengths have
the shape (...).
"""

from typing import NamedTuple

from ..._libraries import Array, namespace
from ..._runtime.arrays import epsilon_of
from ...method.direction import combined
from ...method.rules import are_opposite, downhill_alpha
from .masks import select
from .products import dot, norm, unit


class EscapeB(NamedTuple):
    """What version B keeps from one stage to the next, besides H̃g."""

    distance: Array  # from x to the point whose gradient gives a product
    length: Array  # ‖w‖, for the vector w whose product the run is waiting for
    residual: Array  # g − AH̃g


class EscapeA(NamedTuple):
    """Version A keeps the same as version B, and also its v."""

    distance: Array
    length: Array
    residual: Array
    v: Array


Escape = EscapeA | EscapeB


class DirectionInputs(NamedTuple):
    """The values at the iterate that every stage uses, and that none changes."""

    g: Array
    g_norm: Array
    Hg: Array


def product_count(escape: Escape) -> int:
    """How many products a direction takes. The first is AH̃g, and the last is Av."""
    return 3 if isinstance(escape, EscapeA) else 2


def next_vector(
    escape: Escape, stage: int, Aw: Array, inputs: DirectionInputs
) -> tuple[Escape, Array, Array]:
    """Use the product Aw, and give the next w as a unit vector and a length.

    The last product goes to `direction_of` instead.
    """
    xp = namespace(Aw)
    if isinstance(escape, EscapeB):  # DIR-3
        v = unit(inputs.g, inputs.g_norm)
        return escape._replace(residual=inputs.g - Aw), v, xp.ones_like(inputs.g_norm)
    if stage == 1:  # u₁ is taken as A(g − AH̃g), which saves one of the paper's four products
        residual = inputs.g - Aw
        return escape._replace(residual=residual), *unit_and_length(residual)
    v, length = bisector(Aw, inputs)
    return escape._replace(v=v), v, length


def bisector(u1: Array, inputs: DirectionInputs) -> tuple[Array, Array]:
    """The unit vector halfway between u₁ and g, and its length.  DIR-4

    If there is no such vector, both are 0.
    """
    xp, (u1, u1_norm) = namespace(u1), unit_and_length(u1)
    v, length = unit_and_length(u1 + unit(inputs.g, inputs.g_norm))  # eq. (33)
    has_none = (u1_norm == 0) | are_opposite(length, epsilon_of(v))
    return select(has_none, xp.zeros_like(v), v), xp.where(has_none, 0.0, length / length)


def alpha_and_v(escape: Escape, Av: Array, inputs: DirectionInputs) -> tuple[Array, Array]:
    """α and v, from the last product. Version B's v is g/‖g‖, which gives the same αv as g."""
    v = escape.v if isinstance(escape, EscapeA) else unit(inputs.g, inputs.g_norm)
    return best_alpha(escape.residual, Av), v


def direction_of(escape: Escape, Av: Array, inputs: DirectionInputs) -> Array:
    """p, from the last product. If version B's p would point uphill, it uses |α|.  SAFE-1"""
    alpha, v = alpha_and_v(escape, Av, inputs)
    if isinstance(escape, EscapeB):
        alpha = downhill_alpha(alpha, dot(inputs.g, inputs.Hg), gv=inputs.g_norm)
    return combined(inputs.Hg, alpha[..., None], v)


def best_alpha(residual: Array, Av: Array) -> Array:
    """α = (Av)ᵀ(g − AH̃g)/‖Av‖², eq. (32), or 0 if Av = 0.  DIR-2"""
    along, length = unit_and_length(Av)
    return namespace(Av).where(length == 0, 0.0, dot(along, residual) / length)


def unit_and_length(w: Array) -> tuple[Array, Array]:
    length = norm(w)
    return unit(w, length), length
