"""The public functions of the parallel form: `minimize`, and `init`, `ask` and `tell`."""

import math
import operator
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from ..._front.box import differentiable_box
from ..._front.errors import type_name, warn
from ..._front.function import Answers, Functions, UserFunction
from ..._front.members import MemberArgs, read_member_args
from ..._front.preconditioner import as_function
from ..._front.settings import Settings, checked_count
from ..._front.start import Start, read_call
from ..._libraries import Array, computing_on, library_of, untraced
from ..._result import MESSAGES, Status
from . import drivers
from .derivatives import with_derivatives
from .members import Outcome, outcome_of
from .queue import run_in_turn
from .run_state import RunState
from .seats import run_in_seats
from .start import begin
from .state import Result, State, form_of, require_state, result_of, state_of

_ONLY_SOME = "fun got {} of the {} members. Data with a row for each must come through member_args."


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
    gtol: Any = Settings.gtol,
    norm: float = Settings.norm,
    rtol: float | None = None,
    ftol: float | None = None,
    preconditioner: Any = None,
    max_iter: int | None = Settings.max_iter,
    max_eval: int | None = Settings.max_eval,
    batch: bool = False,
    member_args: tuple[Any, ...] = (),
    width: int | None = None,
    progress: bool = False,
    differentiable: bool = False,
) -> Result:
    """Minimise one smooth function or a batch of them, without leaving x0's device.

    It works under `jax.jit` and `jax.vmap`.

    Args:
        fun: `fun(x, *args)` gives f, or (f, ∇f) if `jac=True`. It must not write to x. With
            `batch=True` it gets every problem's x, and gives one f for each.
        x0: The start: an array of any shape, or a tree of arrays.
        jac: True, or a function `jac(x, *args)`, or None for autodiff on torch and JAX.
        args: Further arguments for `fun` and `jac`.
        bounds: (lower, upper). Each is None, a number, or an array that broadcasts to x0. If x0
            is a tree, each may also be a tree of those.
        version: "A", "B", "L" or "auto", as in `fbfgs_ref.minimize`. The default is "B", or "L" if
            there are bounds.
        m: How many steps the memory holds.
        gtol: A problem succeeds when ‖∇f‖₂ < gtol. With bounds, that is the projected gradient.
            A batch may have one gtol for each problem.
        norm: The norm in which `gtol` and `rtol` measure the gradient, such as `math.inf`.
        rtol: A problem also succeeds when ‖∇f‖ is at most this fraction of its value at x0.
        ftol: A problem also succeeds when a step lowers f by at most `ftol·max(|f|, 1)`.
        preconditioner: As in `fbfgs_ref.minimize`. A function gets the arguments that `fun` gets.
        max_iter: The most iterations of each problem, or None.
        max_eval: The most calls that each problem may use, or None.
        batch: Whether x0 holds independent problems, one for each index of its first axis.
        member_args: Arrays, or trees of them, with a row for each problem of the batch. The calls
            are then `fun(x, *rows, *args)`, with only some of the problems and their own rows.
        width: The most problems in one call of `fun`. A problem that ends makes way for the next
            in line. With `member_args`, the default suits the device.
        progress: Print how many problems have ended to standard error, about once a second.
            Nothing is printed under `jax.jit`.
        differentiable: On JAX and torch, let the result's x and f be differentiated with respect to
            whatever `fun` and the bounds depend on. A problem that has failed gives NaN.
    """
    options = {"version": version, "m": m, "gtol": gtol, "max_iter": max_iter, "max_eval": max_eval}
    options |= {"norm": norm, "rtol": rtol, "ftol": ftol}
    start = _read(x0, bounds, options, preconditioner, batch)
    layout, x, library = start.layout, start.x, library_of(start.x)
    function = UserFunction(Functions(fun, jac, None, args, preconditioner), layout, x)
    if differentiable and not library.has_autodiff:
        raise ValueError(f"differentiable=True needs torch or JAX, and x0 holds a {type_name(x)}")
    takes_turns = width is not None or not (type(member_args) is tuple and not member_args)
    if takes_turns and x.ndim == 1:
        raise ValueError("member_args and width are for a batch of problems: pass batch=True")
    with computing_on(x):
        data = read_member_args(member_args, x)
        if takes_turns:
            width = library.usual_width(x, *data.arrays) if width is None else width
            width = checked_count("width", width, 1)
        solve = partial(_solve, start, function, data, width, progress)
        outcome = library.without_derivatives(solve) if differentiable else solve()
        if preconditioner is not None:
            _warn_of_a_bad_preconditioner(outcome.status)
        if differentiable:
            whole = function.given(data.filled(data.arrays))
            box = start.box and differentiable_box(bounds, layout, x)
            weights = 1 if start.weights is None else start.weights
            M = whole.preconditioner or partial(operator.mul, weights)
            outcome = with_derivatives(outcome, whole, box, M)
        return result_of(outcome, layout)


def _solve(
    start: Start, function: UserFunction, data: MemberArgs, width: int | None, progress: bool
) -> Outcome:
    library, total = function.library, start.x.shape[0] if start.x.ndim > 1 else 1
    show = _Counter(total) if progress else None

    def evaluate(rows: tuple[Array, ...], run: RunState) -> drivers.Answer:
        theirs = function.given(data.filled(rows)) if data.outlines else function
        try:
            f, g = theirs.value_and_gradient(run.asked)
        except Exception as error:
            if run.asked.shape != start.x.shape:
                error.add_note(_ONLY_SOME.format(run.asked.shape[0], total))
            raise
        if library.is_traced(g) and not library.traces_loops:
            raise library.tracing_error()
        return drivers.Answer(f, g, theirs.eps, theirs.preconditioner)

    if width:
        driver = run_in_seats if library.traces_loops else run_in_turn
        arrays = tuple(library_of(array).detached(array) for array in data.arrays)
        outcome = driver(start, arrays, evaluate, width, show)
    else:
        outcome = outcome_of(drivers.run_to_end(begin(start), partial(evaluate, ()), show))
    if show and not library.is_traced(outcome.status):
        show(total)
    return outcome


def _warn_of_a_bad_preconditioner(status: Array) -> None:
    library = library_of(status)
    if not library.is_traced(status) and library.xp.any(status == int(Status.BAD_PRECONDITIONER)):
        warn(MESSAGES[Status.BAD_PRECONDITIONER], RuntimeWarning)


class _Counter:
    """Prints how many members have ended: about once a second, and when all have."""

    def __init__(self, total: int) -> None:
        self.total, self.next_line = total, time.monotonic()

    def __call__(self, ended: int) -> None:
        is_the_end = ended == self.total
        if self.next_line < math.inf and (is_the_end or time.monotonic() >= self.next_line):
            self.next_line = math.inf if is_the_end else time.monotonic() + 1
            print(f"{ended:,} of {self.total:,} members have ended", file=sys.stderr, flush=True)


@untraced
def init(
    x0: Any,
    *,
    bounds: Any = None,
    version: str | None = None,
    m: int = Settings.m,
    gtol: Any = Settings.gtol,
    norm: float = Settings.norm,
    rtol: float | None = None,
    ftol: float | None = None,
    preconditioner: Any = None,
    max_iter: int | None = Settings.max_iter,
    max_eval: int | None = Settings.max_eval,
    batch: bool = False,
) -> State:
    """Begin a run. Its state first asks for x0. The arguments are those of `minimize`."""
    options = {"version": version, "m": m, "gtol": gtol, "max_iter": max_iter, "max_eval": max_eval}
    options |= {"norm": norm, "rtol": rtol, "ftol": ftol}
    start = _read(x0, bounds, options, preconditioner, batch)
    as_function(preconditioner, start.layout, start.x)  # this checks an operator's shape
    with computing_on(start.x):
        return state_of(begin(start), form_of(start.layout, preconditioner))


def _read(x0: Any, bounds: Any, options: dict[str, Any], preconditioner: Any, batch: bool) -> Start:
    start = read_call(x0, bounds, options, preconditioner, batch=bool(batch), reads=False)
    if start.settings.version not in ("A", "B", "L", "auto"):
        raise ValueError(
            f'the parallel form has no version {start.settings.version}: pass "A", "B", "L" or '
            '"auto", or use fbfgs_ref.minimize'
        )
    return start


def ask(state: State) -> Any:
    """The x at which `tell` needs f and ∇f, in x0's form. Do not write to it.

    For a problem that is done, this is its last iterate, and `tell` ignores the answer.
    """
    require_state("ask", state)
    with computing_on(state.run.asked):
        return state.layout.user_form(state.run.asked)


def tell(state: State, f: Any, g: Any, *, overwrite: bool = False) -> State:
    """The next state, from f and ∇f at `ask(state)`. It reads no value on the host.

    Args:
        state: It is left as it was, unless `overwrite` is true.
        f: A scalar, or with `batch=True` one for each problem.
        g: The gradient, in x0's form.
        overwrite: Reuse the storage of `state`, which must not be used again. That saves a copy of
            the stored vectors.
    """
    require_state("tell", state)
    x, answers = state.run.asked, Answers(state.layout, state.run.asked)
    with computing_on(x):
        M = as_function(state.preconditioner, answers.layout, x)
        M = M and partial(answers.preconditioned, M, args=())
        answer = drivers.Answer(*answers.checked_pair(f, g, x), answers.eps, M)
        return state_of(drivers.after_answer(state.run, answer, overwrite), state.form)
