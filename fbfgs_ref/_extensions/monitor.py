"""Checks after each iteration, which find the cause of a failure, and end a hopeless run.  STOP-4

At a kink, f can go on falling by a little at each step, though ‖g‖ will never be small. Slow
progress does not prove that there is a kink, as smooth problems can be slow too. So a slow run is
tested for a jump in its gradient, which does prove it.
"""

import math
from functools import partial
from typing import NamedTuple

from .._result import Cause, Status
from .._runtime.arrays import fetch, norm
from .._runtime.objective import Line, Objective, OutOfEvaluations, Point
from ..method.direction import hessian_product
from ..method.loop import Iterate, M, Setup
from ..method.stopping import Progress
from .bounds import zero_where
from .diagnosis import has_run_away, ignores_x, likely_cause, slope_jumps, unrepeatable
from .patience import Patience, at_stake, is_idle, may_be_idle
from .tolerances import Tolerances, status_at_point

WINDOW = 500  # progress is reviewed each time that this many more gradients have been taken
IDLE_STEPS = 4  # a run may be standing still after this many steps with no new low in f or ‖g‖
FAILURES = (Status.SEARCH_FAILED, Status.PRECISION_LIMIT, Status.UNBOUNDED)
_STATUSES = {
    Cause.WRONG_GRADIENT: Status.SEARCH_FAILED,
    Cause.OTHER_FUNCTION: Status.SEARCH_FAILED,
    Cause.WALL: Status.SEARCH_FAILED,
    Cause.RUNAWAY: Status.UNBOUNDED,
}


class Window(NamedTuple):
    """The count of gradients, and the lowest f and ‖g‖, when the current window began."""

    njev: int
    f: float
    g_norm: float


class Monitor(NamedTuple):
    window: Window
    patience: Patience = Patience()
    cause: Cause | None = None  # why the run failed, if it has and the cause is known
    diagnoses: bool = True  # False if the caller will restart a failed run, and so needs no cause
    tolerances: Tolerances | None = None


def window_from(njev: int, progress: Progress) -> Window:
    return Window(njev, progress.lowest_f, progress.lowest_g_norm)


def review(
    setup: Setup[M], monitor: Monitor, old: Point, new: Iterate[M], calls: int
) -> tuple[Iterate[M], Monitor]:
    """Check a step that took so many calls, and correct the new status if need be.  STOP-4"""
    objective, progress = setup.objective, new.progress
    window, patience, _, diagnoses, _ = monitor
    may_be = new.point is not old and may_be_idle(old.f, new.point.f, progress.f_start, old.eps)
    is_running, is_due = new.status is Status.RUNNING, objective.njev >= window.njev + WINDOW
    if is_running and not (may_be or is_due or patience.wasted or patience.idle):
        return new, monitor
    if may_be and ignores_x(old, new.point, progress.f_start):
        if new.status in (Status.CONVERGED, Status.MAX_ITER):  # required by STOP-1 and STOP-3
            return new, monitor._replace(cause=Cause.WRONG_GRADIENT)
        return ended_by(Cause.WRONG_GRADIENT, new, monitor)
    if is_running:
        idle, gtol = may_be and _was_idle(objective, old, new.point), setup.limits.gtol
        patience = patience.wasting(calls * patience.idle).after(progress, float(idle))
        if (idle and patience.has_run_out(objective.njev, progress, gtol)) or _stands_still(
            old, new, gtol
        ):
            new = new._replace(status=Status.PRECISION_LIMIT)
    cause = None
    try:
        if new.status is Status.UNBOUNDED and objective.is_blocked:
            cause = Cause.WALL
        elif new.status in FAILURES and diagnoses:
            cause = likely_cause(setup, new.point, progress.f_start)
        elif new.status is Status.RUNNING and is_due:
            if _falls_for_ever(setup, window, new):
                cause = Cause.RUNAWAY
            elif _is_too_slow(window, new):
                cause = unrepeatable(setup, new.point, progress.f_start) or _kink(setup, old, new)
            window = window_from(objective.njev, progress)
    except OutOfEvaluations:
        pass  # no evaluation is left for a diagnosis, so the run keeps its status
    if objective.is_blocked and cause in (Cause.KINK, Cause.RUNAWAY):
        cause = Cause.WALL  # near a wall, the slope is too steep for those tests to be trusted
    monitor = Monitor(window, patience, None, diagnoses, monitor.tolerances)
    return ended_by(cause, new, monitor) if cause else (new, monitor)


def under_tolerances(
    setup: Setup[M], iterate: Iterate[M], monitor: Monitor, f_old: float = math.inf
) -> tuple[Iterate[M], Monitor]:
    """End the run with success if the iterate meets a rule that the user has added."""
    if monitor.tolerances is None:
        return iterate, monitor
    box = setup.objective.box
    status = status_at_point(monitor.tolerances, iterate.status, iterate.point, box, f_old)
    if status is iterate.status:
        return iterate, monitor
    return iterate._replace(status=status), monitor._replace(cause=None)


def ended_by(cause: Cause, iterate: Iterate[M], monitor: Monitor) -> tuple[Iterate[M], Monitor]:
    """End the run at this iterate: record the cause, and set the status that goes with it."""
    status = _STATUSES.get(cause, Status.PRECISION_LIMIT)
    return iterate._replace(status=status), monitor._replace(cause=cause)


def _stands_still(old: Point, new: Iterate[M], gtol: float) -> bool:
    """Whether the run is stuck far from gtol, with steps that move x only within its rounding."""
    point, progress = new.point, new.progress
    if new.nit - progress.gained_at < IDLE_STEPS or progress.lowest_g_norm < 10 * gtol:
        return False
    return norm(point.x - old.x) <= point.eps * point.x_norm


def _was_idle(objective: Objective, old: Point, new: Point) -> bool:
    s = new.x - old.x
    g = zero_where(s == 0, old.g) if objective.box else old.g
    sg, gx = fetch((s @ g, abs(g) @ abs(old.x)))[0]
    return bool(is_idle(sg, gx, new.eps))


def _falls_for_ever(setup: Setup[M], window: Window, now: Iterate[M]) -> bool:
    """Whether the run is descending a valley with no end, in which no search may ever fail."""
    point, f_start = now.point, now.progress.f_start
    depth = -window.f / (1 + abs(f_start))  # how far below 0 f was when the window began
    if depth > point.eps**-2 or (depth > 1 and point.f < window.f / point.eps**0.5):
        return has_run_away(setup.objective, point, f_start)
    if len(now.memory.S) != 1:
        return False
    # Along a straight valley floor the search finds no τ. SAFE-2 then empties the memory and takes
    # a short step down a wall, which leaves one step in the memory. So test a very long step.
    p = setup.version.direction(now.memory, partial(hessian_product, setup.objective, point), point)
    line = Line(setup.objective, point, p)
    if not line.slope0 < 0:
        return False
    tau: float = (1 + point.x_norm) / norm(p) / point.eps**0.5
    return line.phi(tau)[0] < point.f + 0.9 * tau * line.slope0


def _is_too_slow(window: Window, now: Iterate[M]) -> bool:
    """Whether the last window has neither halved ‖g‖ nor lowered f by enough.

    Enough is a fraction of what is at stake, from 1% in the second window to 25% in the sixth.
    """
    f_start, f, g_norm, _ = now.progress
    enough = 0.01 * (window.njev / WINDOW) ** 2 * at_stake(f_start, f)
    return bool(window.f - f <= enough and g_norm > window.g_norm / 2)


def _kink(setup: Setup[M], old: Point, new: Iterate[M]) -> Cause | None:
    """If the gradient jumped within the last step, return KINK or a likelier cause."""
    s = new.point.x - old.x
    line = Line(setup.objective, old, s)
    jumps = slope_jumps(line, (0.0, line.slope0), (1.0, float(new.point.g @ s)))
    if jumps is False:
        return None
    cause = likely_cause(setup, new.point, new.progress.f_start)
    if cause in (None, Cause.PRECISION, Cause.NARROW_VALLEY):
        return Cause.KINK if jumps else None
    return cause
