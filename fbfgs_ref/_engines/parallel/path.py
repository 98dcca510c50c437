"""The path of a search, which is a straight line unless bounds bend it.

It mirrors `_extensions/bounds.py`. The vectors x, g, p, s and y have the shape (..., n), and f and
the inner products have the shape (...).
"""

from ..._extensions.bounds import clear_of, held, is_a_wall, kept_inside, zero_where
from ..._front.box import Box
from ..._libraries import Array, Mask, namespace
from .lbfgs import BatchMemoryL, minus_H_times
from .masks import is_known_empty, select
from .products import dot, times
from .run_state import RunState, version_of
from .search import BatchSearch, TrialAnswer


def trial_from(run: RunState, f: Array, g: Array) -> TrialAnswer:
    """What the search needs to judge the answer (f, g) at the point `run.asked`."""
    here, baseline = run.point, (run.point.f, run.progress.f_start, run.eps)
    if not run.box:
        return TrialAnswer(f, dot(g, run.p), *baseline)
    unclipped, (lower, upper) = here.x + times(run.search.tau, run.p), _path(run.box, run)
    is_clipped = (unclipped < lower) | (unclipped > upper)
    bend = namespace(g).any(is_clipped, axis=-1), dot(here.g, run.asked - here.x)
    return TrialAnswer(f, dot(g, zero_where(is_clipped, run.p)), *baseline, bend)  # BOX-4


def trial_point(run: RunState) -> Array:
    x = run.point.x + times(run.search.tau, run.p)
    return _path(run.box, run).clip(x) if run.box else x  # BOX-1


def after_a_wall(
    run: RunState, trial: TrialAnswer, mask: Mask, going_on: BatchSearch
) -> BatchSearch:
    """The search that goes on. The mask marks the refused trials that were not finite.

    If a bound may be the reason, "auto" makes the trial again, on a path that keeps clear of it.
    """
    if not run.box or is_known_empty(mask):
        return going_on
    is_new = mask & (going_on.met_a_wall == 0) & is_a_wall(run.box, run.point.x, run.asked, trial.f)
    going_on = select(is_new, run.search, going_on) if version_of(run) == "auto" else going_on
    return going_on._replace(met_a_wall=namespace(mask).where(is_new, 1.0, going_on.met_a_wall))


def _path(box: Box, run: RunState) -> Box:
    """The box into which a trial is clipped."""
    if version_of(run) != "auto" or is_known_empty(keeps_clear := run.search.met_a_wall > 0):
        return box
    return select(keeps_clear, clear_of(box, run.point.x), box)


def direction_L(memory: BatchMemoryL, run: RunState) -> Array:
    """The direction p of version L.  BOX-3"""
    g, is_held = free_gradient(run)
    return kept_inside(run.box, run.point.x, minus_H_times(memory, g), is_held)


def free_gradient(run: RunState) -> tuple[Array, Mask | None]:
    """g with 0 for each variable that is held at a bound, and the mask (..., n) of those."""
    if not run.box:
        return run.point.g, None
    is_held = held(run.box, run.point.x, run.point.g)
    return zero_where(is_held, run.point.g), is_held


def pair_from(run: RunState, trial: TrialAnswer, g: Array) -> tuple[Array, Array, Array, Array]:
    """s, y, sᵀy and sᵀg. With no bounds s is τp, so both products follow from the slopes."""
    y, tau = g - run.point.g, run.search.tau
    if not run.box:
        return times(tau, run.p), y, tau * (trial.slope - run.search.slope0), tau * trial.slope
    s = run.asked - run.point.x
    y = zero_where(s == 0, y)  # BOX-5
    return s, y, dot(s, y), dot(s, g)
