"""Ending a member that can do no more. It mirrors `_extensions/monitor.py`, and seeks no cause.

The vectors x, g and s have the shape (..., n). All else has the shape (...).
"""

import math

from ..._extensions.bounds import zero_where
from ..._extensions.patience import Patience, is_idle, may_be_idle
from ..._extensions.rules import is_a_clear_fall
from ..._extensions.tolerances import status_under
from ..._libraries import Array, Mask, library_of, namespace
from ..._result import Status
from ..._runtime.numbers import first_that_holds
from .arrays import cast, indicator
from .masks import select, select_lazily
from .products import dot, unit
from .run_state import RUNNING, RunState, stages
from .search import TrialAnswer


def review(
    run: RunState, trial: TrialAnswer, is_step: Mask, is_refused: Mask, in_vain: Mask
) -> tuple[Patience, Array]:
    """The patience after a trial, and a status that may end the member.  STOP-4

    `run` is from before the step. `in_vain` marks some refused trials, as `narrowed` explains.
    """
    library, old, f, search = library_of(run.asked), run.point, trial.f, run.search
    xp, was_idle = library.xp, run.patience.idle
    may_be = is_step & may_be_idle(old.f, f, trial.f_start, run.eps)

    def in_trouble() -> tuple[Patience, Array]:
        s, sg = run.asked - old.x, search.tau * trial.slope
        before = trial.bend[1] if trial.bend else search.tau * search.slope0  # sᵀg before the step
        g = zero_where(s == 0, old.g) if run.box else old.g
        idle = may_be & is_idle(before, xp.sum(abs(g * old.x), axis=-1), run.eps)
        patience = run.patience.after(run.progress, xp.where(is_step, indicator(idle, f), was_idle))
        calls = xp.where(in_vain, 1.0, xp.where(is_step | is_refused, was_idle, 0.0))
        if run.escape:  # a search's first trial is charged for the products that came before it
            calls = xp.where(search.trials == 0, len(stages(run)) * calls, calls)
        patience = patience.wasting(calls)
        has_run_out = patience.has_run_out(cast(run.nfev, f), run.progress, run.limits.gtol)
        # LS-4 treats an unchanged f as rounding, so the search accepts an f that ignores x.
        falls = is_a_clear_fall(f, sg - before, sg, dot(s, s), dot(run.asked, run.asked), run.eps)
        return patience, first_that_holds(
            (is_step & (f == old.f) & (f == trial.f_start) & falls, Status.SEARCH_FAILED),
            ((idle | is_refused) & has_run_out, Status.PRECISION_LIMIT),
            otherwise=Status.RUNNING,
        )

    is_suspect = may_be | in_vain | (was_idle + run.patience.wasted > 0)
    as_it_is = run.patience, xp.full_like(run.status, RUNNING)
    return library.either(is_suspect, in_trouble, as_it_is, old.x.shape[-1])


def under_tolerances(run: RunState, is_start: Mask, is_step: Mask, f_old: Array) -> RunState:
    """End with success each member whose new iterate meets a rule that the user has added."""
    if not run.tolerances:
        return run
    (x, f, g, g_norm), norm, xp = run.point, run.tolerances.norm, namespace(f_old)

    def in_another_norm() -> Array:
        entries = abs(run.box.projected(x, g) if run.box else g)
        largest = xp.max(entries, axis=-1)

        def in_a_finite_one() -> Array:
            total = xp.sum(unit(entries, largest) ** norm[..., None], axis=-1)
            return largest * xp.pow(total, 1 / norm)

        return select_lazily(norm < math.inf, in_a_finite_one, largest, x.shape[-1])

    size = select_lazily(norm != 2, in_another_norm, g_norm, x.shape[-1])
    tolerances = run.tolerances._replace(g_start=xp.where(is_start, size, run.tolerances.g_start))
    status = status_under(tolerances, run.status, size, f_old, f)
    return run._replace(
        tolerances=tolerances, status=select(is_start | is_step, status, run.status)
    )
