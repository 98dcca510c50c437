"""Taking a run to its end: by a Python loop, or by a loop that JAX compiles."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from .._runtime.array_types import Array, Mask
from .._runtime.arrays import library_of, namespace, on_device_of
from .._runtime.inputs import is_traced
from . import loop, tracing
from .masks import is_known_empty
from .run_state import RunState, is_at, stages
from .stopping import RUNNING, BatchLimits

P = ParamSpec("P")
T = TypeVar("T")

# It gives f (...) and g (..., n) at the point `run.asked`.
Evaluate = Callable[[RunState], tuple[Array, Array]]

# Reading whether a batch has ended stalls a GPU, so it is done only after this many rounds. The
# extra rounds do no harm, as they leave a member that has ended unchanged.
ROUNDS_PER_READ = 4


def run_to_end(run: RunState, evaluate: Evaluate) -> RunState:
    """The run, once every member has ended. It may write over the storage of `run`."""
    is_batch = run.status.ndim > 0
    rounds = ROUNDS_PER_READ if is_batch and not _is_on_the_host(run.asked) else 1
    while not is_traced(run.status):
        if not _is_running(run):
            return run
        for _ in range(rounds):
            # The host does not know a single problem's stage, so every stage gets the answer.
            run = (
                _round(run, evaluate)
                if is_batch
                else after_answer(run, *evaluate(run), overwrite=True)
            )
    return _run_to_end_under_a_trace(run, evaluate)


def _run_to_end_under_a_trace(run: RunState, evaluate: Evaluate) -> RunState:
    one_round = _round if run.status.ndim else _round_of_one
    # The limits never change, so they are taken out of the state that the loop carries.
    limits, left_out = run.limits, cast(BatchLimits, None)

    def step(run: RunState) -> RunState:
        return one_round(run._replace(limits=limits), evaluate)._replace(limits=left_out)

    run = tracing.while_loop(_is_running, step, run._replace(limits=left_out))
    return run._replace(limits=limits)


def after_answer(
    run: RunState, f: Array, g: Array, overwrite: bool, stage: int | None = None
) -> RunState:
    """The run after the answer (f, g) has gone to the members at `stage`, or by default to all."""
    f, g = forbid_derivatives(g, (f, g))
    with computing_on(g):
        return compiled_for(g, loop.after_answer, static=(3, 4))(run, f, g, stage, overwrite)


def computing_on(x: Array) -> AbstractContextManager[object]:
    """A context that computes on x's device, without NumPy's floating-point warnings.

    NumPy would otherwise warn of each NaN in a member that is masked out.
    """
    has_devices = library_of(x) in ("torch", "cupy")  # the others may compute with NumPy
    return on_device_of(x) if has_devices else np.errstate(all="ignore")


def _round(run: RunState, evaluate: Evaluate) -> RunState:
    """Call the function once for each stage, and give each answer to the members at that stage.

    A round takes a member through an iteration, or through one more trial of its search. The costly
    work of a stage is thus done once in a round, and not after every call.
    """
    for stage in stages(run):
        if not is_known_empty(is_at(run, stage)):
            run = after_answer(run, *evaluate(run), overwrite=True, stage=stage)
    return run


def _round_of_one(run: RunState, evaluate: Evaluate) -> RunState:
    """A round for a single running problem under a JAX trace. It makes no needless call."""
    jax, (*products, trial) = sys.modules["jax"], stages(run)

    def through(chosen: list[int], run: RunState) -> RunState:
        for stage in chosen:
            f, g = forbid_derivatives(run.asked, evaluate(run))
            run = loop.after_stage(run, stage, jax.numpy.asarray(True), f, g, overwrite=True)
        return run

    if products:
        run = tracing.once_if(run.stage > 0, partial(through, products), run)
    return through([trial], run)


def _is_running(run: RunState) -> Mask:
    return namespace(run.status).any(run.status == RUNNING)


def _is_on_the_host(x: Any) -> bool:
    if is_traced(x):
        return False
    if library_of(x) == "jax":
        return all(device.platform == "cpu" for device in x.devices())
    return isinstance(x, np.ndarray) or getattr(x, "is_cpu", False)


def compiled_for(
    x: Array, function: Callable[P, T], static: tuple[int, ...] = ()
) -> Callable[P, T]:
    """The function, compiled if x is a JAX array, as JAX is far too slow one operation at a time.

    `static` has the positions of the arguments that are not arrays.
    """
    return tracing.jitted(function, static) if library_of(x) == "jax" else function


def forbid_derivatives(x: Array, tree: T) -> T:
    """The same arrays. If x is a JAX array, taking a derivative through them raises an error."""
    return tracing.forbid_derivatives(tree) if library_of(x) == "jax" else tree
