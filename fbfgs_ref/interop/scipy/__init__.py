"""The solver as a method of `scipy.optimize.minimize`. SciPy is imported on first use."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any, cast

import numpy as np

from ..._engines.serial.api import init
from ..._engines.serial.state import State
from ..._front.errors import warn
from ..._front.settings import Settings, as_limit, version_or_default
from ..._runtime.extras import needing
from ._differences import Differences, Map
from ._inputs import (
    CountedFunction,
    as_pair,
    as_preconditioner,
    as_sides,
    as_value,
    as_vector,
    wants_a_result,
)
from ._run import ScipyRun

# `_SETTINGS` maps the options that go to the solver to `minimize`'s names for them. `_OTHERS` lists
# the options that this layer handles itself.
_TOLERANCES = ("norm", "rtol", "ftol")
_SETTINGS = {"maxcor": "m", "maxiter": "max_iter", "maxfun": "max_eval", "gtol": "gtol"}
_SETTINGS |= {name: name for name in ("version", "m", "reorder", "secant_fit", *_TOLERANCES)}
_OTHERS = ("preconditioner", "maxls", "eps", "finite_diff_rel_step", "workers", "iprint")


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    jac: Callable[..., Any] | bool | None = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    disp: bool = False,
    **options: Any,
) -> Any:
    """Pass this as `scipy.optimize.minimize(fun, x0, method=scipy_method)`.

    It takes L-BFGS-B's options, and also `minimize`'s `version`, `norm`, `rtol`, `preconditioner`,
    `reorder` and `secant_fit`. `gtol` bounds the gradient's 2-norm, or its largest entry with
    `norm=np.inf`. If `gtol` is not given, `tol` is used for it.
    """
    _refuse_or_warn(constraints, hess, options)
    shape, args = np.shape(x0), args if isinstance(args, tuple) else (args,)
    x0 = np.ravel(x0)
    x0 = x0.astype(float) if x0.dtype in (np.float16, np.longdouble, object) else x0
    if np.iscomplexobj(x0):
        raise ValueError("x0 is complex, which SciPy's methods do not take: use fbfgs_ref.minimize")
    settings = _settings(options, tol, bounds, len(x0))
    others = {name: options[name] for name in _OTHERS if options.get(name) is not None}
    _check(others)
    gtol, M = Settings(gtol=settings.get("gtol", Settings.gtol)).gtol, others.get("preconditioner")
    version = Settings(version_or_default(settings["version"], bounds, M)).version
    needs_no_products = version in ("C", "L", "auto")
    settings["preconditioner"] = as_preconditioner(M, args, shape)

    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        fun, jac = fun.fun, True  # unwrap SciPy's cache, which would hide the true counts
    fun = CountedFunction(fun, args, as_pair if jac is True else as_value, shape)
    hessp = hessp and CountedFunction(hessp, args, as_vector, shape)

    def result_at(state: State) -> Any:
        from scipy.optimize import OptimizeResult

        x, g = (np.copy(w).reshape(shape) for w in (state.x, state.jac))
        counts = {"nfev": fun.calls, "njev": state.njev, "nhev": getattr(hessp, "calls", 0)}
        return OptimizeResult(x=x, fun=state.fun, jac=g, nit=state.nit, **counts)

    run = ScipyRun(others | {"disp": disp}, gtol, callback and _on_states(callback, result_at))
    if jac is True or callable(jac):
        jac = jac if jac is True else CountedFunction(jac, args, as_vector, shape)
        state = run.to_the_end(init(fun, x0, jac=jac, hessp=hessp, **settings), run.maxls)
        verdict = run.verdict(state)
    else:
        sides = settings.get("bounds", (-np.inf, np.inf))
        with _map_of(others.get("workers", 1)) as map_:
            # Forward differences are too inexact for A and B, which difference the gradient again.
            differences = Differences(fun, sides, others, central=not needs_no_products, map_=map_)
            state = run.with_differences(differences, x0, hessp, settings)
            verdict = run.verdict(state)  # this may call f, so the workers must still be alive
    result = result_at(state)
    result.update(verdict)
    if run.differences and bounds is not None:
        result.jac.flat[sides[0] == sides[1]] = np.nan  # a fixed variable has no difference
    if needs_no_products:
        from ._inverse_hessian import InverseHessian

        result.hess_inv = InverseHessian(state.memory_in_place, state.x.dtype, len(x0))
    return result


# SciPy's `shgo` calls `.lower()` on its local method to look it up, and "_custom" is its name for a
# method that is a function.
scipy_method.lower = lambda: "_custom"  # type: ignore[attr-defined]


def _refuse_or_warn(constraints: Any, hess: Any, options: dict[str, Any]) -> None:
    with needing("scipy", "scipy_method"):
        from scipy.optimize import OptimizeWarning

    if constraints:
        raise ValueError("scipy_method takes bounds, but cannot honour constraints; use SLSQP")
    if hess is not None:
        warn("Fast-BFGS does not use hess; pass hessp", RuntimeWarning)
    if unknown := [name for name in options if name not in (*_SETTINGS, *_OTHERS)]:
        warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning)


def _settings(options: dict[str, Any], tol: float | None, bounds: Any, n: int) -> dict[str, Any]:
    ours: dict[str, Any] = {} if tol is None else {"gtol": tol}
    ours |= {_SETTINGS[name]: value for name, value in options.items() if name in _SETTINGS}
    ours["max_iter"] = as_limit(ours.get("max_iter", Settings.max_iter), 0, math.ceil)
    ours["max_eval"] = as_limit(ours.get("max_eval"), 1, math.floor)
    ours = {name: one for name, one in ours.items() if one is not None or name not in _TOLERANCES}
    checked = ours | {"version": version_or_default(ours.setdefault("version"), bounds)}
    Settings(**cast(dict[str, Any], checked))
    return ours if bounds is None else ours | {"bounds": as_sides(bounds, n)}


def _check(options: dict[str, Any]) -> None:
    if not (isinstance(maxls := options.get("maxls", 1), Real) and float(maxls) >= 1):
        raise ValueError(f"maxls must be a number of at least 1, got {maxls!r}")


def _on_states(
    callback: Callable[..., Any], result_at: Callable[[State], Any]
) -> Callable[[State], object]:
    if wants_a_result(callback):
        return lambda state: callback(intermediate_result=result_at(state))
    return lambda state: callback(result_at(state).x)


@contextmanager
def _map_of(workers: Any) -> Iterator[Map]:
    """A map function. `workers` is either such a function or a number of processes.

    The number −1 means one process for each core.
    """
    if callable(workers) or workers == 1:
        yield workers if callable(workers) else map
        return
    from multiprocessing import Pool

    with Pool(None if workers == -1 else workers) as pool:
        yield pool.map
