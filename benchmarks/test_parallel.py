"""The parallel form beside its peers: an iteration on one problem, and a batch to its solution."""

import time
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

from fbfgs_ref._libraries import to_numpy

from .clocks import steadiest_clock
from .parallel_solvers import batch_solver, long_start, many_starts, share_solved, stepper
from .slowdown import slowed
from .solvers import OURS

pytestmark = [
    pytest.mark.benchmark(disable_gc=True),
    pytest.mark.filterwarnings("ignore:::torch"),  # its compiler uses its own deprecated functions
]
QUICK, TRACKED = pytest.mark.quick, pytest.mark.tracked


def size(n, m, *marks):
    return pytest.param(n, m, marks=marks, id=f"n={n}-m={m}")


@pytest.fixture
def measure(timed, entrant, pytestconfig):
    """A function that times a solve, and returns the last x, the steps and figures to record."""
    solver, backend = entrant

    def measured(solve, x0):
        figures, start = {"counts": {}}, time.perf_counter()
        if backend.family == "jax":
            solve = backend.library.jit(solve).lower(x0).compile()
            figures["compile_seconds"] = time.perf_counter() - start
            sizes = solve.memory_analysis()
            peak = sizes.argument_size_in_bytes + sizes.output_size_in_bytes
            figures["counts"]["vectors"] = round((peak + sizes.temp_size_in_bytes) / x0.nbytes, 1)
        elif backend.name == "numpy" and solver in OURS:
            figures["counts"]["vectors"] = round(peak_bytes(solve, x0) / x0.nbytes, 1)
        elif backend.library.__name__ == "torch" and solver in OURS:
            solve(x0)
            figures["compile_seconds"] = time.perf_counter() - start  # this includes one solve

        def run():
            start = time.perf_counter()
            x, steps = solve(x0)
            backend.wait(x)
            return SimpleNamespace(x=x, steps=steps, seconds=time.perf_counter() - start)

        is_slowed = pytestconfig.option.plant_slowdown and solver in OURS
        outcome = timed(slowed(run, 2, steadiest_clock(backend)) if is_slowed else run)
        return outcome.x, to_numpy(outcome.steps), figures

    return measured


def peak_bytes(solve, x0):
    tracemalloc.start()
    try:
        solve(x0)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def time_steps(measure, record, entrant, n, m):
    (solver, backend), steps = entrant, 3 * m + 16
    _, taken, figures = measure(stepper(solver, backend, m, steps), long_start(n, backend))
    assert taken == steps
    if n < 2**15:
        figures["counts"] = {}  # at this size, the small arrays would be most of the peak
    record("parallel step", f"n={n} m={m}", n=n, m=m, steps=steps, **figures)


@pytest.mark.parallel("step")
@pytest.mark.versions("B", "L", "auto")
@pytest.mark.parametrize(
    ("n", "m"),
    [
        size(2**4, 8, TRACKED),
        size(2**10, 8, QUICK, TRACKED),
        size(2**15, 8, TRACKED),
        size(2**20, 8, TRACKED),
    ],
)
def test_parallel_step(measure, record, entrant, n, m):
    time_steps(measure, record, entrant, n, m)


@pytest.mark.parallel("step")
@pytest.mark.versions("A", "B", "L")
@pytest.mark.parametrize(("n", "m"), [size(2**k, m) for m in (2, 32) for k in (10, 15, 20)])
def test_parallel_with_other_m(measure, record, entrant, n, m):
    time_steps(measure, record, entrant, n, m)


@pytest.mark.parallel("batch")
@pytest.mark.versions("B", "L", "auto")
@pytest.mark.parametrize("members", [pytest.param(1000, marks=TRACKED), 10_000])
def test_parallel_batch(measure, record, entrant, members):
    solver, backend = entrant
    x, steps, figures = measure(batch_solver(solver), many_starts(members, backend))
    assert share_solved(x) == 1 or solver not in OURS
    record("parallel batch", f"{members} starts", mean_steps=float(np.mean(steps)), **figures)
