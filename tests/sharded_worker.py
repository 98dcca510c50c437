"""One of two processes that minimise over a sharded x. It prints what it saw as JSON."""

import json
import sys

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import fbfgs_ref
from fbfgs_ref import parallel

N = 4096
WEIGHTS, START = np.geomspace(1, 30, N), np.sin(np.arange(N))


def fun(x, weights):
    return (weights * x**2 / 2 + x**4 / 4).sum(), weights * x + x**3


def bounds(weights):
    return [(1 / weights, None), (-1 - 1 / WEIGHTS, -1 / weights)]


def main(port, rank):
    jax.config.update("jax_enable_x64", True)
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(address, 2, rank, coordinator_bind_address=address)
    sharding = NamedSharding(Mesh(jax.devices(), ("x",)), PartitionSpec("x"))
    x0, weights = (
        jax.make_array_from_callback((N,), sharding, whole.__getitem__)
        for whole in (START, WEIGHTS)
    )
    seen = {}
    for version in "ABCL":
        shapes, values = set(), []

        def watch(state, shapes=shapes, values=values):
            values.append(state.fun)
            stored = state.iterate.memory.S.by_slot()
            shapes.update(w.addressable_data(0).shape for w in [state.x, state.jac, *stored])

        result = fbfgs_ref.minimize(
            fun, x0, jac=True, args=(weights,), version=version, m=3, callback=watch
        )
        half = result.x.addressable_data(0).tolist()
        seen[version] = {
            "success": result.success,
            "values": values,
            "shapes": list(shapes),
            "x": half,
        }
    seen["bounded"] = []
    for solve in (fbfgs_ref.minimize, parallel.minimize):
        for box in bounds(weights):
            x = solve(fun, x0, jac=True, args=(weights,), bounds=box).x
            seen["bounded"].append(x.addressable_data(0).tolist())
    print(json.dumps(seen))


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
