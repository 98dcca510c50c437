"""Fill in `expected` and `tolerance` for each vector that lacks them, in 50-digit arithmetic.

The JSON files in vectors/data are the source of the vectors. Write a new vector's other fields
there, and run: python -m fbfgs_conformance.tools.complete_vectors
It computes the stages up to "escape". For a new case of the search or the loop, copy a vector of
the stage "run" whose `iterates` has the rule "follows": the referee judges that with no answer.
"""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import mpmath
import numpy as np

from ..adapter import options_from
from ..oracles.dense import DenseModel, norm, rescaled
from ..oracles.functions import Vector
from ..oracles.tolerances import differenced, fitted, rounding
from ..vectors import DATA, DTYPES, LATEST_SET, STAGES, Json, file_name, file_text, function, load

Expected = tuple[Json, Callable[[str], float]]  # the fields, and their tolerance in a dtype


def exact(values: Any) -> Vector:
    return np.vectorize(mpmath.mpf, otypes=[object])(np.array(values, dtype=float))


def expectation(stage: str, inputs: Json) -> Expected:
    if stage == "rescale":
        s, y = rescaled(exact(inputs["s"]), exact(inputs["y"]))
        return {"s": s, "y": y}, rounding
    options = options_from(inputs["options"])
    pairs = [(exact(pair["s"]), exact(pair["y"])) for pair in inputs["pairs"]]
    model = DenseModel.of(len(pairs[0][0]), pairs, options)
    tolerance = partial(fitted, condition=model.condition)
    if stage == "apply":
        return {"Hg": model.H @ exact(inputs["g"])}, tolerance
    if stage == "escape":
        fun, x = function(inputs["function"]), exact(inputs["x"])
        alpha_v = model.escape(fun.hessian(x), fun(x)[1])
        return {"alpha_v": alpha_v}, tolerance if options.version == "C" else differenced
    S = np.array(model.S)
    gram_inverse = np.array((mpmath.matrix((S @ S.T).tolist()) ** -1).tolist())
    # This is the only L with which the steps give the model's H̃.
    return {"S": S, "L": gram_inverse @ S @ model.H @ S.T @ gram_inverse}, tolerance


def completed(vector: Json) -> Json:
    """The vector with its answer. It is for the dtypes in its `tolerance`, or else for both."""
    if "expected" in vector:
        return vector
    assert vector["stage"] in STAGES[:5], f"write the rules of {vector['id']} by hand"
    with mpmath.workdps(50):
        expected, tolerance = expectation(vector["stage"], vector["inputs"])
        fields = expected.items()
        # Two digits are kept, so that a machine's last bits do not show in the files.
        tolerances = {
            dtype: {k: float(f"{float(tolerance(dtype) * norm(w)):.1e}") for k, w in fields}
            for dtype in vector.get("tolerance") or DTYPES
        }
    text = json.dumps(expected, default=lambda one: np.array(one, dtype=float).tolist())
    return vector | {"expected": json.loads(text), "tolerance": tolerances}


if __name__ == "__main__":
    vectors = list(map(completed, load()))
    for stage in STAGES:
        (DATA / file_name(stage)).write_bytes(file_text(stage, LATEST_SET, vectors).encode())
