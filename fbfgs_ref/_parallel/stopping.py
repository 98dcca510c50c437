"""When a member's run ends. It mirrors `method/stopping.py`.

The vectors x, g and s have the shape (..., n). All else has the shape (...).
"""

from typing import NamedTuple

from .._extensions.diagnosis import SINGLE
from .._result import Status
from .._runtime.array_types import Array, Mask
from .._runtime.arrays import namespace
from ..method.search import ROUNDING
from ..method.stopping import Progress
from .masks import select_lazily
from .products import dot
from .ring import BatchStep

RUNNING = int(Status.RUNNING)


class BatchPoint(NamedTuple):
    x: Array
    f: Array
    g: Array
    g_norm: Array  # with bounds, that of the projected gradient


class BatchLimits(NamedTuple):
    gtol: Array
    max_iter: Array
    max_eval: Array
    eps: Array  # the precision of x, or of the coarsest array in a tree


class BatchProgress(NamedTuple):
    """What each member has reached so far, as in the serial form's `Progress`."""

    f_start: Array
    lowest_f: Array
    lowest_g_norm: Array
    gained_at: Array  # the last iteration that lowered either

    def stalled(self, nit: Array) -> Mask:
        """The serial form's test, whose formula works on arrays too."""
        return Progress.stalled(self, nit)  # type: ignore[arg-type, return-value]


def progress_after(
    old: BatchProgress, nit: Array, point: BatchPoint, is_start: Mask, is_step: Mask
) -> BatchProgress:
    xp = namespace(nit)
    lowers_f = is_start | (is_step & (point.f < old.lowest_f))
    lowers_g = is_start | (is_step & (point.g_norm < old.lowest_g_norm))
    return BatchProgress(
        f_start=xp.where(is_start, point.f, old.f_start),
        lowest_f=xp.where(lowers_f, point.f, old.lowest_f),
        lowest_g_norm=xp.where(lowers_g, point.g_norm, old.lowest_g_norm),
        gained_at=xp.where(lowers_f | lowers_g, nit, old.gained_at),
    )


def status_at(
    nit: Array,
    point: BatchPoint,
    progress: BatchProgress,
    limits: BatchLimits,
    is_finite: Mask,
    contradicts: Mask,
) -> Array:
    """Each member's status: the first whose test holds, or else RUNNING."""
    tests = [
        (Status.NOT_FINITE, ~is_finite),  # STOP-2
        (Status.CONVERGED, point.g_norm < limits.gtol),  # STOP-1
        (Status.MAX_ITER, nit >= limits.max_iter),  # STOP-3
        (Status.SEARCH_FAILED, contradicts),  # STOP-4
        (Status.PRECISION_LIMIT, (point.g_norm == 0) | progress.stalled(nit)),
    ]
    xp = namespace(nit)
    status = xp.full_like(nit, RUNNING)
    for name, holds in reversed(tests):
        status = xp.where(holds, name.value, status)
    return status


def ignores_x(step: BatchStep, x: Array, f_start: Array) -> Mask:
    """Whether f still equals f(x₀) exactly, after a step over which the slopes show a clear fall.

    The search accepts such a step, because LS-4 treats a change of zero as rounding.
    """
    xp, s, f, eps = namespace(x), step.s, step.f_new, step.eps

    def is_a_clear_fall() -> Mask:
        # The curvature along s times ‖x‖² estimates the size of the terms that may cancel in f.
        terms = xp.abs(step.sy) / dot(s, s) * dot(x, x)
        size = xp.maximum(xp.maximum(xp.abs(f), terms), xp.ones_like(f))
        return step.sy / 2 - step.sg > ROUNDING * xp.where(eps > SINGLE, eps, SINGLE) * size

    is_unchanged = step.taken & (f == step.f_old) & (f == f_start)
    return select_lazily(is_unchanged, is_a_clear_fall, is_unchanged, x.shape[-1])
