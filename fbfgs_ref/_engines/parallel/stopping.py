"""When a member's run ends, by `method/stopping.py` and our further tests.

The vectors x, g and s have the shape (..., n). All else has the shape (...).
"""

from typing import NamedTuple

from ..._extensions.bounds import zero_where
from ..._extensions.patience import is_idle, may_be_idle
from ..._extensions.rules import is_a_clear_fall
from ..._libraries import Array, Mask, namespace
from ..._result import Status
from ...method.stopping import Limits, Progress, status_at
from .masks import select_lazily
from .products import dot
from .ring import BatchStep

RUNNING = int(Status.RUNNING)


class BatchPoint(NamedTuple):
    x: Array
    f: Array
    g: Array
    g_norm: Array  # with bounds, that of the projected gradient, or ∞ if g is not finite

    @property
    def finite(self) -> Mask:
        return namespace(self.f).isfinite(self.f) & namespace(self.f).isfinite(self.g_norm)


def status_after(
    step: BatchStep, nit: Array, point: BatchPoint, progress: Progress, limits: Limits
) -> Array:
    status: Array = status_at(nit, point, progress, limits)
    may_fail = (status == RUNNING) | (status == int(Status.PRECISION_LIMIT))
    fails = may_fail & ignores_x(step, point.x, progress.f_start)
    return namespace(nit).where(fails, int(Status.SEARCH_FAILED), status)


def idle_after(step: BatchStep, old: BatchPoint, f_start: Array, has_bounds: bool) -> Array:
    """1 if the step from `old` was idle, and otherwise 0."""
    xp, may_be = namespace(old.x), may_be_idle(old.f, step.f_new, f_start, step.eps)

    def was_idle() -> Mask:
        g = zero_where(step.s == 0, old.g) if has_bounds else old.g
        holds: Mask = is_idle(step.sg - step.sy, dot(abs(g), abs(old.x)), step.eps)
        return holds

    return xp.astype(select_lazily(may_be, was_idle, may_be, old.x.shape[-1]), old.x.dtype)


def ignores_x(step: BatchStep, x: Array, f_start: Array) -> Mask:
    """Whether f still equals f(x₀) exactly, after a step over which the slopes show a clear fall.

    The search accepts such a step, because LS-4 treats a change of zero as rounding.
    """

    def falls() -> Mask:
        ss, xx = dot(step.s, step.s), dot(x, x)
        holds: Mask = is_a_clear_fall(step.f_new, step.sy, step.sg, ss, xx, step.eps)
        return holds

    is_unchanged = step.taken & (step.f_new == step.f_old) & (step.f_new == f_start)
    return select_lazily(is_unchanged, falls, is_unchanged, x.shape[-1])
