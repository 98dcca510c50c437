"""`minimize`, and the three functions that it is built from: `init`, `step` and `resume`."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

from ._extensions.monitor import monitor_from, review
from ._memory import ReusableMemory
from ._result import Record, Result, Status
from ._runtime import host
from ._runtime.arrays import namespace, on_device_of
from ._runtime.box import box_for, warn_of_pairs
from ._runtime.compiler import untraced
from ._runtime.inputs import require_function
from ._runtime.objective import Functions
from ._runtime.structure import structured
from ._settings import Settings, version_or_default
from ._state import State, UserInputs
from ._versions import setup_for
from .method import loop


@untraced
def minimize(
    fun: Callable[..., Any],
    x0: Any,
    *,
    jac: Callable[..., Any] | bool | None = None,
    args: tuple[Any, ...] = (),
    bounds: Any = None,
    version: str | None = None,
    m: int = Settings.m,
    gtol: float = Settings.gtol,
    max_iter: int | None = Settings.max_iter,
    max_eval: int | None = Settings.max_eval,
    hessp: Callable[..., Any] | None = None,
    reorder: bool = False,
    secant_fit: bool = False,
    callback: Callable[[State], object] | None = None,
    progress: bool = False,
    history: bool = False,
) -> Result:
    """Minimise a smooth function by Fast-BFGS, in x0's array library and on its device.

    Args:
        fun: `fun(x, *args)` gives f, or (f, ∇f) if `jac=True`. It must not write to x.
        x0: The start: an array of any shape, or nested dicts, lists and tuples of arrays, or a JAX
            pytree. `fun` sees that form, and x comes back in it.
        jac: True, or a function `jac(x, *args)`, or None for autodiff on torch and JAX.
        args: Further arguments for `fun`, `jac` and `hessp`.
        bounds: (lower, upper), each a number, or like x0, or None.
        version: "A" and "B" are the paper's, and take 4 and 2 extra gradients a step. The others
            take none. "C" is this project's own. "L" is an improved L-BFGS, and not Fast-BFGS.
            Pick "auto" if you just want the minimum: it builds on "L", and its iterates may
            improve between releases. The default is "B", or "L" if there are bounds.
        m: How many steps the memory holds.
        gtol: The run succeeds when ‖∇f‖₂ < gtol. With bounds, the projected gradient is used.
        max_iter: The most iterations, or None.
        max_eval: The most calls of `fun`, and of `jac`, or None. It is never exceeded.
        hessp: `hessp(x, w, *args)` gives ∇²f(x)·w, in place of a difference of gradients.
        reorder: When the memory is full, drop the step that is nearest to the span of the others,
            and not the oldest (the paper's §3.2).
        secant_fit: Constrain the fit t so that H̃y = s always holds.
        callback: Called with the `State` after each iteration. It may raise StopIteration to end
            the run.
        progress: Print a line to standard error about once a second.
        history: Keep f, ‖∇f‖₂ and the counts of every iterate in `Result.history`.
    """
    options: dict[str, Any] = {"version": version, "m": m, "gtol": gtol}
    options |= {"max_iter": max_iter, "max_eval": max_eval}
    options |= {"reorder": reorder, "secant_fit": secant_fit}
    require_function("callback", callback)
    return resume(
        init(fun, x0, jac=jac, args=args, hessp=hessp, bounds=bounds, **options),
        callback=callback,
        progress=progress,
        history=history,
    )


@untraced
def init(
    fun: Callable[..., Any],
    x0: Any,
    *,
    jac: Callable[..., Any] | bool | None = None,
    args: tuple[Any, ...] = (),
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    version: str | None = None,
    memory: ReusableMemory | None = None,
    **options: Any,
) -> State:
    """Evaluate the function at x0, and return the first state, to pass to `step` or `resume`.

    The arguments are those of `minimize`, and `options` are its m, gtol, max_iter, max_eval,
    reorder and secant_fit. Pass an earlier state's `memory` to start with the curvature information
    from that run.
    """
    settings = Settings(version_or_default(version, bounds), **options)
    functions, (structure, x) = Functions(fun, jac, hessp, args), structured(x0)
    with on_device_of(x):
        box = structure.box(bounds, x) if structure else box_for(bounds, x)
        warn_of_pairs(bounds, math.prod(x.shape))
        setup = setup_for(settings, functions, structure, box, x)
    with host.quiet(), on_device_of(x):
        x = namespace(x).reshape(x, (-1,))
        if memory:
            memory.require_compatible(settings, x)
        first = loop.start(setup, x)
        if memory:
            first = first._replace(memory=memory.writable().at(first.point.g))
    return State(
        UserInputs(settings, functions, structure), setup, first, monitor_from(setup, first)
    )


@untraced
def step(state: State) -> State:
    """One iteration. A state that is `done` comes back as it is.

    `state` stays valid if the objective raises or the user interrupts. Once the returned state
    has been stepped in turn, stepping `state` again may raise `StaleStateError`.
    """
    return take_step(state)


def take_step(state: State) -> State:
    """`step` without the `untraced` wrapper, for a loop that is itself inside such a wrapper."""
    if state.done:
        return state
    setup, old = state.setup, state.iterate
    with host.quiet(), on_device_of(old.point.x):
        new, monitor = review(setup, state.monitor, old.point, loop.iteration(setup, old))
    return State(state.inputs, setup, new, monitor)


def resume(
    state: State,
    *,
    callback: Callable[[State], object] | None = None,
    progress: bool = False,
    history: bool = False,
) -> Result:
    """Step from `state` until the run ends. The arguments are those of `minimize`."""
    handed_over = [state]
    # The state is passed in a list that the callee empties. Otherwise this frame would keep the
    # first x and g in memory until the run ends.
    del state
    return _resumed(handed_over, callback, progress, history)


@untraced
def _resumed(
    handed_over: list[State],
    callback: Callable[[State], object] | None,
    progress: bool,
    history: bool,
) -> Result:
    records = [_record(handed_over[0])] if history else None
    state = step_until_done(handed_over.pop(), callback, progress, records)
    return Result(
        x=state.x,
        fun=state.fun,
        jac=state.jac,
        gradient_norm=state.gradient_norm,
        status=state.status,
        message=state.message,
        nit=state.nit,
        nfev=state.nfev,
        njev=state.njev,
        nhev=state.nhev,
        history=records,
    )


def step_until_done(
    state: State,
    callback: Callable[[State], object] | None,
    progress: bool,
    records: list[Record] | None = None,
) -> State:
    """Step until the run ends. Each new iterate is added to `records` and given to the callback."""
    next_report = time.monotonic()
    while not state.done:
        if progress and time.monotonic() >= next_report:
            next_report = time.monotonic() + 1
            _report(state)
        nit, state = state.nit, take_step(state)
        if state.nit == nit:
            break
        if records is not None:
            records.append(_record(state))
        try:
            if callback is not None:
                callback(state)
        except StopIteration:
            state = state if state.done else state.ended(Status.CALLBACK)
    if progress:
        _report(state, state.message)
    return state


def _record(state: State) -> Record:
    return Record(state.nit, state.fun, state.gradient_norm, state.nfev, state.njev)


def _report(state: State, note: str = "") -> None:
    line = (
        f"nit {state.nit:6}  f {state.fun: .9e}  |g| {state.gradient_norm:.2e}  nfev {state.nfev}"
    )
    print(f"{line}  {note}".rstrip(), file=sys.stderr, flush=True)
