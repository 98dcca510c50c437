"""Algorithm 1, turned inside out: a run waits for the function's answer at the point `asked`.

It mirrors `method/loop.py`. Each member of a batch is at a stage of its own. At stage 0 it waits
for x₀ or for a trial of the search, and at stage i for the gradient that gives its product i.
`advanced` takes an answer to the members at one stage, and leaves the others as they are.
"""

import math

from .._result import Status
from .._runtime.array_types import Array
from .._runtime.arrays import namespace
from . import search
from .direction import Known, direction_of, next_vector, product_count, unit_and_length
from .lbfgs import BatchMemoryL, update_L
from .masks import if_any, nobody, select, settled
from .path import direction_L, free_gradient, pair_from, trial_from, trial_point
from .products import dot, norm, times, unit
from .ring import BatchStep
from .run_state import RunState, is_at, stages
from .search import TrialAnswer
from .stopping import RUNNING, BatchPoint, ignores_x, progress_after, status_at
from .update import BatchMemory, H_times, update


def told(run: RunState, f: Array, g: Array, only: int | None, overwrite: bool) -> RunState:
    """The run after each member has had its answer, or `only` those at one stage."""
    chosen = stages(run) if only is None else [only]
    for stage, mask in [(stage, is_at(run, stage)) for stage in chosen]:
        run = advanced(run, stage, mask, f, g, overwrite)
    return run


def advanced(
    run: RunState, stage: int, mask: Array, f: Array, g: Array, overwrite: bool
) -> RunState:
    """The run after the members of the mask, which are at this stage, have had their answer."""
    if nobody(mask):
        return run
    xp = namespace(g)
    run = after_product(run, mask, stage, g) if stage else after_trial(run, mask, f, g, overwrite)
    run = run._replace(nfev=xp.where(mask, run.nfev + 1, run.nfev))  # STOP-5
    if stage in stages(run)[-2:]:  # only these lead to a trial
        asked = trial_point(run)
        run = run._replace(
            asked=select(mask & (run.stage == 0), asked, run.asked) if run.escape else asked
        )
    return run if stage else within_the_limit(run)


def within_the_limit(run: RunState) -> RunState:
    """Products are begun only if there is room for them all, and for a trial.  STOP-3"""
    xp, room = namespace(run.nfev), run.limits.max_eval - run.nfev
    needed = xp.where(run.stage == 1, len(stages(run)), xp.ones_like(room)) if run.escape else 1
    status = xp.where((run.status == RUNNING) & (room < needed), int(Status.MAX_EVAL), run.status)
    return run._replace(status=status, asked=select(status == RUNNING, run.asked, run.point.x))


def after_trial(run: RunState, mask: Array, f: Array, g: Array, overwrite: bool) -> RunState:
    """Each member of the mask goes on with its search, or has come to the end of it.  RUN-2"""
    xp, trial = namespace(g), trial_from(run, f, g)
    is_acceptable, going_on = search.judged(run.search, trial)
    is_start = mask & (run.nfev == 0)
    is_step = settled(mask & ~is_start & is_acceptable)
    fails = settled(mask & ~is_start & ~is_step & search.has_failed(going_on, run.limits.eps))
    has_ended = is_start | is_step | fails

    def next_iteration(run: RunState) -> RunState:
        run = _moved(run, trial, g, is_start, is_step, overwrite)
        # A search that fails is tried again with an empty memory, unless it had one.  SAFE-2
        memory, gives_up = run.memory, fails & (run.memory.k == 0)
        run = run._replace(
            status=xp.where(gives_up, search.failure(going_on, run.status), run.status),
            memory=memory._replace(k=xp.where(fails, 0, memory.k)),
        )
        return with_direction(run, settled(has_ended & (run.status == RUNNING)))

    run = if_any(has_ended, next_iteration, run, g.shape[-1])
    return run._replace(search=select(mask & ~has_ended, going_on, run.search))


def with_direction(run: RunState, mask: Array) -> RunState:
    """The members of the mask begin a search, or in versions A and B ask for the first product."""
    if isinstance(run.memory, BatchMemoryL):
        return searching(run, mask, direction_L(run.memory, run))
    takes_products, Hg = mask & (run.memory.k > 0), H_times(run.memory, run.point.g)
    run = searching(run, mask & ~takes_products, Hg)
    distance = namespace(Hg).sqrt(run.limits.eps) * (1 + norm(run.point.x))  # DIR-5
    run = run._replace(
        p=select(takes_products, Hg, run.p), escape=run.escape._replace(distance=distance)
    )
    return awaiting_product(run, takes_products, 1, *unit_and_length(Hg))


def after_product(run: RunState, mask: Array, stage: int, g: Array) -> RunState:
    Aw, known = product_from(run, g)
    if stage < product_count(run.escape):
        escape, w, length = next_vector(run.escape, stage, Aw, known)
        run = run._replace(escape=select(mask, escape, run.escape))
        return awaiting_product(run, mask, stage + 1, w, length)
    p = direction_of(run.escape, Aw, known)
    return searching(run._replace(stage=namespace(g).where(mask, 0, run.stage)), mask, p)


def product_from(run: RunState, g: Array) -> tuple[Array, Known]:
    """Aw from the gradient at `asked`, eq. (35), and what it is used with."""
    known = Known(run.point.g, run.point.g_norm, run.p, run.limits.eps)
    return times(run.escape.length / run.escape.distance, g - known.g), known


def awaiting_product(run: RunState, mask: Array, stage: int, w: Array, length: Array) -> RunState:
    """The product is with `length` times the unit vector w.  DIR-5"""
    xp, x = namespace(w), run.point.x
    # If the length is not finite, then nor is the product, and the function is spared a NaN.
    asked = select(xp.isfinite(length), x + times(run.escape.distance, w), x)
    return run._replace(
        asked=select(mask, asked, run.asked),
        stage=xp.where(mask, stage, run.stage),
        escape=run.escape._replace(length=xp.where(mask, length, run.escape.length)),
    )


def searching(run: RunState, mask: Array, p: Array) -> RunState:
    """The members of the mask begin a search along p, or along −g if p will not do.  SAFE-2"""
    if nobody(mask):
        return run
    xp, memory, slope0 = namespace(p), run.memory, dot(run.point.g, p)
    restarts = settled(mask & ~((memory.k > 0) & (slope0 < 0) & (slope0 > -math.inf)))
    if not nobody(restarts):
        g = free_gradient(run)[0]
        g_norm = norm(g) if run.box else run.point.g_norm
        p = select(restarts, -unit(g, g_norm), p)  # DIR-1
        slope0 = xp.where(restarts, -g_norm, slope0)
    return run._replace(
        p=select(mask, p, run.p),
        search=select(mask, search.begun(slope0), run.search),
        memory=memory._replace(k=xp.where(restarts, 0, memory.k)),
    )


def _moved(
    run: RunState, trial: TrialAnswer, g: Array, is_start: Array, is_step: Array, overwrite: bool
) -> RunState:
    """The run with `asked` as its iterate, for the members that start or take a step."""
    xp, old, x, arrives = namespace(g), run.point, run.asked, is_start | is_step
    new = BatchPoint(x, trial.f, g, norm(run.box.projected(x, g) if run.box else g))
    step = BatchStep(*pair_from(run, trial, g), old.f, new.f, run.limits.eps, is_step)
    memory = updated(run.memory, step, overwrite)

    nit = xp.where(is_step, run.nit + 1, run.nit)
    progress = progress_after(run.progress, nit, new, is_start, is_step)
    is_finite = xp.isfinite(new.f) & xp.isfinite(trial.slope)  # as 0 times infinity is NaN
    contradicts = ignores_x(step, x, progress.f_start)
    status = status_at(nit, new, progress, run.limits, is_finite, contradicts)
    return run._replace(
        point=select(arrives, new, old),  # STOP-6
        memory=memory,
        progress=progress,
        status=xp.where(arrives, status, run.status),
        nit=nit,
    )


def updated(
    memory: BatchMemory | BatchMemoryL, step: BatchStep, overwrite: bool
) -> BatchMemory | BatchMemoryL:
    if isinstance(memory, BatchMemoryL):
        return update_L(memory, step, overwrite)
    return update(memory, step, overwrite)
