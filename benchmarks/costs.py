"""Costs that are counted, not timed."""

import tracemalloc
from functools import cache
from importlib.util import find_spec

import numpy as np

from fbfgs_conformance.subjects.meter import Meter, watch
from fbfgs_ref._backends import load
from fbfgs_ref._libraries import Array

from .solvers import chain, chain_start, solve

_PRODUCTS = {"A": 4, "B": 2}  # the evaluations that a step spends on Hessian products


def left_out() -> list[str]:
    """A line for the report if torch is missing, since some costs are counted on it."""
    said = "Left out: operations and transfers a step. They are counted on torch: install it."
    return [] if find_spec("torch") else [said]


@cache
def costs(solver: str, m: int) -> dict[str, float]:
    """The costs that can be counted for this solver, which are the same for every backend."""
    found: dict[str, float] = {}
    if solver != "torch.LBFGS":
        peak_vectors(solver, 100, m)  # so that imports and caches are not counted below
        found["vectors"] = round(peak_vectors(solver, 10**5, m), 1)
    if solver != "SciPy" and not left_out():
        found |= counts_per_step(solver, m)
    return found


def peak_vectors(solver: str, n: int, m: int) -> float:
    """A run's peak memory on NumPy, in vectors of length n. The objective allocates only g."""
    curvatures, x0 = np.geomspace(1, 1e6, n), np.ones(n)

    def fun(x: Array) -> tuple[Array, Array]:
        g = x * curvatures
        return x @ g / 2, g

    tracemalloc.start()
    try:
        solve(solver, fun, x0, load("numpy"), m=m, max_steps=m + 6)
        return tracemalloc.get_traced_memory()[1] / x0.nbytes
    finally:
        tracemalloc.stop()


def counts_per_step(solver: str, m: int) -> dict[str, int]:
    """Tensor operations and transfers to the host, counted on torch's CPU tensors.

    The counts are for the first step that has a full memory and accepts its first trial.
    """
    backend = load("torch")

    def totals(steps: int) -> np.ndarray:
        meter, x0 = Meter(), chain_start(1000, backend)
        with watch(backend, meter):
            outcome = solve(solver, meter.unmetered(chain), x0, backend, m=m, max_steps=steps)
        return np.array([outcome.evaluations, meter.operations, len(meter.transfers)])

    for steps in range(m + 2, m + 20):
        evaluations, operations, transfers = (totals(steps + 1) - totals(steps)).tolist()
        if evaluations == 1 + _PRODUCTS.get(solver, 0):
            return {"operations": operations, "transfers": transfers}
    raise RuntimeError(f"{solver} accepted no first trial")
