"""The search direction (§5): a step within the span of S, and a step αv that leads out of it.

Every `Array` here is an n-vector.
"""

import math
from collections.abc import Callable

from .._libraries import Array
from .._runtime.arrays import coefficient, divided, epsilon_of, norm, plus_scaled, unit
from .._runtime.objective import Objective, Point
from .rules import are_opposite, difference_distance, downhill_alpha
from .update import H_times_g, Memory, gHg

Product = Callable[[Array], Array]  # w ↦ Aw


def steepest_descent(point: Point) -> Array:
    """p₀ = −g of Algorithm 1, scaled to length 1 so that τ = 1 is a sound first trial.  DIR-1"""
    return -unit(point.g, point.g_norm)


def direction_A(memory: Memory, A: Product, point: Point) -> Array:
    """Version A's direction p."""
    Hg = H_times_g(memory)
    alpha, v = escape_A(A, point.g, Hg)
    return combined(Hg, alpha, v)


def direction_B(memory: Memory, A: Product, point: Point) -> Array:
    """Version B's direction p."""
    Hg = H_times_g(memory)
    alpha, v = escape_B(A, point.g, Hg)
    if alpha < 0:  # p may point uphill
        alpha = downhill_alpha(alpha, gHg(memory), gv=point.g_norm * point.g_norm)
    return combined(Hg, alpha, v)


def combined(Hg: Array, alpha: float | Array, v: Array) -> Array:
    """p = −H̃g − αv, eq. (30).  DIR-2"""
    return -alpha * v - Hg


def escape_A(A: Product, g: Array, Hg: Array) -> tuple[float, Array]:
    """Version A's α and v, eq. (34) and (33). This v makes αvᵀg positive.  DIR-4"""
    AHg = A(Hg)
    v = bisector(u1=A(g) - A(AHg), u2=g)
    return best_alpha(g, AHg, A(v)), v


def escape_B(A: Product, g: Array, Hg: Array) -> tuple[float, Array]:
    """Version B's α and v, eq. (37) and (36).  DIR-3"""
    AHg = A(Hg)
    v = g
    return best_alpha(g, AHg, A(v)), v


def best_alpha(g: Array, AHg: Array, Av: Array) -> float:
    """α = (Av)ᵀ(g − AH̃g)/‖Av‖², eq. (32), or 0 if Av = 0.  DIR-2

    It minimises ‖g − AH̃g − αAv‖, which is the gradient at x + p to first order.
    """
    return coefficient(g - AHg, along=Av)


def bisector(u1: Array, u2: Array) -> Array:
    """The unit vector halfway between u₁ and u₂, or 0 if there is none: eq. (33).  DIR-4

    The paper writes it as u₁⊥/‖u₁⊥‖ + u₂⊥/‖u₂⊥‖. That points the same way, once the misprinted
    denominators in u₁⊥ and u₂⊥ are read as ‖u₂‖² and ‖u₁‖². We avoid that form because it is
    inaccurate at small angles, and needs a second case.
    """
    if (u1_norm := norm(u1)) == 0:
        return u1
    v = unit(u1, u1_norm) + unit(u2, norm(u2))
    length = norm(v)
    return 0.0 * v if are_opposite(length, epsilon_of(v)) else v / length


def hessian_product(objective: Objective, point: Point, w: Array) -> Array:
    """Aw, from the user's `hessp` if there is one, and else from one more gradient.  DIR-5"""
    w_norm = point.norm_of(w)
    if not 0 < w_norm < math.inf:
        return 0.0 * w  # A·0 = 0. If w is not finite, neither is this product
    if objective.has_hessp:
        return objective.hessp(point.x, w)
    distance = difference_distance(math.sqrt(objective.eps), point.x_norm)
    return difference(objective.gradient, point.x, point.g, w, epsilon=distance / w_norm)


def difference(
    gradient: Callable[[Array], Array], x: Array, g: Array, w: Array, epsilon: float
) -> Array:
    """Aw ≈ (∇f(x + εw) − g)/ε, eq. (35), whose first two lines omit an ε.  DIR-5"""
    return divided(gradient(plus_scaled(x, epsilon, w)) - g, by=epsilon)
