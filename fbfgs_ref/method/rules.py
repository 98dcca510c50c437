"""The decisions of the method, each stated once. Both engines call these, and `stopping.py`.

A `Number` is a float in the serial engine. In the parallel one it is an array, with an entry for
each problem of a batch. That is why the rules use & and `where`, and not `and` and `if`.

φ(τ) = f(x + τp). For a trial at τ, `change` is φ(τ) − φ(0), `slope` is φ′(τ) and `slope0` is φ′(0).
"""

import math
from typing import Any

from .._libraries import Holds, Number
from .._result import Status
from .._runtime.numbers import first_that_holds, larger, where

C1 = 1e-4  # for sufficient decrease
C2 = 0.9  # for curvature
ROUNDING = 100  # a computed f is assumed to be wrong by up to this many times eps·|f|
MAX_TRIALS = 40  # in one search

# The memory


def has_curvature(sy: Number, ss: Number) -> Holds:
    """Whether sᵀy > 0, as the secant equation needs, and s̃ is finite.  MEM-6

    Algorithm 1 keeps every pair. The Wolfe conditions imply sᵀy > 0, so a pair fails this test only
    because of rounding.
    """
    square = ss / where(sy > 0, sy, math.nan)  # s̃ᵀs̃
    return (square > 0) & (square < math.inf)


def ridge_for(eps: float) -> float:
    """A ridge that exceeds the rounding errors of a Gram matrix with a unit diagonal.  MEM-5"""
    return max(1e-12, 10 * eps)


# The direction


def are_opposite(length_of_sum: Number, eps: float) -> Holds:
    """Whether two unit vectors, whose sum has this length, have no bisector.  DIR-4"""
    return length_of_sum <= 10 * eps


def difference_distance(root_of_eps: Number, x_norm: Number) -> Number:
    """How far from x a difference takes its gradient.  DIR-5

    The paper's distance of 10⁻⁶ would give noise in float32, or at large x.
    """
    return root_of_eps * (1 + x_norm)


def downhill_alpha(alpha: Number, gHg: Number, gv: Number) -> Number:
    """Version B's α, or |α| if the slope gᵀp = −(gᵀH̃g + αgᵀv) would not be negative.  SAFE-1"""
    return where(gHg + alpha * gv <= 0, abs(alpha), alpha)


def is_descent(slope0: Number) -> Holds:
    """Whether a search along p can begin.  SAFE-2"""
    return (slope0 < 0) & (slope0 > -math.inf)


# The search


def has_fallen(tau: Number, change: Number, slope0: Number) -> Holds:
    return change <= C1 * tau * slope0


def strong_wolfe(tau: Number, change: Number, slope: Number, slope0: Number) -> Holds:
    """φ(τ) − φ(0) ≤ c₁τφ′(0), and |φ′(τ)| ≤ c₂|φ′(0)|.  LS-1"""
    return has_fallen(tau, change, slope0) & (abs(slope) <= -C2 * slope0)


def change_by_slopes(tau: Number, slope: Number, slope0: Number) -> Number:
    """The trapezoid rule, which gives Hager and Zhang's approximate Wolfe conditions.  LS-4"""
    return tau * (slope0 + slope) / 2


def is_lost(change: Number, f: Number, eps: Number) -> Holds:
    """Whether a change is lost in the rounding of a value as large as f.  LS-4"""
    return abs(change) <= ROUNDING * eps * abs(f)


def may_be_lost(
    tau: Number, change: Number, slope: Number, slope0: Number, f_start: Number, eps: Number
) -> Holds:
    """Whether a change may be the rounding of large terms that cancel in f.  LS-4

    We use |f(x₀)| as the size of those terms. Their error is one that the slopes cannot explain.
    """
    return (abs(change) > 2 * tau * larger(-slope0, abs(slope))) & is_lost(change, f_start, eps)


def may_be_a_hill(change: Number, slope: Number, slope0: Number) -> Holds:
    """Whether the slopes would turn a measured rise into a fall. A real hill looks like that too.

    So f is then probed very near x. Rounding spoils the change there too, but a hill does not.
    """
    return (change > 0) & (slope <= -slope0)


def is_coarse(change: Number, expected: Number, rise: Number) -> Holds:
    """Whether the probe shows that f is rounded coarsely enough to explain the trial's `rise`.

    `change` is the change in f over the probe's short step, and `expected` is what the slopes
    predict for it. The two must be far apart. In addition, either f has not changed at all, or the
    error is a sizeable fraction of the rise.
    """
    error = abs(change - expected)
    return (error >= abs(expected) / 2) & ((change == 0) | (error > rise / 30))


def has_turned(slope: Number, slope0: Number) -> Holds:
    return slope > C2 * slope0


def failure(
    turned_at: Number, only_fell: Holds, best: Number, far: Number, size: Number, eps: Number
) -> Any:
    """The status of a run whose search has failed between `best` and `far`.  STOP-4

    `turned_at` is the least τ at which φ′ `has_turned`. `only_fell` says that φ fell wherever it
    was finite. `size` is the τ that would change x or f by as much as they are.
    """
    unresolved = ROUNDING * eps * size  # a τ below this changes x or f by no more than rounding
    has_closed_on_a_jump = (turned_at == far) & (far < 1.01 * best)
    return first_that_holds(
        ((turned_at <= 10 * unresolved) | has_closed_on_a_jump, Status.PRECISION_LIMIT),
        (only_fell & (best > unresolved), Status.UNBOUNDED),  # or least at the edge of its domain
        otherwise=Status.SEARCH_FAILED,  # the values of φ contradict its slopes
    )
