"""Taking a run to its end: by a Python loop, or by a loop that JAX compiles."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np

from .._runtime.array_types import Array
from .._runtime.arrays import namespace, on_device_of
from .._runtime.inputs import is_traced
from . import loop, tracing
from .arrays import library_of
from .masks import nobody
from .run_state import RunState, is_at, stages
from .stopping import RUNNING, BatchLimits

Evaluate = Callable[[RunState], tuple[Array, Array]]  # the function's answer at `run.asked`

# A read stalls a GPU, and a round that comes after a member's end does not change that member.
ROUNDS_TO_A_READ = 4


def finished(run: RunState, evaluate: Evaluate) -> RunState:
    """The run, once every member has ended. It may write over the storage of `run`."""
    is_batch = run.status.ndim > 0
    rounds = ROUNDS_TO_A_READ if is_batch and not _is_on_the_host(run.asked) else 1
    while not is_traced(run.status):
        if not _is_running(run):
            return run
        for _ in range(rounds):
            # Which call one problem needs next is not known here, so it is told at every stage.
            run = _round(run, evaluate) if is_batch else told(run, *evaluate(run), overwrite=True)
    return _finished_under_a_trace(run, evaluate)


def _finished_under_a_trace(run: RunState, evaluate: Evaluate) -> RunState:
    one_round = _round if run.status.ndim else _round_of_one
    limits, left_out = run.limits, BatchLimits(None, None, None, None)  # the loop need not carry them

    def step(run: RunState) -> RunState:
        return one_round(run._replace(limits=limits), evaluate)._replace(limits=left_out)

    run = tracing.while_loop(_is_running, step, run._replace(limits=left_out))
    return run._replace(limits=limits)


def told(run: RunState, f: Array, g: Array, overwrite: bool, stage: int | None = None) -> RunState:
    """The run after an answer for the members at one stage, or by default at any."""
    f, g = underivable(g, (f, g))
    with quietly(g):
        return compiled_for(g, loop.told, fixed=(3, 4))(run, f, g, stage, overwrite)


def quietly(x: Array) -> AbstractContextManager:
    """On x's device. NumPy would warn of each NaN in a member that is masked out."""
    has_devices = library_of(x) in ("torch", "cupy")  # the others may compute with NumPy
    return on_device_of(x) if has_devices else np.errstate(all="ignore")


def _round(run: RunState, evaluate: Evaluate) -> RunState:
    """One call for each stage. That takes a member through an iteration, or one more trial.

    So the dear work of a stage is done once for every such round, and not once for every call.
    """
    for stage in stages(run):
        if not nobody(is_at(run, stage)):
            run = told(run, *evaluate(run), overwrite=True, stage=stage)
    return run


def _round_of_one(run: RunState, evaluate: Evaluate) -> RunState:
    """The same under a trace, for one problem that is running. Each call is one that it needs."""
    jax, (*products, trial) = sys.modules["jax"], stages(run)

    def through(chosen: list[int], run: RunState) -> RunState:
        for stage in chosen:
            f, g = underivable(run.asked, evaluate(run))
            run = loop.advanced(run, stage, jax.numpy.asarray(True), f, g, overwrite=True)
        return run

    if products:
        run = tracing.once_if(run.stage > 0, partial(through, products), run)
    return through([trial], run)


def _is_running(run: RunState) -> Array:
    return namespace(run.status).any(run.status == RUNNING)


def _is_on_the_host(x: Array) -> bool:
    if is_traced(x):
        return False
    if library_of(x) == "jax":
        return all(device.platform == "cpu" for device in x.devices())
    return isinstance(x, np.ndarray) or getattr(x, "is_cpu", False)


def compiled_for(x: Array, function: Callable, fixed: tuple[int, ...] = ()) -> Callable:
    """JAX is far too slow one operation at a time, so there it is compiled in any loop.

    `fixed` has the places of the arguments that are not arrays.
    """
    return tracing.jitted(function, fixed) if library_of(x) == "jax" else function


def underivable(x: Array, tree: Any) -> Any:
    """The same arrays. If x is JAX's, to take a derivative through them is an error."""
    return tracing.underivable(tree) if library_of(x) == "jax" else tree
