"""When a run ends. Algorithm 1 tests only ‖g‖, so without our other tests it might never end.

Both engines use this module, so its scalars are floats or arrays, as in `rules.py`.
"""

import math
from typing import Any, NamedTuple

from .._front.settings import Settings
from .._libraries import Holds
from .._result import Status
from .._runtime.numbers import first_that_holds, negated, where


class Limits(NamedTuple):
    """The settings that end a run. One that is None in `Settings` is infinite here."""

    gtol: Any  # the paper's tol
    max_iter: Any
    max_eval: Any


def limits_of(settings: Settings) -> Limits:
    values = (getattr(settings, name) for name in Limits._fields)
    return Limits(*(math.inf if value is None else value for value in values))


class Progress(NamedTuple):
    """The starting f, and the lowest f and ‖g‖ so far. They tell real progress from a stall."""

    f_start: Any
    lowest_f: Any
    lowest_g_norm: Any
    gained_at: Any = 0  # the last iteration that lowered `lowest_f` or `lowest_g_norm`

    def after(self, nit: Any, f: Any, g_norm: Any) -> "Progress":
        keeps_f, keeps_g = f >= self.lowest_f, g_norm >= self.lowest_g_norm
        return Progress(
            self.f_start,
            where(keeps_f, self.lowest_f, f),
            where(keeps_g, self.lowest_g_norm, g_norm),
            where(keeps_f & keeps_g, self.gained_at, nit),
        )

    def stalled(self, nit: Any) -> Holds:
        # The wait grows with the run: a long run is ill-conditioned, and there ‖g‖ can wander for
        # many iterations before it reaches a new low.
        return nit - self.gained_at > 50 + self.gained_at // 4


def status_at(nit: Any, point: Any, progress: Progress, limits: Limits) -> Any:
    """The status at an iterate, which has `f`, `g_norm` and `finite`."""
    return first_that_holds(
        # Only x₀ can fail to be finite, as the search refuses such points.
        (negated(point.finite), Status.NOT_FINITE),  # STOP-2
        (point.g_norm < limits.gtol, Status.CONVERGED),  # STOP-1
        (nit >= limits.max_iter, Status.MAX_ITER),  # STOP-3
        ((point.g_norm == 0) | progress.stalled(nit), Status.PRECISION_LIMIT),  # STOP-4
        otherwise=Status.RUNNING,
    )
