"""A watch on a run, which names a failure's cause, and ends a run that cannot converge.  STOP-4

At a kink, f can go on falling by a little at each step, though ‖g‖ will never be small. Slow
progress is no proof of that, as smooth problems have it too. A gradient that jumps is.
"""

from functools import partial
from typing import NamedTuple

from .._result import Cause, Status
from .._runtime.arrays import norm
from .._runtime.objective import Line, OutOfEvaluations, Point
from ..method.direction import hessian_product
from ..method.loop import Iterate, Setup
from .diagnosis import has_run_away, ignores_x, likely_cause, slope_jumps, unrepeatable

WINDOW = 500  # gradients
IDLE_STEPS = 4
FAILURES = (Status.SEARCH_FAILED, Status.PRECISION_LIMIT, Status.UNBOUNDED)
_STATUSES = {
    Cause.WRONG_GRADIENT: Status.SEARCH_FAILED,
    Cause.OTHER_FUNCTION: Status.SEARCH_FAILED,
    Cause.RUNAWAY: Status.UNBOUNDED,
}


class Monitor(NamedTuple):
    """Where the run stood when the present window began."""

    njev: int
    f: float
    g_norm: float
    cause: Cause | None = None  # of the run's failure
    diagnoses: bool = True  # False where a failure is not the end, and its cause is of no use


def monitor_from(setup: Setup, iterate: Iterate) -> Monitor:
    return Monitor(setup.objective.njev, iterate.progress.lowest_f, iterate.progress.lowest_g_norm)


def review(setup: Setup, monitor: Monitor, old: Point, new: Iterate) -> tuple[Iterate, Monitor]:
    """The iterate that followed `old`, with its status put right.  STOP-4"""
    if new.point is not old and ignores_x(old, new.point, new.progress.f_start):
        if new.status in (Status.CONVERGED, Status.MAX_ITER):  # STOP-1 and STOP-3 fix these
            return new, monitor._replace(cause=Cause.WRONG_GRADIENT)
        return put_down_to(Cause.WRONG_GRADIENT, new, monitor)
    if new.status is Status.RUNNING and _stands_still(old, new, setup.limits.gtol):
        new = new._replace(status=Status.PRECISION_LIMIT)
    cause = None
    try:
        if new.status in FAILURES and monitor.diagnoses:
            cause = likely_cause(setup, new.point, new.progress.f_start)
        elif new.status is Status.RUNNING and setup.objective.njev >= monitor.njev + WINDOW:
            if _falls_for_ever(setup, monitor, new):
                cause = Cause.RUNAWAY
            elif _crawls(monitor, new):
                cause = unrepeatable(setup, new.point, new.progress.f_start) or _kink(
                    setup, old, new
                )
            monitor = monitor_from(setup, new)._replace(diagnoses=monitor.diagnoses)
    except OutOfEvaluations:
        pass  # the run keeps its status, and has no evaluation left to go on with
    if cause is None:
        return new, monitor
    return put_down_to(cause, new, monitor)


def put_down_to(cause: Cause, iterate: Iterate, monitor: Monitor) -> tuple[Iterate, Monitor]:
    """The iterate as the end of its run, with the status that goes with the cause."""
    status = _STATUSES.get(cause, Status.PRECISION_LIMIT)
    return iterate._replace(status=status), monitor._replace(cause=cause)


def _stands_still(old: Point, new: Iterate, gtol: float) -> bool:
    """Whether steps have ceased to gain and move x by its rounding alone, with gtol far off."""
    point, progress = new.point, new.progress
    if new.k - progress.gained_at < IDLE_STEPS or progress.lowest_g_norm < 10 * gtol:
        return False
    return norm(point.x - old.x) <= point.eps * point.x_norm


def _falls_for_ever(setup: Setup, monitor: Monitor, now: Iterate) -> bool:
    """Whether the run is on its way down a valley with no end, where no search need ever fail."""
    point, f_start = now.point, now.progress.f_start
    depth = -monitor.f / (1 + abs(f_start))  # when the window began
    if depth > point.eps**-2 or (depth > 1 and point.f < monitor.f / point.eps**0.5):
        return has_run_away(setup.objective, point, f_start)
    if len(now.memory.S) != 1:
        return False
    # A search along a straight floor finds no τ, and SAFE-2 then takes a short step down a wall.
    p = setup.version.direction(now.memory, partial(hessian_product, setup.objective, point), point)
    line = Line(setup.objective, point, p)
    if not line.slope0 < 0:
        return False
    tau = (1 + point.x_norm) / norm(p) / point.eps**0.5
    return line.phi(tau)[0] < point.f + 0.9 * tau * line.slope0


def _crawls(monitor: Monitor, now: Iterate) -> bool:
    """Whether the window has neither halved ‖g‖ nor gained enough of what is at stake.

    Enough is 1% in the second window, and 25% in the sixth: patience wears thin.
    """
    f_start, f, g_norm, _ = now.progress
    so_far = f_start - f
    at_stake = max(min(abs(f), so_far), 1e-7 * so_far)  # |f| counts if the least f may be 0
    return (
        monitor.f - f <= 0.01 * (monitor.njev / WINDOW) ** 2 * at_stake
        and g_norm > monitor.g_norm / 2
    )


def _kink(setup: Setup, old: Point, new: Iterate) -> Cause | None:
    """KINK, or a likelier cause, if the gradient jumped within the last step."""
    s = new.point.x - old.x
    line = Line(setup.objective, old, s)
    jumps = slope_jumps(line, (0.0, line.slope0), (1.0, float(new.point.g @ s)))
    if jumps is False:
        return None
    cause = likely_cause(setup, new.point, new.progress.f_start)
    if cause in (None, Cause.PRECISION, Cause.NARROW_VALLEY):
        return Cause.KINK if jumps else None
    return cause
