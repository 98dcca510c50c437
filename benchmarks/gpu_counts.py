"""Count what a GPU would pay for an iteration: its kernels, and the host's waits for a value.

`nox -s gpu_counts` runs this. It fails if one of our counts is above the one in gpu_counts.json.
"""

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .counts import Counts
from .parallel_solvers import batch_solver, cuda_port, rosenbrock, stepper

TRACKED = Path(__file__).with_suffix(".json")
FORMAT_VERSION = 1
VERSIONS = ("A", "B", "L", "auto")
M, N = 8, 100
# An iteration's cost is the difference between two runs. Both have filled their memory.
FEWER_STEPS, MORE_STEPS = 12, 32


def on_the_emulated_card() -> Iterator[tuple[str, dict[str, float]]]:
    """The counts of the real CuPy, which do not include the objective's."""
    import cupy
    from card.driver import host_reads, kernels

    from fbfgs_ref import minimize, parallel

    def fun(x: Any) -> Any:
        before = kernels.value, host_reads.value
        answer = rosenbrock(x)
        kernels.value, host_reads.value = before
        return answer

    def counted(solve: Callable[..., Any], steps: int) -> tuple[int, int]:
        kernels.value = host_reads.value = 0
        taken = solve(m=M, gtol=0, max_iter=steps)
        counts = kernels.value, host_reads.value
        if int(cupy.asarray(taken).min()) != steps:
            raise RuntimeError(f"a run ended before its {steps} steps")
        return counts

    x0 = cupy.asarray([-1.2, 1.0] * (N // 2))
    batch = x0[None, :]
    forms: dict[str, Callable[..., Any]] = {  # each returns the steps taken
        "serial": lambda **given: minimize(fun, x0, jac=True, **given).nit,
        "one problem": lambda **given: parallel.minimize(fun, x0, jac=True, **given).nit,
        "a batch": lambda **given: parallel.minimize(fun, batch, jac=True, batch=True, **given).nit,
        "the CUDA port": lambda **given: cuda_port(fun, batch, **given)[1],
    }
    for name, form in forms.items():
        for solver in VERSIONS[:3] if name == "the CUDA port" else VERSIONS:
            solve = partial(form, version=solver)
            totals = zip(counted(solve, FEWER_STEPS), counted(solve, MORE_STEPS), strict=True)
            each = [(more - fewer) / (MORE_STEPS - FEWER_STEPS) for fewer, more in totals]
            yield f"CuPy, {name}: {solver}", {"kernels": each[0], "host reads": each[1]}


def compiled_for_an_a100() -> Iterator[tuple[str, dict[str, float]]]:
    """The counts of XLA's program, which include the objective's."""
    from fbfgs_ref._backends import load

    from .on_an_a100 import counts_of

    for solver in (*VERSIONS, "optax"):
        yield (
            f"XLA, one problem: {solver}",
            counts_of(stepper(solver, load("jax"), M, 100), (2**20,)),
        )
    for solver in (*VERSIONS, "optax"):
        yield f"XLA, a batch: {solver}", counts_of(batch_solver(solver), (10_000, 10))


def complaints(before: Counts, now: Counts) -> list[str]:
    """A line for each of our counts that has risen, and for each case that is not tracked."""
    lines = []
    for case in (case for case in now if not case.endswith("optax")):
        if case not in before:
            lines.append(f"{case}: this case is not in {TRACKED.name}")
            continue
        risen = (what for what in now[case] if now[case][what] > before[case][what])
        lines += [f"{case}: {w} rose from {before[case][w]:g} to {now[case][w]:g}" for w in risen]
    return lines


def main() -> int:
    parser = argparse.ArgumentParser("nox -s gpu_counts --", description=__doc__)
    parser.add_argument("--save", action="store_true", help=f"write the counts to {TRACKED.name}")
    saves, now = parser.parse_args().save, {}
    print(f"{'':40} kernels  host reads")
    for source in (on_the_emulated_card, compiled_for_an_a100):
        for case, counts in source():
            print(f"{case:40} {counts['kernels']:7g} {counts['host reads']:11g}", flush=True)
            now[case] = counts
    if saves:
        releases = {name: version(name) for name in ("cupy-cuda12x", "jax", "optax")}
        content = {"format_version": FORMAT_VERSION, "releases": releases, "counts": now}
        TRACKED.write_text(json.dumps(content, indent=1) + "\n")
        return 0
    lines = complaints(json.loads(TRACKED.read_bytes())["counts"], now)
    print(*lines or ["No count has risen."], sep="\n")
    return 1 if lines else 0


if __name__ == "__main__":
    sys.exit(main())
