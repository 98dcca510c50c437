"""Solves that are sharded over four CPU devices. It prints what it saw as JSON."""

import json
import math
import re

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from fbfgs_ref import parallel

SIZE = 404  # no other axis has this length
COLLECTIVE = r"= (.*?) (?:all-[a-z-]+|collective-[a-z-]+|reduce-scatter)\("


def fun(x):
    return ((x - 1) ** 2 + (x - 1) ** 4).sum(axis=-1), 2 * (x - 1) + 4 * (x - 1) ** 3


def seen_with(axis_type, batch, **kind):
    mesh = jax.make_mesh((4,), ("devices",), axis_types=(axis_type,))
    starts = np.random.default_rng(0).uniform(-1, 2, (SIZE, 5) if batch else SIZE)
    x0 = jax.device_put(starts, NamedSharding(mesh, PartitionSpec("devices")))
    options = {"batch": batch, "m": 3, **kind}
    solve = jax.jit(lambda x0: parallel.minimize(fun, x0, jac=True, **options)).lower(x0).compile()
    first = parallel.init(x0, **options)
    second = parallel.tell(first, *fun(parallel.ask(first)))
    return summed_up(solve, result := solve(x0), (result, first, second))


def seen_in_turn(axis_type):
    """A sharded batch whose members take turns, with data and bounds of their own."""
    mesh = jax.make_mesh((4,), ("devices",), axis_types=(axis_type,))
    centres = np.random.default_rng(0).uniform(-1, 2, (SIZE, 5))
    data = jax.device_put(centres, NamedSharding(mesh, PartitionSpec("devices")))

    def solve(data):
        options = {"member_args": (data,), "width": 32, "bounds": (0, None), "m": 3}
        return parallel.minimize(lambda x, c: fun(x - c), 0 * data, jac=True, batch=True, **options)

    compiled = jax.jit(solve).lower(data).compile()
    result = compiled(data)
    seen = summed_up(compiled, result, result)
    return seen | {"solved": seen["solved"] and np.allclose(result.x, centres + 1, atol=1e-5)}


def summed_up(compiled, result, arrays):
    shared = re.findall(r"\[([\d,]*)\]", " ".join(re.findall(COLLECTIVE, compiled.as_text())))
    leaves = jax.tree.leaves_with_path(arrays)
    return {
        "solved": bool(result.success.all()),
        "whole": [str(path) for path, one in leaves if SIZE in one.addressable_data(0).shape],
        "largest_shared": max(math.prod(map(int, filter(None, one.split(",")))) for one in shared),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    bounded = {"version": "auto", "bounds": (0, 2)}
    cases = {
        "batch": seen_with(AxisType.Auto, True, **bounded),
        "long": seen_with(AxisType.Auto, False, version="B"),
        "batch, explicit": seen_with(AxisType.Explicit, True, version="B"),
        "long, explicit": seen_with(AxisType.Explicit, False, **bounded),
        "batch, in turn": seen_in_turn(AxisType.Auto),
        "batch, in turn, explicit": seen_in_turn(AxisType.Explicit),
    }
    print(json.dumps(cases))
