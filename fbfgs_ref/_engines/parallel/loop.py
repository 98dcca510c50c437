"""Algorithm 1, turned inside out: a run waits for the function's answer at the point `asked`.

It mirrors `method/loop.py`. Each member of a batch is at a stage of its own. At stage 0, it waits
for f and g at x₀ or at a trial of the search. At stage i, it waits for the gradient that gives its
i-th product with the Hessian. `after_stage` gives an answer to the members at one stage, and leaves
the others as they are.

The vectors g, p and w have the shape (..., n). f, lengths and masks have the shape (...).
"""

import math

from ..._libraries import Array, Mask, library_of, namespace
from ..._result import Status
from ..._runtime.arrays import epsilon_of
from ..._runtime.numbers import larger
from ...method.rules import difference_distance, is_descent
from ...method.stopping import status_at
from . import search
from .direction import (
    DirectionInputs,
    EscapeA,
    EscapeB,
    direction_of,
    next_vector,
    product_count,
    unit_and_length,
)
from .lbfgs import BatchMemoryL, update_L
from .masks import computed_once, is_known_empty, select
from .monitor import review, under_tolerances
from .path import after_a_wall, direction_L, free_gradient, pair_from, trial_from, trial_point
from .products import dot, norm, times, unit
from .ring import BatchStep
from .run_state import RUNNING, BatchPoint, RunState, is_at, stages
from .search import BatchSearch, TrialAnswer
from .update import BatchMemory, H_times, update


def after_answer(
    run: RunState, f: Array, g: Array, eps: float, only_stage: int | None, overwrite: bool
) -> RunState:
    """The run after every member has had its answer, or only the members at `only_stage`."""
    run = with_precision(run, eps)
    chosen = stages(run) if only_stage is None else [only_stage]
    for stage, mask in [(stage, is_at(run, stage)) for stage in chosen]:
        run = after_stage(run, stage, mask, f, g, overwrite)
    return run


def with_precision(run: RunState, eps: float) -> RunState:
    """The run that has been told an answer of this precision."""
    is_coarser = eps > epsilon_of(run.asked)
    return run._replace(eps=larger(run.eps, eps)) if is_coarser else run


def after_stage(
    run: RunState, stage: int, mask: Mask, f: Array, g: Array, overwrite: bool
) -> RunState:
    """The run after the members of the mask, which are at this stage, have had their answer.

    The others stay as they are.  BATCH-1, BATCH-2, BATCH-3
    """
    if is_known_empty(mask):
        return run
    xp = namespace(g)
    run = after_product(run, mask, stage, g) if stage else after_trial(run, mask, f, g, overwrite)
    run = run._replace(nfev=xp.where(mask, run.nfev + 1, run.nfev))  # STOP-5
    if stage in stages(run)[-2:]:  # only the last product and a trial can lead to a trial
        asked = trial_point(run)
        run = run._replace(
            asked=select(mask & (run.stage == 0), asked, run.asked) if run.escape else asked
        )
    return run if stage else enforce_max_eval(run)


def enforce_max_eval(run: RunState) -> RunState:
    """End the members that have too few calls left under `max_eval`.  STOP-3

    A member begins its products only if it has enough calls left for all of them and for a trial.
    """
    xp, room = namespace(run.nfev), run.limits.max_eval - run.nfev
    needed = xp.where(run.stage == 1, len(stages(run)), xp.ones_like(room)) if run.escape else 1
    status = xp.where((run.status == RUNNING) & (room < needed), int(Status.MAX_EVAL), run.status)
    return run._replace(status=status, asked=select(status == RUNNING, run.asked, run.point.x))


def after_trial(run: RunState, mask: Mask, f: Array, g: Array, overwrite: bool) -> RunState:
    """Judge the trial. Each member of the mask goes on with its search, or ends it.  RUN-2"""
    library, n, trial = library_of(g), g.shape[-1], trial_from(run, f, g)
    verdict, is_start = search.judge(run.search, trial), mask & (run.nfev == 0)
    is_step = computed_once(mask & ~is_start & verdict.is_accepted)
    is_refused = mask & ~(is_start | is_step)

    def after_a_refusal() -> tuple[BatchSearch, Array, Mask, Mask]:
        going_on, in_vain = search.narrowed(run.search, trial, verdict, is_refused)
        going_on = after_a_wall(run, trial, is_refused & (verdict.change == math.inf), going_on)
        fails, (x, f, _, _) = is_refused & search.has_failed(going_on, run.eps), run.point
        # A member gives up if its search has failed even with an empty memory.  SAFE-2
        failure = search.failure(going_on, library.xp.sqrt(dot(x, x)), f, run.eps)
        status = select(fails & (run.memory.k == 0), failure, run.status)
        return going_on, status, fails, in_vain

    as_it_is = run.search, run.status, is_refused, is_refused
    going_on, status, fails, in_vain = library.either(is_refused, after_a_refusal, as_it_is, n)
    patience, ending = review(run, trial, is_step, is_refused, in_vain)
    run = run._replace(search=going_on, status=status, patience=patience)
    has_ended = computed_once(is_start | is_step | fails)

    def next_iteration(run: RunState) -> RunState:
        run = _with_new_iterate(run, trial, g, is_start, is_step, overwrite)
        k = library.xp.where(fails, 0, run.memory.k)  # SAFE-2
        run = run._replace(memory=run.memory._replace(k=k))
        return with_direction(run, computed_once(has_ended & (run.status == RUNNING)))

    run = library.if_any(has_ended, next_iteration, run, n)
    run = run._replace(status=select(run.status == RUNNING, ending, run.status))
    return under_tolerances(run, is_start, is_step, trial.f_here)


def with_direction(run: RunState, mask: Mask) -> RunState:
    """The members of the mask begin a search, or in versions A and B ask for the first product."""
    if isinstance(run.memory, BatchMemoryL):
        return begin_search(run, mask, direction_L(run.memory, run))
    takes_products, Hg = mask & (run.memory.k > 0), H_times(run.memory, run.point.g)
    run = begin_search(run, mask & ~takes_products, Hg)
    distance = difference_distance(namespace(Hg).sqrt(run.eps), norm(run.point.x))
    assert isinstance(run.escape, (EscapeA, EscapeB))
    run = run._replace(
        p=select(takes_products, Hg, run.p), escape=run.escape._replace(distance=distance)
    )
    return ask_for_product(run, takes_products, 1, *unit_and_length(Hg))


def after_product(run: RunState, mask: Mask, stage: int, g: Array) -> RunState:
    """The members of the mask ask for their next product, or after the last begin a search."""
    assert isinstance(run.escape, (EscapeA, EscapeB))
    Aw, inputs = product_from(run, g)
    if stage == product_count(run.escape):
        p = direction_of(run.escape, Aw, inputs)
        return begin_search(run._replace(stage=namespace(g).where(mask, 0, run.stage)), mask, p)
    escape, w, length = next_vector(run.escape, stage, Aw, inputs)
    run = run._replace(escape=select(mask, escape, run.escape))
    return ask_for_product(run, mask, stage + 1, w, length)


def product_from(run: RunState, g: Array) -> tuple[Array, DirectionInputs]:
    """Aw from the gradient g at `asked`, eq. (35), and the direction's other inputs."""
    assert isinstance(run.escape, (EscapeA, EscapeB))
    inputs = DirectionInputs(run.point.g, run.point.g_norm, run.p)
    return times(run.escape.length / run.escape.distance, g - inputs.g), inputs


def ask_for_product(run: RunState, mask: Mask, stage: int, w: Array, length: Array) -> RunState:
    """The members of the mask ask for the gradient that gives A(length·w), where ‖w‖ = 1.  DIR-5"""
    assert isinstance(run.escape, (EscapeA, EscapeB))
    xp, x = namespace(w), run.point.x
    # If the length is not finite, the product will not be either. The run then asks for x itself,
    # so that the function is never called at a NaN.
    asked = select(xp.isfinite(length), x + times(run.escape.distance, w), x)
    return run._replace(
        asked=select(mask, asked, run.asked),
        stage=xp.where(mask, stage, run.stage),
        escape=run.escape._replace(length=xp.where(mask, length, run.escape.length)),
    )


def begin_search(run: RunState, mask: Mask, p: Array) -> RunState:
    """The members of the mask begin a search along p.

    A member whose memory is empty, or whose p does not have a finite downhill slope, searches along
    −g with an empty memory instead.  SAFE-2
    """
    if is_known_empty(mask):
        return run
    xp, memory, slope0 = namespace(p), run.memory, dot(run.point.g, p)
    restarts = computed_once(mask & ~((memory.k > 0) & is_descent(slope0)))
    if not is_known_empty(restarts):
        g = free_gradient(run)[0]
        g_norm = norm(g) if run.box else run.point.g_norm
        p = select(restarts, -unit(g, g_norm), p)  # DIR-1
        slope0 = xp.where(restarts, -g_norm, slope0)
    return run._replace(
        p=select(mask, p, run.p),
        search=select(mask, search.begin(slope0), run.search),
        memory=memory._replace(k=xp.where(restarts, 0, memory.k)),
    )


def _with_new_iterate(
    run: RunState, trial: TrialAnswer, g: Array, is_start: Mask, is_step: Mask, overwrite: bool
) -> RunState:
    """The run with `asked` as its iterate, for the members that start or take a step."""
    xp, old, x, arrives = namespace(g), run.point, run.asked, is_start | is_step
    g_norm = norm(run.box.projected(x, g) if run.box else g)
    if run.box:  # the slope gᵀp is finite only if all of g is, as 0 times infinity is NaN
        g_norm = xp.where(xp.isfinite(trial.slope), g_norm, math.inf)
    new = BatchPoint(x, trial.f, g, g_norm)
    step = BatchStep(*pair_from(run, trial, g), old.f, new.f, run.eps, is_step)
    memory = update_memory(run.memory, step, overwrite)

    nit = xp.where(is_step, run.nit + 1, run.nit)
    point = select(arrives, new, old)  # STOP-6
    progress = run.progress.after(nit, point.f, point.g_norm)
    progress = progress._replace(f_start=xp.where(is_start, new.f, progress.f_start))
    return run._replace(
        point=point,
        memory=memory,
        progress=progress,
        status=xp.where(arrives, status_at(nit, new, progress, run.limits), run.status),
        nit=nit,
    )


def update_memory(
    memory: BatchMemory | BatchMemoryL, step: BatchStep, overwrite: bool
) -> BatchMemory | BatchMemoryL:
    if isinstance(memory, BatchMemoryL):
        return update_L(memory, step, overwrite)
    return update(memory, step, overwrite)
