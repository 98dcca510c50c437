"""When a run that can do no more gives up. Both engines use this, as they do `rules.py`.  STOP-4

At the limit of precision, or at a kink, chance gives a new lowest f or ‖g‖ now and then, so the
test in `method/stopping.py` may wait for thousands of calls. A smooth problem can be just as slow,
and yet be solved. So we count only the calls that are seen to be wasted.
"""

from typing import Any, NamedTuple

from .._libraries import Holds, Number
from .._runtime.numbers import larger, where
from ..method.rules import is_lost
from ..method.stopping import Progress


class Patience(NamedTuple):
    """The waste is forgiven if the run goes on to halve ‖g‖, or to gain 1% of what is at stake."""

    f_goal: Any = 0.0
    g_goal: Any = 0.0
    wasted: Any = 0.0  # calls
    idle: Any = 0.0  # 1 if the last step was idle, and else 0. The calls that follow it are wasted

    def after(self, progress: Progress, idle: Any) -> "Patience":
        f, g_norm = progress.lowest_f, progress.lowest_g_norm
        gains = (self.wasted == 0) | (f < self.f_goal) | (g_norm < self.g_goal)
        return Patience(
            where(gains, f - 0.01 * at_stake(progress.f_start, f), self.f_goal),
            where(gains, g_norm / 2, self.g_goal),
            where(gains, 0.0, self.wasted),
            idle,
        )

    def wasting(self, calls: Any) -> "Patience":
        return Patience(self.f_goal, self.g_goal, self.wasted + calls, self.idle)

    def has_run_out(self, calls: Any, progress: Progress, gtol: Any) -> Holds:
        """Whether too many of the calls so far were wasted.

        A run may waste more the longer it has been useful. At a kink f may go on falling, and near
        gtol luck may yet reach it.
        """
        useful, nearness = calls - self.wasted, gtol / progress.lowest_g_norm
        usual = where(self.idle > 0, 20 + 0.75 * useful, 100 + useful / 8)
        return self.wasted > usual + 3 * useful * nearness


def at_stake(f_start: Number, f: Number) -> Number:
    """An estimate of how much f might still fall. If the minimum is 0, f can fall by |f|."""
    so_far = f_start - f
    return larger(where(abs(f) < so_far, abs(f), so_far), 1e-7 * so_far)


def may_be_idle(f_old: Number, f: Number, f_start: Number, eps: Number) -> Holds:
    """Whether rounding could explain a step's change in f. If not, the run is making progress."""
    return is_lost(f - f_old, larger(abs(f), abs(f_start)), eps)


def is_idle(sg: Number, gx: Number, eps: Number) -> Holds:
    """Whether such a step promised no more than a move of each variable by two rounding errors.

    With the gradient g before the step, `sg` is sᵀg, and `gx` is Σ|gᵢxᵢ| over the free variables.
    """
    return -sg <= 2 * eps * gx
