"""A fit t with which H̃y = s always holds. The paper's fit ensures that only within a subspace."""

from .._runtime.host import Small, appended
from ..method.update import least_squares_fit, solve_normal_equations


def secant_fit(gram: Small, b: Small, *, eps: float) -> Small:
    """The m-vector t of eq. (12), under the constraint wᵀt = ỹᵀs̃ₖ₋ₘ with w = S̃ₖ₊₁ᵀỹ.  MEM-10

    `gram` is (m + 1)×(m + 1) and b is an m-vector, as in `least_squares_fit`.
    """
    t = least_squares_fit(gram, b, eps=eps)
    w = appended(b, 1.0)[1:]
    u = solve_normal_equations(gram[1:, 1:], w, eps)
    correction: Small = u * ((b[0] - w @ t) / (w @ u))
    return t + correction
