"""Taking a run to its end: by a Python loop, or by a loop that is traced and compiled.

A *round* calls the function once for each stage, and gives each answer to the members at that
stage. It takes a member through an iteration, or through one more trial of its search. The costly
work of a stage is thus done once in a round, and not after every call.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

from ..._libraries import Array, Mask, library_of, namespace
from ...method.stopping import Limits
from . import arrays, loop
from .masks import is_known_empty
from .preconditioned import Preconditioner, redirected
from .run_state import RUNNING, RunState, is_at, stages


class Answer(NamedTuple):
    f: float | Array  # (...)
    g: Array  # (..., n)
    eps: float  # their precision
    M: Preconditioner | None = None  # the user's function, for the members that were asked


Evaluate = Callable[[RunState], Answer]  # it answers at the point `run.asked`
EvaluateRows = Callable[[tuple[Array, ...], RunState], Answer]  # it takes the members' data too
Show = Callable[[int], None] | None  # it is told how many members have ended

# Reading whether a batch has ended stalls a GPU, so it is done only after this many rounds. The
# extra rounds do no harm, as they leave a member that has ended unchanged.
ROUNDS_PER_READ = 4


def run_to_end(run: RunState, evaluate: Evaluate, show: Show = None) -> RunState:
    """The run, once every member has ended. It may write over the storage of `run`."""
    library, is_batch = library_of(run.asked), run.status.ndim > 0
    while not library.is_traced(run.status):
        if not (due := _stages_due(run)):
            return run
        if show:
            show(math.prod(run.status.shape) - count_running(run))
        run = after_rounds(run, evaluate) if is_batch else _round(run, evaluate, due)

    run = library.ready_for(run, lambda: evaluate(run)[:2])
    one_round = _round if is_batch else _round_of_one
    # The limits never change, so they are taken out of the state that the loop carries.
    limits, left_out = run.limits, cast(Limits, None)

    def step(run: RunState) -> RunState:
        return one_round(run._replace(limits=limits), evaluate)._replace(limits=left_out)

    run = library.traced_loop(_is_running, step, run._replace(limits=left_out))
    return run._replace(limits=limits)


def after_rounds(run: RunState, evaluate: Evaluate, rounds: int | None = None) -> RunState:
    """A batch after some rounds, which by default are as many as go between two reads."""
    library = library_of(run.asked)
    rounds = rounds or (1 if library.is_on_the_host(run.asked) else ROUNDS_PER_READ)
    if library.traces_loops and library.is_traced(run.status):
        return library.repeat(rounds, lambda _, run: _round(run, evaluate), run)
    for _ in range(rounds):
        run = _round(run, evaluate)
    return run


def count_running(run: RunState) -> int:
    xp = namespace(run.status)
    return int(xp.sum(xp.astype(run.status == RUNNING, xp.int32)))


def after_answer(
    run: RunState, answer: Answer, overwrite: bool, stage: int | None = None
) -> RunState:
    """The run after the answer has gone to the members at `stage`, or by default to all."""
    library, (f, g) = library_of(run.asked), _as_arrays(answer)
    with library.quiet():  # NumPy would warn of each NaN in a member that is masked out
        advance = library.compiled(loop.after_answer, static=(3, 4, 5))
        run = advance(library.ready_for(run, lambda: (f, g)), f, g, answer.eps, stage, overwrite)
        return redirected(run, answer.M)


def _as_arrays(answer: Answer) -> tuple[Array, Array]:
    f, g = answer.f, answer.g
    if isinstance(f, float):
        f = namespace(g).full((), f, dtype=g.dtype, device=arrays.place_of(g))
    return library_of(g).forbid_derivatives((arrays.cast(f, g), g))


def _stages_due(run: RunState) -> list[int]:
    """The stages of the next round, or none if every member has ended. It reads one number."""
    if run.status.ndim or not run.escape:
        return stages(run) if _is_running(run) else []
    stage = int(namespace(run.stage).where(run.status == RUNNING, run.stage, -1))
    return stages(run)[stages(run).index(stage) :] if stage >= 0 else []


def _round(run: RunState, evaluate: Evaluate, due: list[int] | None = None) -> RunState:
    for stage in due or stages(run):
        if not is_known_empty(is_at(run, stage)):
            run = after_answer(run, evaluate(run), overwrite=True, stage=stage)
    return run


def _round_of_one(run: RunState, evaluate: Evaluate) -> RunState:
    """A round for a single running problem, whose products may be skipped if they are not due."""
    library, (*products, trial) = library_of(run.asked), stages(run)

    def through(chosen: list[int], run: RunState, is_due: Mask) -> RunState:
        for stage in chosen:
            answer = evaluate(run)
            run = loop.with_precision(run, answer.eps)
            run = loop.after_stage(run, stage, is_due, *_as_arrays(answer), overwrite=True)
            run = redirected(run, answer.M)
        return run

    if products:
        run = library.once_if(run.stage > 0, partial(through, products), run)
    return through([trial], run, library.xp.asarray(0) == 0)


def _is_running(run: RunState) -> Mask:
    return namespace(run.status).any(run.status == RUNNING)
