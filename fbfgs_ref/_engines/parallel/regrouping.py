"""`take` and `join`, with which users drop, reorder and add the members of a state."""

from collections.abc import Iterable
from typing import Any

from ..._front.box import Box
from ..._front.errors import describe
from ..._front.members import read_index
from ..._libraries import computing_on, library_of, namespace
from .arrays import zeros_from
from .members import joined, mapped, taken
from .run_state import RunState, version_of
from .state import State, require_state, state_of


def take(state: State, index: Any) -> State:
    """The state of some members of a batch, in storage of its own. Each goes on as it would have.

    Args:
        state: A state that was begun with `batch=True`.
        index: The members' positions in any order, or a mask of them, or a slice. A single
            integer gives that member as a problem with no batch. Under `jax.jit`, the positions
            may be traced.
    """
    _require_a_batch("take", state)
    with computing_on(state.status):
        positions = read_index(index, state.status)
        run = taken(state.run, namespace(positions).reshape(positions, (-1,)))
        run = run if positions.ndim else mapped(lambda array: array[0, ...], run)
        return state_of(run, state.form)


def join(states: Iterable[State]) -> State:
    """One state with the members of all these batches, in their order.

    They must agree in their version, m, library, device and form of x, and in whether they have
    bounds. The values of their bounds and limits may differ.
    """
    if isinstance(states, State) or not isinstance(states, Iterable):
        raise TypeError(f"parallel.join takes a list of states, got {describe(states)}")
    if not (states := list(states)):
        raise ValueError("parallel.join needs at least one state")
    for state in states:
        _require_a_batch("join", state)
        ours, theirs = _traits(states[0]), _traits(state)
        if differences := [name for name in ours if ours[name] != theirs[name]]:
            raise ValueError(f"cannot join states that differ in {' and '.join(differences)}")
        if not library_of(state.status).same_device(state.status, states[0].status):
            raise ValueError("cannot join states that are on different devices")
    with computing_on(states[0].status):
        runs = [state.run for state in states]
        if len({tuple(side.shape[1] for side in run.box) for run in runs}) > 1:
            runs = [_with_a_bound_for_each_variable(run) for run in runs]
        return state_of(joined(runs), states[0].form)


def _require_a_batch(function: str, state: Any) -> None:
    require_state(function, state)
    if not state.status.ndim:
        raise ValueError(f"parallel.{function} needs a batch: pass batch=True to parallel.init")


def _traits(state: State) -> dict[str, object]:
    run = state.run
    return {
        "their library": library_of(run.status),
        "the shape, dtype or containers of x": state.layout,
        "their version": version_of(run),
        "m": run.memory.S.shape[-2],
        "whether they have bounds": bool(run.box),
        "whether they have a norm, rtol or ftol": bool(run.tolerances),
        "their preconditioner": (
            bool(run.weights),
            state.preconditioner if callable(state.preconditioner) else id(state.preconditioner),
        ),
    }


def _with_a_bound_for_each_variable(run: RunState) -> RunState:
    return run._replace(box=Box(*(side + zeros_from(run.asked) for side in run.box)))
