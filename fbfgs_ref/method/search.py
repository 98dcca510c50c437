"""The step length τ. The paper asks only that it meet the strong Wolfe conditions.

φ(τ) = f(x + τp) is the objective along the direction p, and φ′(τ) is its slope. The `Line` holds
the n-vectors x and p, and this module computes with scalars.
"""

import math
from collections.abc import Callable

from .._result import Status
from .._runtime.array_types import Mask, Number
from .._runtime.arrays import norm
from .._runtime.objective import Line, Point
from .trials import C1, C2, Bracket, Trial

ROUNDING = 100  # a computed f is assumed to be wrong by up to this many times eps·|f|
REPEATS = 5  # a search ends after this many trials in a row that repeat earlier results


def search(
    line: Line, accepts: Callable[[Trial, Line], bool], f_start: float, max_trials: int
) -> Point | Status:
    """The point x + τp of the first trial that is accepted, or the reason why none is.

    In the paper's method, `accepts` is `meets_strong_wolfe`. `f_start` is f(x₀).
    """
    slope0 = line.slope0
    if not -math.inf < slope0 < 0:
        return Status.SEARCH_FAILED  # p does not point downhill  SAFE-2
    bracket = Bracket(slope0, line.eps)
    tau: float | None = 1.0  # LS-2
    answers: list[tuple[float, float]] = []
    while tau is not None and len(bracket.trials) < max_trials:
        trial = trial_at(line, tau, f_start)
        if accepts(trial, line):
            return line.last_point
        tau = bracket.next_tau(trial)
        answers.append((line.last_point.f, trial.slope))
        if bracket.far and only_repeats(answers):
            break
    return failure(bracket, line)


def meets_strong_wolfe(trial: Trial, line: Line) -> bool:
    """φ(τ) − φ(0) ≤ c₁τφ′(0), and |φ′(τ)| ≤ c₂|φ′(0)|.  LS-1"""
    slope0 = line.slope0
    return (trial.change <= C1 * trial.tau * slope0) & (abs(trial.slope) <= C2 * abs(slope0))


def trial_at(line: Line, tau: float, f_start: float) -> Trial:
    """Evaluate φ and φ′ at τ. If rounding hides the change in φ, estimate it from the slopes."""
    value, slope = line.phi(tau)
    change = value - line.value0
    if not (math.isfinite(change) and math.isfinite(slope)):
        return Trial(tau, math.inf, math.nan)  # too long a step  LS-3
    if is_rounding(Trial(tau, change, slope), line, f_start):
        # The trapezoid rule gives Hager and Zhang's approximate Wolfe conditions.  LS-4
        change = tau * (line.slope0 + slope) / 2
    return Trial(tau, change, slope)


def is_rounding(trial: Trial, line: Line, f_start: float) -> bool:
    """Whether the trial's change in φ is lost in the rounding of f.  LS-4"""
    tau, change, slope = trial
    if abs(change) <= ROUNDING * line.eps * abs(line.value0):
        return True
    # If large terms cancel in f, then f is small but still has their rounding error. We use |f(x₀)|
    # as the size of those terms. Such an error shows as a change that the slopes cannot explain.
    unexplained = abs(change) > 2 * tau * max(-line.slope0, abs(slope))
    if not (unexplained and abs(change) <= ROUNDING * line.eps * abs(f_start)):
        return False
    # A real hill between the two points looks the same, and must not be mistaken for a decrease. So
    # f is called once more, very near x. Rounding spoils the change there too, but a hill does not.
    if change < 0 or slope > -line.slope0:
        return True
    value, slope = Line(line.objective, line.start, line.p).phi(tau / 100)
    expected = tau / 100 * (line.slope0 + slope) / 2
    return bool(is_coarse(value - line.value0, expected, rise=change))


def is_coarse(change: Number, expected: Number, rise: Number) -> bool | Mask:
    """Whether a very short step shows that f is rounded coarsely enough to explain `rise`.

    `change` is the change in f over the short step, and `expected` is what the slopes predict for
    it. The two must be far apart. In addition, either f has not changed at all, or the error is a
    sizeable fraction of `rise`, which is the increase in f over the full trial.
    """
    error = abs(change - expected)
    return (error >= abs(expected) / 2) & ((change == 0) | (error > rise / 30))


def only_repeats(answers: list[tuple[float, float]]) -> bool:
    """Whether the latest trials only repeat two earlier values of (φ, φ′).

    If so, x or f is rounded too coarsely to tell any further trials apart.
    """
    earlier, latest = answers[:-REPEATS], answers[-REPEATS:]
    return len(set(latest)) == 2 and all(math.isfinite(one[1]) and one in earlier for one in latest)


def failure(bracket: Bracket, line: Line) -> Status:
    """Why no τ was found.  STOP-4"""
    finite = [trial for trial in bracket.trials if math.isfinite(trial.change)]
    # A τ below this changes x or f by no more than rounding does.
    x_scale, f_scale = line.start.x_norm / norm(line.p), abs(line.value0 / line.slope0)
    unresolved = ROUNDING * line.eps * max(x_scale, f_scale)
    if any(trial.slope > C2 * line.slope0 and trial.tau <= 10 * unresolved for trial in finite):
        return Status.PRECISION_LIMIT
    if bracket.best.tau > unresolved and all(t.change < 0 and t.slope < 0 for t in finite):
        return Status.UNBOUNDED  # or else f falls all the way to the edge of its domain
    return Status.SEARCH_FAILED  # the values of φ contradict its slopes
