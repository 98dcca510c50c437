"""The step length τ: a strong Wolfe search after Moré and Thuente (1994), on plain floats.

φ(τ) = f(x + τp) is the objective along the direction p, and φ′(τ) is its slope.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

C1 = 1e-4  # sufficient decrease: φ(τ) ≤ φ(0) + c₁τφ′(0)
C2 = 0.9  # curvature: |φ′(τ)| ≤ c₂|φ′(0)|
MAX_TRIALS = 40
ROUNDING = 100  # a computed f is taken to be wrong by up to this many ε|f|
MARGIN = 0.01  # a trial keeps this share of the bracket between itself and each end
SHRINK = 0.66  # a bracket that shrinks by less than this in two trials is halved


class Failure(Enum):
    """Why no τ was found."""

    UNBOUNDED = auto()  # φ fell steeply wherever it was finite
    ROUNDING = auto()  # the slope changes sign within rounding of x or f
    INCONSISTENT = auto()  # the values of φ contradict its slopes


class Trial(NamedTuple):
    tau: float
    change: float  # φ(τ) − φ(0), or infinity where φ or φ′ is not finite
    slope: float


def strong_wolfe(
    phi: Callable[[float], tuple[float, float]],
    value0: float,
    slope0: float,
    *,
    eps: float,
    f_start: float,
    resolution: Callable[[], float],
) -> float | Failure:
    """A τ that meets the strong Wolfe conditions. It is the last one passed to `phi`.

    `phi(τ)` gives (φ, φ′), with φ(0) = `value0` and φ′(0) = `slope0` < 0. The first trial is 1.
    `eps` is the objective's precision, `f_start` is f(x₀), and a τ below `resolution()` moves x by
    no more than rounding does.
    """

    def trial_at(tau: float) -> Trial:
        value, slope = phi(tau)
        change = value - value0
        if not (math.isfinite(change) and math.isfinite(slope)):
            return Trial(tau, math.inf, math.nan)
        # Where large terms cancel, f is small but keeps their rounding, which f(x₀) bounds. That
        # shows as a change which the slopes cannot explain.
        unexplained = abs(change) > 2 * tau * max(-slope0, abs(slope))
        size = max(abs(value0), abs(f_start)) if unexplained else abs(value0)
        if abs(change) <= ROUNDING * eps * size:
            # By the trapezoid rule, sufficient decrease is Hager and Zhang's approximate condition.
            change = tau * (slope0 + slope) / 2
        return Trial(tau, change, slope)

    best, far = Trial(0.0, 0.0, slope0), None  # once `far` is set, a good τ lies between the two
    tau, trials, widths = 1.0, [], [math.inf, math.inf]
    for _ in range(MAX_TRIALS):
        new = trial_at(tau)
        trials.append(new)
        decreased = new.change <= C1 * tau * slope0
        if decreased and abs(new.slope) <= -C2 * slope0:
            return tau

        if not decreased or new.change > best.change:
            tau, far = _before_higher(best, new, C1 * slope0), new
        elif (new.slope > 0) != (best.slope > 0):
            tau, best, far = _across_minimum(best, new), new, best
        else:
            tau, best = _beyond_lower(best, new, far), new

        if far is not None:
            low, high = sorted((best.tau, far.tau))
            width = high - low
            if width <= eps * high:
                break
            if not math.isfinite(tau) or width > SHRINK * widths[-2]:
                tau = low + width / 2
            tau = min(max(tau, low + MARGIN * width), high - MARGIN * width)
            widths.append(width)

    finite = [trial for trial in trials if math.isfinite(trial.change)]
    unresolved = ROUNDING * max(resolution(), eps * abs(value0 / slope0))
    if any(trial.slope > C2 * slope0 and trial.tau <= 10 * unresolved for trial in finite):
        return Failure.ROUNDING
    if best.tau > unresolved and all(trial.change < 0 and trial.slope < 0 for trial in finite):
        return Failure.UNBOUNDED
    return Failure.INCONSISTENT


def _before_higher(best: Trial, new: Trial, tilt: float) -> float:
    """Moré and Thuente's case 1: `new` went too far."""
    if math.isinf(new.change):
        return best.tau + 0.1 * (new.tau - best.tau)
    if new.change <= best.change:
        # Lower, but not by enough: interpolate φ less the line of sufficient decrease.
        best, new = (Trial(t, change - tilt * t, slope - tilt) for t, change, slope in (best, new))
    cubic, quadratic = _cubic(best, new), _quadratic(best, new)
    return cubic if abs(cubic - best.tau) < abs(quadratic - best.tau) else (cubic + quadratic) / 2


def _across_minimum(best: Trial, new: Trial) -> float:
    """Case 2: `new` is lower, and the slope has changed sign."""
    cubic, secant = _cubic(best, new), _secant(best, new)
    return cubic if abs(cubic - new.tau) > abs(secant - new.tau) else secant


def _beyond_lower(best: Trial, new: Trial, far: Trial | None) -> float:
    """Cases 3 and 4: `new` is lower, and φ still falls there."""
    advance = new.tau - best.tau
    limit = new.tau + (4 * advance if far is None else SHRINK * (far.tau - new.tau))
    if abs(new.slope) >= abs(best.slope):
        return limit if far is None else _cubic(new, far)
    cubic = _cubic(best, new)
    guesses = [cubic if (cubic - new.tau) * advance > 0 else limit, _secant(best, new)]
    if far is None:
        return min(max(*guesses, new.tau + 1.1 * advance), limit)
    return min(*guesses, limit, key=lambda tau: abs(tau - new.tau))


def _cubic(a: Trial, b: Trial) -> float:
    """The minimiser of the cubic with both values and both slopes; NaN if it has none."""
    width = b.tau - a.tau
    theta = a.slope + b.slope - 3 * _ratio(b.change - a.change, width)
    scale = max(abs(theta), abs(a.slope), abs(b.slope))  # keeps the squares from overflowing
    square = (theta / scale) ** 2 - (a.slope / scale) * (b.slope / scale)
    if not square >= 0:
        return math.nan
    gamma = math.copysign(scale * math.sqrt(square), width)
    return a.tau + width * _ratio(gamma - a.slope + theta, 2 * gamma - a.slope + b.slope)


def _quadratic(a: Trial, b: Trial) -> float:
    """The minimiser of the parabola with both values and a's slope."""
    width = b.tau - a.tau
    return a.tau + width * _ratio(a.slope, 2 * (a.slope - _ratio(b.change - a.change, width)))


def _secant(a: Trial, b: Trial) -> float:
    """The minimiser of the parabola with both slopes."""
    return a.tau + (b.tau - a.tau) * _ratio(a.slope, a.slope - b.slope)


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan
