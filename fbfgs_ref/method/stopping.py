"""When a run ends. Algorithm 1 tests only ‖g‖, so without our other tests it might never end."""

from typing import NamedTuple

from .._result import Status
from .._runtime.objective import Point


class Limits(NamedTuple):
    gtol: float  # the paper's tol
    max_iter: int | None
    max_trials: int = 40  # the most trials in one line search


class Progress(NamedTuple):
    """The starting f, and the lowest f and ‖g‖ so far. They tell real progress from a stall."""

    f_start: float
    lowest_f: float
    lowest_g_norm: float
    gained_at: int = 0  # the last iteration that lowered `lowest_f` or `lowest_g_norm`

    def after(self, nit: int, point: Point) -> "Progress":
        if point.f >= self.lowest_f and point.g_norm >= self.lowest_g_norm:
            return self
        lowest_f, lowest_g_norm = min(point.f, self.lowest_f), min(point.g_norm, self.lowest_g_norm)
        return Progress(self.f_start, lowest_f, lowest_g_norm, gained_at=nit)

    def stalled(self, nit: int) -> bool:
        # The wait grows with the run: a long run is ill-conditioned, and there ‖g‖ can wander for
        # many iterations before it reaches a new low.
        return nit - self.gained_at > 50 + self.gained_at // 4


def status_at(nit: int, point: Point, progress: Progress, limits: Limits) -> Status:
    if not point.finite:
        return Status.NOT_FINITE  # this happens only at x₀: the search refuses such points  STOP-2
    if point.g_norm < limits.gtol:
        return Status.CONVERGED  # STOP-1
    if limits.max_iter is not None and nit >= limits.max_iter:
        return Status.MAX_ITER  # STOP-3
    if point.g_norm == 0 or progress.stalled(nit):
        return Status.PRECISION_LIMIT  # STOP-4
    return Status.RUNNING
