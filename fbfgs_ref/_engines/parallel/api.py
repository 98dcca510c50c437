"""The public functions of the parallel form: `minimize`, and `init`, `ask` and `tell`."""

from collections.abc import Callable
from typing import Any

from ..._front.errors import describe
from ..._front.function import Answers, Functions, UserFunction
from ..._front.settings import Settings
from ..._front.start import Start, read_call
from ..._libraries import computing_on, untraced
from . import drivers
from .run_state import RunState
from .start import begin
from .state import Result, State, form_of, result_of, state_of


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
    batch: bool = False,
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
        max_iter: The most iterations of each problem, or None.
        max_eval: The most calls that each problem may use, or None.
        batch: Whether x0 holds independent problems, one for each index of its first axis.
    """
    options = {"version": version, "m": m, "gtol": gtol, "max_iter": max_iter, "max_eval": max_eval}
    start = _read(x0, bounds, options, batch)
    function = UserFunction(Functions(fun, jac, None, args), start.layout, start.x)

    def evaluate(run: RunState) -> drivers.Answer:
        f, g = function.value_and_gradient(run.asked)
        if function.library.is_traced(g) and not function.library.traces_loops:
            raise function.library.tracing_error()
        return f, g, function.eps

    with computing_on(start.x):
        end = drivers.run_to_end(begin(start), evaluate)
        return result_of(state_of(end, form_of(start.layout)))


@untraced
def init(
    x0: Any,
    *,
    bounds: Any = None,
    version: str | None = None,
    m: int = Settings.m,
    gtol: float = Settings.gtol,
    max_iter: int | None = Settings.max_iter,
    max_eval: int | None = Settings.max_eval,
    batch: bool = False,
) -> State:
    """Begin a run. Its state first asks for x0. The arguments are those of `minimize`."""
    options = {"version": version, "m": m, "gtol": gtol, "max_iter": max_iter, "max_eval": max_eval}
    start = _read(x0, bounds, options, batch)
    with computing_on(start.x):
        return state_of(begin(start), form_of(start.layout))


def _read(x0: Any, bounds: Any, options: dict[str, Any], batch: bool) -> Start:
    start = read_call(x0, bounds, options, batch=bool(batch), reads=False)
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
        answer = (*answers.checked_pair(f, g, x), answers.eps)
        return state_of(drivers.after_answer(state.run, answer, overwrite), state.form)


def require_state(function: str, state: Any) -> None:
    if not isinstance(state, State):
        raise TypeError(
            f"parallel.{function} takes a state from parallel.init or parallel.tell, "
            f"got {describe(state)}"
        )
