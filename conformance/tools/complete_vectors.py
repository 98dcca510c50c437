"""Fill in `expected` and `tolerance` for each vector that lacks them, in 50-digit arithmetic.

The JSON files in vectors/data are the source of the vectors. Write a new vector's other fields
there, and run: python -m fbfgs_conformance.tools.complete_vectors
A vector of the stage "run" needs no computed answer, so copy its rules from a similar one.
"""

import json
from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np

from ..adapter import BoundedOptions, options_from
from ..oracles.dense import DenseModel, norm, rescaled
from ..oracles.functions import Quartic, Vector
from ..oracles.lbfgs import ModelL
from ..oracles.tolerances import differenced, fitted, rounding
from ..vectors import DATA, DTYPES, LATEST_SET, STAGES, Json, file_name, file_text, function, load

Expected = tuple[Json, Callable[[str], Json]]  # the fields, and their tolerances in each dtype


def exact(values: Any) -> Vector:
    return np.vectorize(mpmath.mpf, otypes=[object])(np.array(values, dtype=float))


def relative(expected: Json, tolerance: Callable[[str], float]) -> Expected:
    return expected, lambda dtype: {k: tolerance(dtype) * norm(w) for k, w in expected.items()}


def wolfe_steps(fun: Quartic, x: Vector, p: Vector) -> tuple[Any, Any]:
    """The least and the greatest τ that a right search may return."""

    def holds(tau: Any, c2: float = 0.9) -> bool:
        (f, g), (f_new, g_new) = fun(x), fun(x + p * tau)
        return bool(f_new - f <= 1e-4 * tau * (g @ p) and abs(g_new @ p) <= -c2 * (g @ p))

    def edge(inside: Any, outside: Any) -> Any:
        for _ in range(80):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if holds(middle) else (inside, middle)
        return inside

    assert holds(1, c2=0.8) == holds(1, c2=0.92), "rounding could decide the first trial"
    if holds(1):
        return 1, 1
    grid = [mpmath.mpf(2) ** (k / 4) for k in range(-80, 80)]
    good = [k for k, tau in enumerate(grid) if holds(tau)]
    assert good, "no step is acceptable"
    assert good == list(range(good[0], good[-1] + 1)), "the acceptable steps are not one interval"
    return edge(grid[good[0]], grid[good[0] - 1]), edge(grid[good[-1]], grid[good[-1] + 1])


def expectation(stage: str, inputs: Json) -> Expected:
    options = options_from(inputs.get("options", {}))
    assert stage != "run", "write `expected` and `tolerance` by hand for a run"
    assert not isinstance(options, BoundedOptions), "write `expected` by hand if there are bounds"
    if stage == "rescale":
        s, y = rescaled(exact(inputs["s"]), exact(inputs["y"]))
        return relative({"s": s, "y": y}, rounding)
    pairs = [(exact(pair["s"]), exact(pair["y"])) for pair in inputs.get("pairs", [])]
    if stage in ("grow", "truncate", "apply"):
        model = DenseModel.of(len(pairs[0][0]), pairs, options)
        fields = {"Hg": model.H @ exact(inputs["g"])} if stage == "apply" else _S_and_L(model)
        return relative(fields, lambda dtype: fitted(dtype, model.condition))

    fun, x = function(inputs["function"]), exact(inputs["x"])
    if stage == "search":
        low, high = wolfe_steps(fun, x, exact(inputs["p"]))
        return {"tau": {"between": [low, high]}}, lambda dtype: {"tau": rounding(dtype) * high}
    if options.version == "L":
        lbfgs = ModelL.of(len(x), pairs, options)
        reached, length = _step(fun, x, lbfgs.direction(x, fun(x)[1]))
        return reached, lambda dtype: {"x": rounding(dtype) * (lbfgs.condition * length + norm(x))}
    model = DenseModel.of(len(x), pairs, options)

    def tolerance(dtype: str) -> float:
        takes_differences = model.stored and options.version != "C"
        return differenced(dtype) if takes_differences else fitted(dtype, model.condition)

    if stage == "escape":
        return relative({"alpha_v": model.escape(fun.hessian(x), fun(x)[1])}, tolerance)
    reached, length = _step(fun, x, model.direction(fun.hessian(x), fun(x)[1]))
    return reached, lambda dtype: {"x": tolerance(dtype) * length}


def _S_and_L(model: DenseModel) -> Json:
    rows = np.array(model.S)
    gram_inverse = np.array((mpmath.matrix((rows @ rows.T).tolist()) ** -1).tolist())
    # This is the only L for which S L Sᵀ is the model's H̃.
    return {"S": rows, "L": gram_inverse @ rows @ model.H @ rows.T @ gram_inverse}


def _step(fun: Quartic, x: Vector, p: Vector) -> tuple[Json, Any]:
    """Where a step along p may end, and its greatest length."""
    low, high = wolfe_steps(fun, x, p)
    return {"x": x + p if low == high else {"between": [x + p * low, x + p * high]}}, high * norm(p)


def completed(vector: Json) -> Json:
    """The vector with its answer. It is for the dtypes in its `tolerance`, or else for both."""
    if "expected" in vector:
        return vector
    with mpmath.workdps(50):
        expected, tolerance = expectation(vector["stage"], vector["inputs"])
        # Two digits are kept, so that a machine's last bits do not show in the files.
        tolerances = {
            dtype: {name: float(f"{float(size):.1e}") for name, size in tolerance(dtype).items()}
            for dtype in vector.get("tolerance") or DTYPES
        }
    text = json.dumps(expected, default=lambda one: np.array(one, dtype=float).tolist())
    return vector | {"expected": json.loads(text), "tolerance": tolerances}


def main() -> None:
    vectors = list(map(completed, load()))
    for stage in STAGES:
        (DATA / file_name(stage)).write_bytes(file_text(stage, LATEST_SET, vectors).encode())


if __name__ == "__main__":
    main()
