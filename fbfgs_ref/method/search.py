"""The step length τ. The paper asks only that it meet the strong Wolfe conditions.

φ(τ) = f(x + τp) is the objective along the direction p, and φ′(τ) is its slope. The `Line` holds
the n-vectors x and p, and this module computes with scalars.
"""

import math
from collections.abc import Callable

from .._result import Status
from .._runtime.arrays import norm
from .._runtime.objective import Line, Point
from . import rules
from .trials import Bracket, Trial

Accepts = Callable[[Trial, Line], bool]


def search(line: Line, accepts: Accepts, f_start: float) -> Point | Status:
    """The point x + τp of the first trial that is accepted, or the reason why none is.  LS-2

    In the paper's method, `accepts` is `meets_strong_wolfe`. `f_start` is f(x₀).
    """
    bracket = Bracket(line.slope0, line.eps)  # its first τ is 1
    while bracket.tau is not None:
        trial = trial_at(line, bracket.tau, f_start)
        if accepts(trial, line):
            return line.last_point
        bracket.record(trial, line.last_point.f)
    return failure(bracket, line)


def meets_strong_wolfe(trial: Trial, line: Line) -> bool:
    return bool(rules.strong_wolfe(trial.tau, trial.change, trial.slope, line.slope0))


def trial_at(line: Line, tau: float, f_start: float) -> Trial:
    """Evaluate φ and φ′ at τ. If rounding hides the change in φ, estimate it from the slopes."""
    value, slope = line.phi(tau)
    trial = Trial(tau, value - line.value0, slope)
    if not (math.isfinite(trial.change) and math.isfinite(slope)):
        return Trial(tau, math.inf, math.nan)  # too long a step  LS-3
    if is_rounding(trial, line, f_start):
        return Trial(tau, rules.change_by_slopes(tau, slope, line.slope0), slope)
    return trial


def is_rounding(trial: Trial, line: Line, f_start: float) -> bool:
    """Whether the trial's change in φ is lost in the rounding of f.  LS-4"""
    if rules.is_lost(trial.change, line.value0, line.eps):
        return True
    if not rules.may_be_lost(*trial, line.slope0, f_start, line.eps):
        return False
    if not rules.may_be_a_hill(trial.change, trial.slope, line.slope0):
        return True
    value, slope = Line(line.objective, line.start, line.p).phi(tau := trial.tau / 100)
    expected = rules.change_by_slopes(tau, slope, line.slope0)
    return bool(rules.is_coarse(value - line.value0, expected, rise=trial.change))


def failure(bracket: Bracket, line: Line) -> Status:
    """Why no τ was found.  STOP-4"""
    finite = [trial for trial in bracket.trials if math.isfinite(trial.change)]
    turns = [trial.tau for trial in finite if rules.has_turned(trial.slope, line.slope0)]
    only_fell = all(trial.change < 0 and trial.slope < 0 for trial in finite)
    ends = bracket.best.tau, bracket.far.tau if bracket.far else 0.0
    size = max(line.start.x_norm / norm(line.p), abs(line.value0 / line.slope0))
    return Status(rules.failure(min(turns, default=math.inf), only_fell, *ends, size, line.eps))
