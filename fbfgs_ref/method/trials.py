"""Which τ to try after one has failed, following Moré and Thuente (1994). All values are scalars.

A port may choose its trials in any other way.
"""

import math
from typing import NamedTuple

from .rules import C1, MAX_TRIALS, has_fallen

REPEATS = 5  # a search ends after this many trials in a row that repeat earlier results
MARGIN = 0.01  # a trial stays at least this fraction of the bracket's width away from each end
SHRINK = 0.66  # a bracket is bisected unless two trials have cut it to this fraction of its width


class Trial(NamedTuple):
    tau: float
    change: float  # φ(τ) − φ(0), or infinity where φ or φ′ is not finite
    slope: float  # φ′(τ)


class Bracket:
    """The trials that have failed. Once `far` is set, a good τ lies between it and `best`."""

    def __init__(self, slope0: float, eps: float, max_trials: int = MAX_TRIALS) -> None:
        self.slope0, self.eps, self.max_trials = slope0, eps, max_trials
        self.tau: float | None = 1.0  # the τ to try next, or None once the search has failed
        self.trials: list[Trial] = []
        self.answers: list[tuple[float, float]] = []  # φ and φ′ at each trial
        self.best = Trial(0.0, 0.0, slope0)
        self.far: Trial | None = None
        self.widths = [math.inf, math.inf]

    def record(self, failed: Trial, value: float) -> None:
        self.trials.append(failed)
        self.answers.append((value, failed.slope))
        self.tau = self._next_tau(failed)
        if len(self.trials) >= self.max_trials or (self.far and _only_repeats(self.answers)):
            self.tau = None

    def _next_tau(self, new: Trial) -> float | None:
        """Narrow the bracket. Return the next τ to try, or None if the bracket has closed."""
        best, tilt = self.best, C1 * self.slope0
        if not has_fallen(new.tau, new.change, self.slope0) or new.change > best.change:
            tau, self.far = _before_higher(best, new, tilt), new
        elif (new.slope > 0) != (best.slope > 0):
            tau, self.best, self.far = _across_minimum(best, new), new, best
        else:
            tau, self.best = _beyond_lower(best, new, self.far), new
        if self.far is None:
            return tau

        low, high = sorted((self.best.tau, self.far.tau))
        width = high - low
        if width <= self.eps * high:
            return None
        if not math.isfinite(tau) or width > SHRINK * self.widths[-2]:
            tau = low + width / 2
        self.widths.append(width)
        return min(max(tau, low + MARGIN * width), high - MARGIN * width)


def _only_repeats(answers: list[tuple[float, float]]) -> bool:
    """Whether the latest trials only repeat two earlier values of (φ, φ′).

    If so, x or f is rounded too coarsely to tell any further trials apart.
    """
    earlier, latest = answers[:-REPEATS], answers[-REPEATS:]
    return len(set(latest)) == 2 and all(math.isfinite(one[1]) and one in earlier for one in latest)


def _before_higher(best: Trial, new: Trial, tilt: float) -> float:
    """Moré and Thuente's case 1: `new` went too far."""
    if math.isinf(new.change):
        return best.tau + 0.1 * (new.tau - best.tau)
    if new.change <= best.change:
        # φ has fallen, but not by enough, so interpolate φ(τ) − c₁τφ′(0) in place of φ.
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
    """The minimiser of the cubic that matches both values and slopes, or NaN if it has none."""
    width = b.tau - a.tau
    theta = a.slope + b.slope - 3 * _ratio(b.change - a.change, width)
    scale = max(abs(theta), abs(a.slope), abs(b.slope))  # keeps the squares from overflowing
    square = (theta / scale) ** 2 - (a.slope / scale) * (b.slope / scale)
    if not square >= 0:
        return math.nan
    gamma = math.copysign(scale * math.sqrt(square), width)
    return a.tau + width * _ratio(gamma - a.slope + theta, 2 * gamma - a.slope + b.slope)


def _quadratic(a: Trial, b: Trial) -> float:
    """The minimiser of the parabola that matches both values and a's slope."""
    width = b.tau - a.tau
    return a.tau + width * _ratio(a.slope, 2 * (a.slope - _ratio(b.change - a.change, width)))


def _secant(a: Trial, b: Trial) -> float:
    """The minimiser of the parabola that matches both slopes."""
    return a.tau + (b.tau - a.tau) * _ratio(a.slope, a.slope - b.slope)


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan
