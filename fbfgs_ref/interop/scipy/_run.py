"""A run of `scipy_method`: the solver's steps, with L-BFGS-B's verdicts on how they end."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..._engines.serial.api import init, step_until_done
from ..._engines.serial.state import State
from ..._extensions.diagnosis import has_run_away
from ..._extensions.monitor import FAILURES, Monitor, under_tolerances, window_from
from ..._result import Cause, Status
from ..._runtime import host
from ..._runtime.objective import OutOfEvaluations
from ...method.rules import MAX_TRIALS
from ...method.stopping import status_at
from ._differences import Differences
from ._rounding import StoppedByRounding, WatchfulSearch

# L-BFGS-B's numbers for our statuses. Any other failure is 2.
_STATUSES = {Status.MAX_ITER: 1, Status.MAX_EVAL: 1, Status.CALLBACK: 99}
_FORWARD_TRIALS = 8  # if a search needs more trials, we assume that forward differences misled it
_RESTARTS = 4  # the most times that a run restarts with more accurate differences

# Clients such as BoTorch tell a limit from a failure by L-BFGS-B's words, so those come first.
_ITERATIONS = "STOP: TOTAL NO. OF ITERATIONS REACHED LIMIT."
_EVALUATIONS = "STOP: TOTAL NO. OF F,G EVALUATIONS EXCEEDS LIMIT."
_INEXACT = "Finite differences are too inexact here. Pass jac, or another eps or gtol."


class ScipyRun:
    def __init__(
        self, options: dict[str, Any], gtol: float, callback: Callable[[State], object] | None
    ) -> None:
        self.gtol, self.maxls, self.callback = gtol, options.get("maxls"), callback
        self.progress = bool(options.get("disp")) or options.get("iprint", -1) >= 0
        self.differences: Differences | None = None
        self.latest: State
        self.stop_message = ""  # it is set if the error of the differences has ended the run

    def with_differences(
        self,
        differences: Differences,
        x0: np.ndarray,
        hessp: Callable[..., Any] | None,
        settings: dict[str, Any],
    ) -> State:
        """Run on forward differences for as long as they work, and finish on central ones.

        Whenever the run would end, the steps of the differences are adapted to f. If they turn out
        to have been too long, the run goes on.
        """
        self.differences, maxfun = differences, settings.get("max_eval")

        def start(x: np.ndarray, **more: Any) -> State:
            more |= settings | {"max_eval": None, "hessp": hessp or differences.product}
            return init(differences.value, x, jac=differences.gradient, **more)

        def calibrate(state: State, every: bool) -> bool:
            size_of_f = max(abs(state.fun), abs(state.iterate.progress.f_start), min(self.gtol, 1))
            return differences.calibrate(state.x, state.fun, size_of_f, every)

        state = start(x0)
        differences.max_calls = maxfun or np.inf
        if not np.isfinite(state.fun):
            return state
        try:
            if calibrate(state, every=differences.central or not state.iterate.point.finite):
                state = _continuing(state, start(state.x))
            for _ in range(_RESTARTS):
                forward = not differences.central
                few = min(self.maxls or _FORWARD_TRIALS, _FORWARD_TRIALS)
                trials = few if forward else self.maxls
                state = self.to_the_end(state, trials, diagnoses=not forward)
                failed = state.status in FAILURES and not self.stop_message
                stuck = self._within_the_error(state) or failed
                if not (stuck or self.stop_message or state.success):
                    break  # a limit or the callback has ended it
                if not (calibrate(state, every=stuck) or (forward and stuck)):
                    break
                differences.turn_central(state.x, state.fun)
                state = _continuing(state, start(state.x, memory=state.memory_in_place))
            else:
                state = self.to_the_end(state, self.maxls)
        except OutOfEvaluations:
            self.stop_message = ""
            return state.ended(Status.MAX_EVAL)
        return state

    def verdict(self, state: State) -> dict[str, Any]:
        """The `success`, `status` and `message` that L-BFGS-B's callers expect for this ending."""
        status = 0 if state.success else _STATUSES.get(state.status, 2)
        message, cause = state.message, state.monitor.cause
        if cause is Cause.WRONG_GRADIENT:
            status, message = 2, _INEXACT if self.differences else message
        elif (self.stop_message or status in (0, 2)) and self._has_run_away(state):
            status, message = 2, state.failed(Cause.RUNAWAY).message
        elif self.stop_message:
            status, message = 0, self.stop_message + state.narrow_box_note()
        elif cause is Cause.PRECISION:
            status = 0  # L-BFGS-B ends such a run by ftol, with success
        elif state.status is Status.CALLBACK:
            message = "`callback` raised `StopIteration`."  # callers look for SciPy's words
        elif state.status is Status.MAX_ITER:
            message = f"{_ITERATIONS} {message}"
        elif state.status is Status.MAX_EVAL:
            size = state.gradient_norm
            message = f"{_EVALUATIONS} Stopped at maxfun, with gradient norm {size:.3g}."
        elif state.status in FAILURES and self.maxls and not cause:
            message = f"The search found no step in maxls = {self.maxls} trials. {message}"
        message = {0: "CONVERGENCE: ", 2: "ABNORMAL: "}.get(status, "") + message
        return {"success": status == 0, "status": status, "message": message}

    def to_the_end(self, state: State, max_trials: int | None, diagnoses: bool = True) -> State:
        """Step until the solver ends the run, or the error of the differences does."""
        search = WatchfulSearch(state.setup, max_trials or MAX_TRIALS, surveys=diagnoses)
        run = state.setup._replace(search=search)
        state = State(state.inputs, run, state.iterate, state.monitor._replace(diagnoses=diagnoses))
        is_finite = state.status is not Status.NOT_FINITE
        self.stop_message = self._additional_stop(state) if is_finite else ""
        if self.stop_message:
            return state
        self.latest = state
        del state  # otherwise its x and g would stay in memory until the run ends
        try:
            return step_until_done(self.latest, self._after_step, self.progress)
        except StoppedByRounding as end:
            return self.latest.failed(end.cause)

    def _after_step(self, state: State) -> None:
        self.latest = state
        if self.callback:
            self.callback(state)
        self.stop_message = self._additional_stop(state)
        if self.stop_message:
            raise StopIteration

    def _additional_stop(self, state: State) -> str:
        if state.success or state.monitor.cause or not self._within_the_error(state):
            return ""
        return "The precision of f ended the run: the gradient is within its own error."

    def _has_run_away(self, state: State) -> bool:
        """Whether f is unbounded below, though the run may seem to have converged.

        Far down a valley with no end, ftol is met, and differences no longer show the slope.
        """
        point, f_start = state.iterate.point, state.iterate.progress.f_start
        if self.differences and min(f_start - point.f, point.x_norm) * point.eps > 1 + abs(f_start):
            return True
        with suppress(OutOfEvaluations), host.quiet():
            is_early = bool(self.stop_message) or (state.success and point.g_norm >= self.gtol)
            return is_early and has_run_away(state.setup.objective, point, f_start)
        return False

    def _within_the_error(self, state: State) -> bool:
        """Whether the gradient from differences is too small to tell from its own error."""
        if not self.differences:
            return False
        # A coarse f, such as one computed in float32, may not change at all over a forward step.
        error = self.differences.error(state.x, state.fun)
        g = np.abs(_projected(state))
        within = (g <= error) & (g > 0)
        return not state.jac.any() or (within.any() and not np.any(g[~within] >= self.gtol))


def _continuing(old: State, new: State) -> State:
    """The new run, which starts at the old one's last point, with the old one's counts added."""
    new.setup.objective.njev += old.njev
    point, f_start = new.iterate.point, old.iterate.progress.f_start
    progress = new.iterate.progress._replace(f_start=f_start, gained_at=old.nit)
    status = status_at(old.nit, point, progress, new.setup.limits)
    iterate = new.iterate._replace(nit=old.nit, progress=progress, status=status)
    monitor = Monitor(
        window_from(new.setup.objective.njev, progress), tolerances=old.monitor.tolerances
    )
    return State(new.inputs, new.setup, *under_tolerances(new.setup, iterate, monitor))


def _projected(state: State) -> np.ndarray:
    box = state.setup.objective.box
    g: np.ndarray = state.jac
    return np.clip(g, state.x - box.upper, state.x - box.lower) if box else g
