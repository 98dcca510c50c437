"""Answer the exported test vectors for `fbfgs-conformance --answers`, as any port could."""

import argparse
import json
import math
import os
from pathlib import Path
from typing import Any

import fast_bfgs
import jax
import jax.numpy as jnp
from fast_bfgs_memory import Method, add, apply, empty, rescale
from jax import Array
from jax.experimental import io_callback
from jax.tree_util import Partial

# Each shape and method is compiled anew and runs for a moment, so compiling is most of the time.
COMPILE_QUICKLY = (
    "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false "
    "--xla_cpu_parallel_codegen_split_count=1"
)

calls = 0
iterates: list[Array] = []


def count_call() -> None:
    global calls
    calls += 1


def keep_iterate(x: Array) -> None:
    io_callback(iterates.append, None, x, ordered=True)


def quartic(terms: dict[str, Any], x: Array) -> tuple[Array, Array]:
    """The test vectors' objective. Python only traces it, so a callback counts its calls."""
    io_callback(count_call, None, ordered=True)
    z = x - terms["shift"]
    Az = terms["A"] @ z
    f = terms["c"] + (z @ Az / 2 - terms["b"] @ z + terms["q"] * jnp.sum(z**4) / 4)
    g = Az - terms["b"] + terms["q"] * z**3
    beyond, outside = jnp.abs(z) > terms["radius"], terms.get("outside")
    if outside is None:
        return jnp.where(beyond.any(), jnp.nan, f), jnp.where(beyond.any(), jnp.nan, g)
    return (
        jnp.where(beyond.any(), outside.get("f", f), f),
        jnp.where(beyond, outside.get("g", g), g),
    )


def answer(vector: dict[str, Any], dtype: str) -> dict[str, Any]:
    global calls
    stage, inputs = vector["stage"], vector["inputs"]

    def array(values: Any) -> Array:
        return jnp.asarray(math.inf if values is None else values, dtype)  # None: no radius

    if stage == "rescale":
        s, y = rescale(array(inputs["s"]), array(inputs["y"]))
        return {"s": s, "y": y}

    options, pairs = inputs.get("options", {}), inputs.get("pairs", [])
    limits = {name: options.pop(name, None) for name in ("gtol", "max_iter", "max_eval")}
    method = Method(**options)
    memory = empty(array(pairs[0]["s"] if pairs else inputs["x"]), method)
    for pair in pairs:
        memory = add(memory, array(pair["s"]), array(pair["y"]), method)
    if stage in ("grow", "truncate"):
        padding = method.m - int(memory.k)
        return {"S": memory.S[padding:], "L": memory.L[padding:, padding:]}
    if stage == "apply":
        return {"Hg": apply(memory, array(inputs["g"]))}

    outside = inputs["function"].pop("outside", None)
    terms: dict[str, Any] = {name: array(term) for name, term in inputs["function"].items()}
    if outside:
        terms["outside"] = {name: array(float(word)) for name, word in outside.items() if word}
    fun, x = Partial(quartic, terms), array(inputs["x"])
    if stage == "escape":
        point = fast_bfgs.evaluate(fun, x)
        alpha, v = fast_bfgs.escape(fun, point, memory, apply(memory, point.g), method)
        return {"alpha_v": alpha * v}
    if stage == "search":
        point = fast_bfgs.evaluate(fun, x)
        found = fast_bfgs.search(fun, point, array(inputs["p"]), point.f, fast_bfgs.MAX_TRIALS)
        return {"tau": found.tau if found.accepted else None}
    if stage == "step":
        return {"x": fast_bfgs.minimize(fun, x, method, gtol=0.0, max_iter=1, memory=memory).x}

    jax.effects_barrier()  # callbacks run asynchronously
    calls = 0
    iterates.clear()
    result = fast_bfgs.minimize(fun, x, method, callback=keep_iterate, **limits)
    status = fast_bfgs.Status(int(result.status)).name
    jax.effects_barrier()
    # Include the iterates only where they are graded, since a long run's would take megabytes.
    path = {"iterates": list(iterates)} if "iterates" in vector["expected"] else {}
    return result._asdict() | {"status": status, "calls": calls} | path


def for_json(value: Any) -> Any:
    """Plain lists and numbers, with None for what is not finite."""
    if isinstance(value, Array):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vectors", type=Path, help="an exported set, such as vectors/set-2")
    parser.add_argument("answers", type=Path, help="the file to write")
    parser.add_argument("--dtype", choices=("float64", "float32"), default="float64")
    arguments = parser.parse_args()
    files = sorted(arguments.vectors.glob("[0-9]-*.json"))
    stages = [json.loads(file.read_bytes()) for file in files]
    if not stages:
        parser.error(f"{arguments.vectors} holds no vectors")
    os.environ.setdefault("XLA_FLAGS", COMPILE_QUICKLY)
    jax.config.update("jax_enable_x64", arguments.dtype == "float64")
    jax.config.update("jax_default_matmul_precision", "highest")

    answers = {
        vector["id"]: answer(vector, arguments.dtype)
        for stage in stages
        for vector in stage["vectors"]
        if arguments.dtype in vector["tolerance"]
    }
    document = {
        "format_version": 1,
        "set": stages[0].get("set", 1),
        "implementation": "the JAX port",
        "dtype": arguments.dtype,
        "answers": for_json(answers),
    }
    arguments.answers.write_text(json.dumps(document, allow_nan=False))


if __name__ == "__main__":
    main()
