"""Derivatives of a solution, by the implicit function theorem. The solver knows nothing of them.

At a minimum, each variable is either *active*, and moves with its bound, or has a gradient of 0.
Those conditions define x as a function of whatever f and the bounds depend on. A derivative of x
takes one solve with the Hessian of the free variables. Vectors have the shape (..., n).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._extensions.bounds import zero_where
from ..._front.box import Box
from ..._front.function import UserFunction
from ..._libraries import Array, Mask, computing_on, library_of, namespace
from ..._result import is_a_success
from ..._runtime.arrays import epsilon_of
from .arrays import cast
from .direction import unit_and_length
from .masks import select
from .members import Outcome
from .products import dot, times

Linear = Callable[[Array], Array]


def with_derivatives(
    outcome: Outcome, function: UserFunction, box: Box | None, M: Linear
) -> Outcome:
    """The same outcome, with an x and an f that can be differentiated, as `function` and `box` can.

    A member that has failed gets NaN for any derivative that depends on it.
    """
    (x, f, g, _), is_solved = outcome.point, is_a_success(outcome.status)
    library, xp = library_of(x), namespace(x)
    # This is the test by which the projected gradient is a distance to a bound, and not g.
    at_lower, at_upper = (g >= x - box.lower, g <= x - box.upper) if box else (x < x, x < x)
    is_active = at_lower | at_upper
    bound = xp.where(at_lower, box.lower, xp.where(at_upper, box.upper, x)) if box else x
    on_its_bound = x + (bound - library.constant(bound))  # x's value, and the bound's derivative

    def conditions(z: Array) -> Array:
        gradient = function.differentiable_gradient(xp.where(is_active, on_its_bound, z))
        return xp.where(is_active, z - on_its_bound, gradient)

    def solve(jacobian: Linear, b: Array) -> Array:
        with computing_on(b):
            b_free = select(is_solved, zero_where(is_active, b), xp.zeros_like(b))
            u = _conjugate_gradients(jacobian, lambda w: zero_where(is_active, M(w)), b_free)
            return _unless_failed(is_solved, xp.where(is_active, b, u), xp.all(b == 0, axis=-1))

    def value(z: Array) -> Array:
        return cast(function.differentiable_value(xp.where(is_active, on_its_bound, z)), f)

    x = library.root(conditions, x, solve)
    least = library.at_a_stationary_point(value, x)
    f = library.root(lambda z: z - least, f, lambda _, b: _unless_failed(is_solved, b, b == 0))
    return outcome._replace(point=outcome.point._replace(x=x, f=f))


def _unless_failed(is_solved: Mask, derivative: Array, is_unused: Mask) -> Array:
    """A member that a loss leaves out must not spoil the derivative of what the members share."""
    xp = namespace(derivative)
    return select(is_solved | is_unused, derivative, xp.full_like(derivative, math.nan))


class _Progress(NamedTuple):
    u: Array
    residual: Array
    d: Array
    rMr: Array  # (...), and 0 once a member has ended
    steps: Array


def _conjugate_gradients(A: Linear, M: Linear, b: Array) -> Array:
    """A⁻¹b for each member, or NaN if A is not seen to be positive definite."""
    library, xp, eps = library_of(b), namespace(b), epsilon_of(b)
    b, length = unit_and_length(b)

    def step(now: _Progress) -> _Progress:
        curvature = dot(now.d, Ad := A(now.d))
        goes_on, tau = (now.rMr > 0) & (curvature > 0), now.rMr / curvature
        u = select(goes_on, now.u + times(tau, now.d), now.u)
        residual = select(goes_on, now.residual - times(tau, Ad), now.residual)
        rMr = dot(residual, z := M(residual))
        goes_on = goes_on & (dot(residual, residual) > (10 * eps) ** 2)
        d = select(goes_on, z + times(rMr / now.rMr, now.d), now.d)
        return _Progress(u, residual, d, xp.where(goes_on, rMr, 0.0), now.steps + 1)

    def has_work(now: _Progress) -> Mask:
        # In exact arithmetic n steps would do. Rounding can cost many times as many.
        return xp.any((now.rMr > 0) & (now.steps < 100 + 50 * b.shape[-1]))

    first = _Progress(0 * b, b, d := M(b), dot(b, d), xp.zeros_like(length, dtype=xp.int32))
    end = library.loop(has_work, step, first)
    # For a singular A, the residual that the steps keep may vanish while the true one does not.
    misfit = b - A(end.u)
    is_exact = (dot(end.residual, end.residual) <= eps) & (dot(misfit, misfit) <= eps**0.5)
    return times(xp.where(is_exact, length, math.nan), end.u)
