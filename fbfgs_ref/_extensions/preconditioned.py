"""Version "auto" with the user's preconditioner M, which is about the inverse of the Hessian.

L-BFGS then starts from γM in place of D, where γ = 1/ỹᵀMỹ for the newest pair. So the scale of M
cancels. M is applied twice in a step, and always to a unit vector. Every `Array` is an n-vector.
"""

import math
from collections.abc import Callable
from functools import partial

from .._front.box import Box
from .._libraries import Array, Mask, namespace
from .._runtime.arrays import epsilon_of, fetch, norm, unit
from .._runtime.objective import Point
from ..method.direction import Product
from ..method.loop import Version
from .bounds import held, kept_inside, zero_where
from .rules import is_positive
from .version_l import MemoryL, minus_H_times

Preconditioner = Callable[[Array], Array]  # v ↦ Mv


class NotPositiveDefinite(Exception):
    """Some v has vᵀMv ≤ 0."""


def preconditioned(auto: Version[MemoryL], M: Preconditioner, box: Box | None) -> Version[MemoryL]:
    return auto._replace(
        direction=partial(direction, M, box), first_direction=partial(first_direction, M, box)
    )


def first_direction(M: Preconditioner, box: Box | None, point: Point) -> Array:
    """−Mg, with a largest entry of 1. Unlike its length, that does not change with a PDE's grid."""
    is_held = held(box, point.x, point.g) if box else None
    p = kept_inside(box, point.x, -applied(M, point.g, is_held)[0], is_held)
    return unit(p, float(namespace(p).max(abs(p))))


def direction(
    M: Preconditioner, box: Box | None, memory: MemoryL, A: Product, point: Point
) -> Array:
    is_held = held(box, point.x, point.g) if box else None
    _, y_length, curvature = applied(M, memory.Y[-1], None)

    def H0(q: Array) -> Array:
        Mq, q_length, _ = applied(M, q, is_held)
        return unit(Mq, curvature) * (q_length / y_length / y_length)

    g = point.g if is_held is None else zero_where(is_held, point.g)
    p = minus_H_times(memory, g, memory.Sg if is_held is None else memory.S.products(g), H0)
    return kept_inside(box, point.x, p, is_held)


def applied(M: Preconditioner, w: Array, is_held: Mask | None) -> tuple[Array, float, float]:
    """Mv, ‖w‖ and vᵀMv, for the unit vector v along the variables of w that are not held."""
    w = w if is_held is None else zero_where(is_held, w)
    if not 0 < (length := norm(w)) < math.inf:
        return 0.0 * w, length, 1.0
    Mv = M(v := unit(w, length))
    curvature, square = fetch((v @ Mv, Mv @ Mv))[0]
    if not is_positive(curvature, norm(Mv, square), epsilon_of(v)):
        raise NotPositiveDefinite
    return Mv if is_held is None else zero_where(is_held, Mv), length, curvature
