"""Ends a run of `scipy_method` early, once rounding in f dominates its line searches.

`minimize` succeeds only by reaching gtol, so it keeps trying. For L-BFGS-B's callers, reaching the
limit of f's precision is already a success, and further calls of f are wasted.
"""

import math
from typing import Generic

import numpy as np

from ..._extensions.diagnosis import has_run_away, least_rounding, unrepeatable
from ..._extensions.survey import survey
from ..._front.layout import EPS_OF_FLOAT32 as SINGLE
from ..._result import Cause, Status
from ..._runtime.arrays import norm
from ..._runtime.objective import Line, Point
from ...method.loop import M, Setup
from ...method.rules import C2, ROUNDING, change_by_slopes
from ...method.search import Accepts, failure, trial_at
from ...method.trials import Bracket, Trial

_SHORTCUTS = 10  # the most times that a run may jump to a lower point that a survey has found


class StoppedByRounding(Exception):
    """The run can get no further. `cause` says why."""

    def __init__(self, cause: Cause) -> None:
        self.cause = cause


class WatchfulSearch(Generic[M]):
    """The method's search, which also inspects each trial for signs of rounding.

    It raises `StoppedByRounding` when the run should end. If `surveys` is true, it first confirms
    that by a survey. If not, it raises at the first sign, and makes no extra call of f.
    """

    def __init__(self, run: Setup[M], max_trials: int, surveys: bool) -> None:
        self.run, self.max_trials, self.surveys = run, max_trials, surveys
        self.lowest_g_norm, self.f_start = math.inf, math.nan
        self.unseen = 0.0  # the largest change that the slopes predicted while f did not change
        self.shortcuts = 0
        self.waits_until = 0  # no survey is made until this many gradients have been taken

    def __call__(self, line: Line, accepts: Accepts, f_start: float) -> Point | Status:
        self.lowest_g_norm, self.f_start = min(self.lowest_g_norm, line.start.g_norm), f_start
        bracket = Bracket(line.slope0, line.eps, self.max_trials)
        while bracket.tau is not None:
            trial = trial_at(line, bracket.tau, f_start)
            is_accepted = accepts(trial, line)
            gains = is_accepted and line.last_point.g_norm < self.lowest_g_norm
            if self._may_be_rounding(trial, line) and not gains:
                lower = self._examine(trial, line)
                if lower and not is_accepted and self.shortcuts < _SHORTCUTS:
                    self.shortcuts, self.waits_until = self.shortcuts + 1, 0
                    return lower
            if is_accepted:
                return line.last_point
            bracket.record(trial, line.last_point.f)
        return failure(bracket, line)

    def _examine(self, trial: Trial, line: Line) -> Point | None:
        """End the run if it can get no further. Otherwise return any lower point that was seen."""
        if not self.surveys:
            raise StoppedByRounding(Cause.PRECISION)
        objective, lower = line.objective, None
        if objective.njev < self.waits_until:
            return None
        if has_run_away(objective, line.start, self.f_start):
            raise StoppedByRounding(Cause.RUNAWAY)
        if _is_rounding(trial, line) and not unrepeatable(self.run, line.start, self.f_start):
            found = survey(objective, line.start, self._error_of_f(trial, line))
            if found.finds_a_minimum:
                raise StoppedByRounding(Cause.PRECISION)
            lower = found.lower
        self.waits_until = 3 * objective.njev // 2
        return lower

    def _may_be_rounding(self, trial: Trial, line: Line) -> bool:
        """Whether f disagrees with its slopes by an amount that float32 rounding could explain."""
        size, value = abs(line.value0), line.last_point.f
        # In a sum of squares, each residual keeps the rounding of terms as large as those at x₀.
        most = ROUNDING * SINGLE * (size + math.sqrt(size * abs(self.f_start)))
        by_slopes = trial.tau * max(-line.slope0, abs(trial.slope))
        defect = abs(_defect(line, trial.tau, value, trial.slope))
        if not (math.isfinite(trial.change) and by_slopes / 3 < defect <= most):
            return False
        if value == line.value0:
            self.unseen = max(min(self.unseen, most), defect)
        usual = ROUNDING * line.eps * size
        if defect > usual:
            return True
        # This is ordinary rounding. Under LS-4 the gradient guides the search through it, so it
        # ends the run only when the steps are too short to move x.
        eps = max(line.eps, SINGLE) if self.unseen > usual else line.eps
        is_too_short = trial.slope < C2 * line.slope0
        return not is_too_short and trial.tau * norm(line.p) <= ROUNDING * eps * line.start.x_norm

    def _error_of_f(self, trial: Trial, line: Line) -> float:
        f, defect = line.value0, _defect(line, trial.tau, line.last_point.f, trial.slope)
        is_single = abs(f) < 1e38 and float(np.float32(f)) == f
        least = least_rounding(line.start, self.f_start)
        return max(abs(defect), self.unseen, least, is_single * SINGLE * abs(f))


def _is_rounding(trial: Trial, line: Line) -> bool:
    """Whether a far shorter step rules out the other reasons for the trial's defect.

    If the reason is a real hill, the short step has almost no defect. If it is a wrong gradient,
    the defect shrinks in proportion to the step.
    """
    if line.last_point.f == line.value0:
        return True
    tau = trial.tau / 100
    value, slope = Line(line.objective, line.start, line.p).phi(tau)
    if value == line.value0:
        return True
    short = _defect(line, tau, value, slope)
    whole = _defect(line, trial.tau, line.last_point.f, trial.slope)
    return abs(short) > 0.1 * tau * -line.slope0 and abs(100 * short - whole) > 0.1 * abs(whole)


def _defect(line: Line, tau: float, value: float, slope: float) -> float:
    """The change in f, minus the change that the trapezoid rule predicts from the slopes."""
    return value - line.value0 - change_by_slopes(tau, slope, line.slope0)
