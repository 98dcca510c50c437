"""Count the collectives in a step, and each process's memory, for an x that is sharded in two.

It needs Linux. The function's own all-reduce, for f, is included in every count.
"""

import os
import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import fbfgs_ref
from fbfgs_ref import parallel
from fbfgs_ref._libraries import namespace

N, M = 2**23 + 2**10, 8  # the system takes back parts of this size as soon as they are freed
# A step's cost is the difference between two runs. Both have filled their memory.
FEWER_STEPS, MORE_STEPS = 12, 20
VERSIONS = ("B", "L", "auto")


def bowl(x: Any, weights: Any) -> tuple[Any, Any]:
    g = weights * x
    return namespace(x).sum(g * x) / 2, g


def report(name: str, collectives: float, vectors: float | None) -> None:
    memory = "" if vectors is None else f"{vectors:5.0f} of its own parts of a vector"
    print(f"{name:32} {collectives:5.1f} collectives {memory}", flush=True)


def peak_bytes(run: Callable[[], object]) -> int:
    def kilobytes(field: str) -> int:
        return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0])

    Path("/proc/self/clear_refs").write_text("5")  # this resets the peak
    before = kilobytes("VmRSS")
    run()
    return 1024 * (kilobytes("VmHWM") - before)


def on_torch(rank: int, store: str) -> None:
    import torch
    from torch import distributed
    from torch.distributed.device_mesh import init_device_mesh
    from torch.distributed.tensor import Shard, distribute_tensor
    from torch.distributed.tensor.debug import CommDebugMode

    distributed.init_process_group("gloo", store, rank=rank, world_size=2)
    mesh = init_device_mesh("cpu", (2,))

    def run(solver: str, n: int, steps: int) -> Callable[[], object]:
        wholes = torch.ones(n, dtype=torch.float64), torch.logspace(0, 3, n, dtype=torch.float64)
        x0, weights = (distribute_tensor(whole, mesh, [Shard(0)]) for whole in wholes)
        if solver in VERSIONS:
            options: dict[str, Any] = {"version": solver, "m": M, "max_iter": steps}
            return partial(fbfgs_ref.minimize, bowl, x0, jac=True, args=(weights,), **options)
        optimizer = torch.optim.LBFGS([x0], 1, steps, 10 * steps, 0, 0, M, "strong_wolfe")

        def closure() -> Any:
            f, x0.grad = bowl(x0, weights)
            return f.full_tensor()

        return partial(optimizer.step, closure)

    def collectives(solve: Callable[[], object]) -> int:
        with CommDebugMode() as seen:
            solve()
        return int(seen.get_total_counts())

    for solver in (*VERSIONS, "torch.optim.LBFGS"):
        fewer, more = (collectives(run(solver, 1000, k)) for k in (FEWER_STEPS, MORE_STEPS))
        vectors = peak_bytes(run(solver, N, FEWER_STEPS)) / (8 * N / 2)
        if rank == 0:
            report(f"torch: {solver}", (more - fewer) / (MORE_STEPS - FEWER_STEPS), vectors)
    distributed.destroy_process_group()


def on_jax() -> None:
    import jax

    from .on_an_a100 import counts_in
    from .parallel_solvers import optax_solve

    jax.config.update("jax_num_cpu_devices", 2)
    halves = jax.NamedSharding(
        jax.sharding.Mesh(jax.devices(), "x"), jax.sharding.PartitionSpec("x")
    )
    x0 = jax.ShapeDtypeStruct((N,), "float32", sharding=halves)

    def solve(solver: str, x0: Any, weights: Any) -> Any:
        if solver == "optax":
            return optax_solve(x0, M, 1e-5, 100, lambda x: bowl(x, weights))[0]
        return parallel.minimize(bowl, x0, jac=True, args=(weights,), version=solver, m=M).x

    for solver in (*VERSIONS, "optax"):
        compiled = jax.jit(partial(solve, solver)).lower(x0, x0).compile()
        sizes: Any = compiled.memory_analysis()
        vectors = (sizes.temp_size_in_bytes + sizes.output_size_in_bytes) / (4 * N / 2)
        report(
            f"JAX: {solver}", counts_in(str(compiled.as_text()), "all-reduce")["kernels"], vectors
        )


if __name__ == "__main__":
    from torch.multiprocessing.spawn import spawn

    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    with tempfile.TemporaryDirectory() as folder:
        spawn(on_torch, (Path(folder, "store").as_uri(),), nprocs=2)
    on_jax()
