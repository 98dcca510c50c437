"""`minimize`, and the three functions that it is built from: `init`, `step` and `resume`."""

import sys
import time
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from ..._extensions.monitor import Monitor, review, under_tolerances, window_from
from ..._extensions.preconditioned import NotPositiveDefinite
from ..._extensions.tolerances import size_at, tolerances_of
from ..._front.errors import describe, require_function
from ..._front.function import Functions
from ..._front.settings import Settings
from ..._front.start import read_call
from ..._libraries import StoppedElsewhere, computing_on, library_of, untraced
from ..._result import Record, Result, Status
from ..._runtime import host
from ...method import loop
from .memory import ReusableMemory
from .state import State, UserInputs
from .versions import setup_for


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
    norm: float = Settings.norm,
    rtol: float | None = None,
    ftol: float | None = None,
    preconditioner: Any = None,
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
        bounds: (lower, upper), each None, a number, or an array that broadcasts to x0.
        version: "A" and "B" are the paper's, and take 4 and 2 extra gradients a step. The others
            take none. "C" is this project's own. "L" is an improved L-BFGS, and not Fast-BFGS.
            Pick "auto" if you just want the minimum: it builds on "L", and its iterates may
            improve between releases. The default is "B", or "L" if there are bounds.
        m: How many steps the memory holds.
        gtol: The run succeeds when ‖∇f‖₂ < gtol. With bounds, the projected gradient is used.
        norm: The norm in which `gtol` and `rtol` measure the gradient, such as `math.inf`.
        rtol: The run also succeeds when ‖∇f‖ is at most this fraction of its value at x0.
        ftol: The run also succeeds when a step lowers f by at most `ftol·max(|f|, 1)`.
        preconditioner: For "auto", which it makes the default: `preconditioner(v, *args)` gives
            about A⁻¹v, for the Hessian A. It may also be a SciPy `LinearOperator`, or positive
            weights in x0's form that multiply v. Its scale does not matter.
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
    options |= {"norm": norm, "rtol": rtol, "ftol": ftol, "preconditioner": preconditioner}
    options |= {"reorder": reorder, "secant_fit": secant_fit}
    options |= {"jac": jac, "args": args, "hessp": hessp, "bounds": bounds}
    require_function("callback", callback)
    records: list[Record] | None = [] if history else None
    # No name here holds the first state, so its vectors are freed after a step.
    return _result(step_until_done(init(fun, x0, **options), callback, progress, records), records)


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
    preconditioner: Any = None,
    memory: ReusableMemory | None = None,
    **options: Any,
) -> State:
    """Evaluate the function at x0, and return the first state, to pass to `step` or `resume`.

    The arguments are those of `minimize`, and `options` are its m, gtol, norm, rtol, ftol,
    max_iter, max_eval, reorder and secant_fit. Pass an earlier state's `memory` to start with the
    curvature information from that run.
    """
    start = read_call(x0, bounds, options | {"version": version}, preconditioner, reads=True)
    functions, x, settings = (
        Functions(fun, jac, hessp, args, preconditioner),
        start.x,
        start.settings,
    )
    setup = setup_for(start, functions)
    with host.quiet(), computing_on(x):
        if memory:
            memory.require_compatible(settings, x)
        first = loop.start(setup, x)
        if memory:
            first = first._replace(memory=memory.writable().at(first.point.g))
        monitor = Monitor(window_from(setup.objective.njev, first.progress))
        if settings.has_tolerances:
            tolerances = tolerances_of(settings, size_at(first.point, start.box, settings.norm))
            first, monitor = under_tolerances(setup, first, monitor._replace(tolerances=tolerances))
        names_a_version = version is not None or preconditioner is not None
        inputs = UserInputs(settings, functions, start.layout, start.weights, names_a_version)
        return State(inputs, setup, first, monitor)


@untraced
def step(state: State) -> State:
    """One iteration. A state that is `done` comes back as it is.

    `state` stays valid if the objective raises or the user interrupts. Once the returned state
    has been stepped in turn, stepping `state` again may raise `StaleStateError`.
    """
    require_state("step", state)
    return take_step(state)


def take_step(state: State) -> State:
    """`step` without the `untraced` wrapper, for a loop that is itself inside such a wrapper."""
    if state.done:
        return state
    setup, old = state.setup, state.iterate
    with host.quiet(), computing_on(old.point.x):
        try:
            njev, new = setup.objective.njev, loop.iteration(setup, old)
            new, monitor = review(setup, state.monitor, old.point, new, setup.objective.njev - njev)
        except NotPositiveDefinite:
            return state.ended(Status.BAD_PRECONDITIONER)
        if monitor.tolerances and new.nit > old.nit:
            new, monitor = under_tolerances(setup, new, monitor, old.point.f)
    return State(state.inputs, setup, new, monitor)


@untraced
def resume(
    state: State,
    *,
    callback: Callable[[State], object] | None = None,
    progress: bool = False,
    history: bool = False,
) -> Result:
    """Step from `state` until the run ends. The arguments are those of `minimize`."""
    require_state("resume", state)
    require_function("callback", callback)
    records: list[Record] | None = [] if history else None
    return _result(step_until_done(state, callback, progress, records), records)


def _result(state: State, records: list[Record] | None) -> Result:
    names = (field.name for field in fields(Result) if field.name != "history")
    return Result(**{name: getattr(state, name) for name in names}, history=records)


def step_until_done(
    state: State,
    callback: Callable[[State], object] | None,
    progress: bool,
    records: list[Record] | None = None,
) -> State:
    """Step until the run ends. Each iterate joins `records`, and the callback gets each new one."""
    next_report = time.monotonic()
    if records is not None:
        records.append(_record(state))
    while not state.done:
        if progress and time.monotonic() >= next_report:
            next_report = time.monotonic() + 1
            _report(state)
        try:
            nit, state = state.nit, take_step(state)
        except StoppedElsewhere:
            state = state.ended(Status.CALLBACK)
            break
        if state.nit == nit:
            break
        if records is not None:
            records.append(_record(state))
        if callback is not None:
            state = _after_callback(state, callback)
    if progress:
        _report(state, state.message)
    return state


def _after_callback(state: State, callback: Callable[[State], object]) -> State:
    x = state.iterate.point.x
    with library_of(x).together(x):
        try:
            callback(state)
        except StopIteration:
            if not state.done:
                library_of(x).announce_a_stop(x)
                return state.ended(Status.CALLBACK)
    return state


def require_state(function: str, state: Any) -> None:
    if not isinstance(state, State):
        raise TypeError(
            f"{function} takes a State, from init, step or a callback, got {describe(state)}. "
            "To go on from a Result, start a new run at its x. For a state of the parallel form, "
            f"use parallel.{'save' if function == 'save' else 'tell'}"
        )


def _record(state: State) -> Record:
    return Record(state.nit, state.fun, state.gradient_norm, state.nfev, state.njev)


def _report(state: State, note: str = "") -> None:
    line = (
        f"nit {state.nit:6}  f {state.fun: .9e}  |g| {state.gradient_norm:.2e}  nfev {state.nfev}"
    )
    print(f"{line}  {note}".rstrip(), file=sys.stderr, flush=True)
