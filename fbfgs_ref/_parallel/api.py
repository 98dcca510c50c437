"""The public functions of the parallel form: `minimize`, and `init`, `ask` and `tell`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime import autocast
from .._runtime.arrays import epsilon_of, on_device_of
from .._runtime.box import warn_of_pairs
from .._runtime.compiler import untraced
from .._runtime.inputs import describe
from .._settings import LBFGS_VERSIONS, Settings, version_or_default
from . import drivers
from .inputs import box_for, checked_answer, starting_point
from .layout import arrays_of, flatten, unflatten
from .objective import objective_for
from .start import initial_run, limits_for
from .state import Result, State, result_of, state_of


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
    limits: dict[str, Any] = {"gtol": gtol, "max_iter": max_iter, "max_eval": max_eval}
    like, _, *runs = init(x0, bounds=bounds, version=version, m=m, batch=batch, **limits)
    objective = autocast.restoring(objective_for(fun, jac, args, like))
    with on_device_of(arrays_of(like)[0]):
        # Popping the first run leaves no reference to it here, so that its vectors can be freed.
        run = drivers.run_to_end(runs.pop(), lambda run: objective(run.asked))
        return result_of(state_of(run, like))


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
    settings = Settings(version_or_default(version, bounds), m, gtol, max_iter, max_eval)
    if settings.version not in ("A", "B", *LBFGS_VERSIONS):
        raise ValueError(
            f'the parallel form has no version {settings.version}: pass "A", "B", "L" or "auto", '
            "or use fbfgs_ref.minimize"
        )
    if bounds is not None:
        settings.require_a_version_for_bounds()
    like, shape = starting_point(x0, bool(batch))
    arrays = arrays_of(like)
    with np.errstate(all="ignore"), on_device_of(arrays[0]):
        x, box = flatten(arrays, shape), () if bounds is None else box_for(bounds, like, shape)
        warn_of_pairs(bounds, x.shape[-1])
        limits = limits_for(settings, x, eps=max(map(epsilon_of, arrays)))
        start = drivers.compiled_for(x, initial_run, static=(3, 4))
        run = start(*drivers.forbid_derivatives(x, (x, box)), limits, settings.version, settings.m)
        return state_of(run, like)


def ask(state: State) -> Any:
    """The x at which `tell` needs f and ∇f, in x0's form. Do not write to it.

    For a problem that is done, this is its last iterate, and `tell` ignores the answer.
    """
    require_state("ask", state)
    with on_device_of(state.run.asked):
        return unflatten(state.x, state.run.asked)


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
    with on_device_of(state.run.asked):
        f, g = checked_answer(state.x, state.run.asked, f, g)
        return state_of(drivers.after_answer(state.run, f, g, overwrite), state.x)


def require_state(function: str, state: Any) -> None:
    if not isinstance(state, State):
        raise TypeError(
            f"parallel.{function} takes a state from parallel.init or parallel.tell, "
            f"got {describe(state)}"
        )
