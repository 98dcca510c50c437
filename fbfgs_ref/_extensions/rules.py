"""The decisions of our extensions, each stated once for both engines, as in `method/rules.py`."""

import math

from .._front.layout import EPS_OF_FLOAT32
from .._libraries import Holds, Number
from .._runtime.numbers import larger, log, where
from ..method.rules import C1, C2, ROUNDING

FADING = 0.9  # the fraction of "auto"'s score that is kept from one step to the next
# D is used only while the score exceeds this. D is built from the same directions that it is scored
# on, so a small lead over the scalar means little.
MARGIN = 5.0


def conjugation_is_safe(sy: Number, a: Number, b: Number) -> Holds:
    """Whether f is close to quadratic over the last two steps.  DIR-6

    On a quadratic, a = sᵀỹ_last equals b = yᵀs̃_last. Then s − a·s̃_last and y − b·ỹ_last is the
    pair that an exact line search would have led to. The idea is Vlček and Lukšan's.
    """
    curvature_left = sy - a * b
    return (curvature_left > 1e-4 * sy) & ((a - b) * (a - b) < 1e-2 * curvature_left)


def curvature_at_the_end(f: Number, f_new: Number, sy: Number, sg: Number, eps: Number) -> Number:
    """κ: the curvature of f along s at the new point, divided by its mean sᵀy.  LBFGS-3

    Following Biggs, the curvature is that of the cubic which matches f and its slope at both ends
    of the step. κ is 1 on a quadratic. It is also taken as 1 where rounding in f could dominate it.
    """
    kappa = 6 * (f - f_new + sg) / where(sy > 1e4 * eps * abs(f), sy, math.nan) - 2
    return where((kappa > 0.25) & (kappa < 4), kappa, 1.0)


def choice_in_auto(
    score: Number, has_pairs: Holds, ss: Number, yy: Number, misfit_of_D: Number
) -> tuple[Number, Number]:
    """The new score of D against a scalar, and that scalar, or 0 if D is to be used.  AUTO-1

    The misfit of a matrix M is s̃ᵀM⁻¹s̃·ỹᵀMỹ. It is 1 if Mỹ is parallel to s̃, and larger otherwise.
    The first pair gives no evidence, so it scores 0.
    """
    lead = log(ss * yy) - log(misfit_of_D)
    score = where(has_pairs, FADING * score + where(abs(lead) < math.inf, lead, 0.0), 0.0)
    return score, 1 / where((score <= MARGIN) & (yy > 0), yy, math.inf)


def will_do_after_a_bend(
    tau: Number, change: Number, slope: Number, slope0: Number, promised: Number
) -> Holds:
    """The test for a trial that a bound has clipped. `promised` is gᵀ(x(τ) − x).  BOX-4

    It is weaker than LS-1, as φ has kinks after a bend, and its slope may never come near zero.
    """
    return (change < 0) & (change <= C1 * larger(promised, tau * slope0)) & (slope >= C2 * slope0)


def is_a_clear_fall(
    f: Number, sy: Number, sg: Number, ss: Number, xx: Number, eps: Number
) -> Holds:
    """Whether the slopes show a fall over a step that rounding cannot hide from f.  STOP-4

    The curvature along s times ‖x‖² estimates the size of the terms that may cancel in f. They may
    be computed in float32, even if f is returned in float64.
    """
    terms = abs(sy) / where(ss > 0, ss, math.inf) * xx
    size = larger(larger(abs(f), terms), 1.0)
    return sy / 2 - sg > ROUNDING * larger(eps, EPS_OF_FLOAT32) * size


def is_positive(vMv: Number, Mv_norm: Number, eps: float) -> Holds:
    """Whether a preconditioner M is positive along the unit vector v, by more than rounding."""
    return (vMv > eps * Mv_norm) & (Mv_norm < math.inf)
