"""The path of a search, which is a straight line unless bounds bend it.

It mirrors `extensions/bounds.py`.
"""

from .._extensions.bounds import held, points_out, zero_where
from .._runtime.array_types import Array
from .._runtime.arrays import namespace
from .lbfgs import BatchMemoryL, minus_H_times
from .products import dot, times
from .run_state import RunState
from .search import TrialAnswer


def trial_from(run: RunState, f: Array, g: Array) -> TrialAnswer:
    here, known = run.point, (run.point.f, run.progress.f_start, run.limits.eps)
    if not run.box:
        return TrialAnswer(f, dot(g, run.p), *known)
    unclipped = here.x + times(run.search.tau, run.p)
    is_clipped = (unclipped < run.box.lower) | (unclipped > run.box.upper)
    bend = namespace(g).any(is_clipped, axis=-1), dot(here.g, run.asked - here.x)
    return TrialAnswer(f, dot(g, zero_where(is_clipped, run.p)), *known, bend)  # BOX-4


def trial_point(run: RunState) -> Array:
    x = run.point.x + times(run.search.tau, run.p)
    return run.box.clip(x) if run.box else x  # BOX-1


def direction_L(memory: BatchMemoryL, run: RunState) -> Array:
    """BOX-3"""
    g, is_held = free_gradient(run)
    p = minus_H_times(memory, g)
    return zero_where(is_held | points_out(run.box, run.point.x, p), p) if run.box else p


def free_gradient(run: RunState) -> tuple[Array, Array]:
    """g with the held entries set to 0, and which those are."""
    if not run.box:
        return run.point.g, None
    is_held = held(run.box, run.point.x, run.point.g)
    return zero_where(is_held, run.point.g), is_held


def pair_from(run: RunState, trial: TrialAnswer, g: Array) -> tuple[Array, Array, Array, Array]:
    """s, y, sᵀy and sᵀg. With no bounds, s is τp, and the slopes have given both products."""
    y, tau = g - run.point.g, run.search.tau
    if not run.box:
        return times(tau, run.p), y, tau * (trial.slope - run.search.slope0), tau * trial.slope
    s = run.asked - run.point.x
    y = zero_where(s == 0, y)  # BOX-5
    return s, y, dot(s, y), dot(s, g)
