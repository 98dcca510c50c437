"""The expected values of each stage, from the dense oracles in mpmath's arithmetic.

Each function returns the expected fields, and a function from a dtype to their tolerances.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import mpmath
import numpy as np

from ..adapter import Options
from ..oracles.dense import DenseModel, norm, rescaled
from ..oracles.functions import Quartic, Vector
from ..oracles.tolerances import differenced, fitted, rounding
from ..vectors import Json, function

Expected = tuple[Json, Callable[[str], Json]]


def exact(values: Any) -> Vector:
    return np.vectorize(mpmath.mpf, otypes=[object])(np.array(values, dtype=float))


def model(inputs: Json, n: int) -> DenseModel:
    pairs = [(exact(pair["s"]), exact(pair["y"])) for pair in inputs.get("pairs", [])]
    return DenseModel.of(n, pairs, Options(**inputs["options"]))


def relative(expected: Json, tolerance: Callable[[str], float]) -> Expected:
    return expected, lambda dtype: {k: tolerance(dtype) * norm(w) for k, w in expected.items()}


def _direction_tolerance(built: DenseModel, dtype: str) -> float:
    """Version C takes no differences. The functions' Hessians are well conditioned."""
    products = built.stored and built.options.version != "C"
    return differenced(dtype) if products else fitted(dtype, built.condition)


def rescale(inputs: Json) -> Expected:
    s, y = rescaled(exact(inputs["s"]), exact(inputs["y"]))
    return relative({"s": s, "y": y}, rounding)


def grow(inputs: Json) -> Expected:
    built = model(inputs, len(inputs["pairs"][0]["s"]))
    rows = np.array(built.S)
    gram_inverse = np.array((mpmath.matrix((rows @ rows.T).tolist()) ** -1).tolist())
    L = gram_inverse @ rows @ built.H @ rows.T @ gram_inverse  # the one L with S L Sᵀ = H̃
    return relative({"S": rows, "L": L}, lambda dtype: fitted(dtype, built.condition))


truncate = grow


def apply(inputs: Json) -> Expected:
    built = model(inputs, len(inputs["g"]))
    Hg = built.H @ exact(inputs["g"])
    return relative({"Hg": Hg}, lambda dtype: fitted(dtype, built.condition))


def escape(inputs: Json) -> Expected:
    fun, x, built = (
        function(inputs["function"]),
        exact(inputs["x"]),
        model(inputs, len(inputs["x"])),
    )
    alpha_v = built.escape(fun.hessian(x), fun(x)[1])
    return relative({"alpha_v": alpha_v}, lambda dtype: _direction_tolerance(built, dtype))


def is_wolfe(fun: Quartic, x: Vector, p: Vector, tau: Any, c2: float = 0.9) -> bool:
    (f, g), (f_new, g_new) = fun(x), fun(x + p * tau)
    return bool(f_new - f <= 1e-4 * tau * (g @ p) and abs(g_new @ p) <= -c2 * (g @ p))


def wolfe_steps(fun: Quartic, x: Vector, p: Vector) -> tuple[Any, Any]:
    """The least and the greatest τ that a right search may return."""
    if is_wolfe(fun, x, p, 1):
        assert is_wolfe(fun, x, p, 1, c2=0.8), "rounding could reject this first trial"
        return 1, 1
    assert not is_wolfe(fun, x, p, 1, c2=0.92), "rounding could accept this first trial"
    grid = [mpmath.mpf(2) ** (k / 4) for k in range(-80, 80)]
    good = [k for k, tau in enumerate(grid) if is_wolfe(fun, x, p, tau)]
    assert good == list(range(good[0], good[-1] + 1)), "the acceptable steps are not one interval"
    holds, first, last = partial(is_wolfe, fun, x, p), good[0], good[-1]
    return edge(holds, grid[first], grid[first - 1]), edge(holds, grid[last], grid[last + 1])


def edge(holds: Callable[[Any], bool], inside: Any, outside: Any) -> Any:
    """The last τ at which `holds`, on the way from `inside` to `outside`."""
    for _ in range(80):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside


def search(inputs: Json) -> Expected:
    low, high = wolfe_steps(function(inputs["function"]), exact(inputs["x"]), exact(inputs["p"]))
    return {"tau": {"between": [low, high]}}, lambda dtype: {"tau": rounding(dtype) * high}


def step(inputs: Json) -> Expected:
    fun, x, built = (
        function(inputs["function"]),
        exact(inputs["x"]),
        model(inputs, len(inputs["x"])),
    )
    g = fun(x)[1]
    p = built.direction(fun.hessian(x), g)
    if g @ p == 0 or np.isnan(float(fun(x + p * 1e-30)[0])):  # SAFE-2: no step along p will do
        built = DenseModel.of(len(x), [], built.options)
        p = built.direction(fun.hessian(x), g)
    low, high = wolfe_steps(fun, x, p)
    expected = x + p if low == high else {"between": [x + p * low, x + p * high]}
    return {"x": expected}, lambda dtype: {"x": _direction_tolerance(built, dtype) * high * norm(p)}


def unit_steps(inputs: Json) -> tuple[Vector, DenseModel] | None:
    """The iterate after `max_iter` steps, if every first trial is clearly acceptable."""
    fun, x, built = (
        function(inputs["function"]),
        exact(inputs["x"]),
        model(inputs, len(inputs["x"])),
    )
    for _ in range(built.options.max_iter):
        g = fun(x)[1]
        p = built.direction(fun.hessian(x), g)
        if not is_wolfe(fun, x, p, 1, c2=0.8):
            return None
        x = x + p
        built.add(p, fun(x)[1] - g)
    return x, built


def run(inputs: Json) -> Expected:
    fun, x, options = function(inputs["function"]), exact(inputs["x"]), Options(**inputs["options"])
    f, g = fun(x)
    expected: Json = {"nfev": {"same_as": "calls"}}
    if np.isnan(float(f)):
        return {"status": "NOT_FINITE", "nit": 0} | expected, lambda dtype: {}
    if norm(g) < options.gtol or options.max_iter == 0:
        status = "CONVERGED" if norm(g) < options.gtol else "MAX_ITER"
        return {"status": status, "x": x, "nit": 0, "calls": 1} | expected, lambda dtype: {}
    if options.max_eval:
        calls = {"between": [1, options.max_eval]}
        return {"status": "MAX_EVAL", "calls": calls} | expected, lambda dtype: {}
    if options.max_iter < Options.max_iter:
        end, built = unit_steps(inputs)  # type: ignore[misc]
        expected = {"status": "MAX_ITER", "x": end, "nit": options.max_iter} | expected
        return expected, lambda dtype: {"x": _direction_tolerance(built, dtype) * norm(end - x)}
    for _ in range(20):  # Newton's method
        newton = mpmath.lu_solve(fun.hessian(x).tolist(), fun(x)[1].tolist())
        x = x - np.array(newton.tolist())[:, 0]
    # The Hessian is at least A, so ‖x − x*‖ ≤ ‖g‖/λ, with λ its least eigenvalue.
    radius = options.gtol / np.linalg.eigvalsh(fun.A)[0]
    expected = {"status": "CONVERGED", "x": x} | expected
    return expected, lambda dtype: {"x": radius + rounding(dtype) * norm(x)}
