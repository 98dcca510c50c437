"""When versions C and L make a pair conjugate to the last one.  DIR-6"""

from .._runtime.array_types import Mask, Number


def conjugation_is_safe(sy: Number, a: Number, b: Number) -> bool | Mask:
    """Whether f is close to quadratic over the last two steps. All arguments are scalars.

    On a quadratic, a = sᵀỹ_last equals b = yᵀs̃_last. Then s − a·s̃_last and y − b·ỹ_last is the
    pair that an exact line search would have led to. The idea is Vlček and Lukšan's.
    """
    curvature_left = sy - a * b
    return (curvature_left > 1e-4 * sy) & ((a - b) * (a - b) < 1e-2 * curvature_left)
