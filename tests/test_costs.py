"""Limits on the transfers, operations and memory that decide speed on a GPU. Nothing is timed."""

import pytest
import torch

from benchmarks.costs import counts_per_step, peak_vectors
from benchmarks.solvers import chain, chain_start
from fbfgs_ref import _backends as backends
from fbfgs_ref import init, step

from .support import Counted


@pytest.mark.parametrize(
    ("version", "transfers", "operations"),
    [("A", 10, 53), ("B", 5, 35), ("C", 3, 73), ("L", 4, 47), ("auto", 5, 54)],
)
def test_a_step_whose_first_trial_is_accepted(version, transfers, operations):
    small, large = (counts_per_step(version, m) for m in (8, 32))
    assert small["transfers"] <= transfers
    assert small["operations"] <= operations
    assert (large["transfers"], large["operations"]) == (small["transfers"], small["operations"])


@pytest.mark.parametrize(("version", "uploads"), [("A", 1), ("B", 1), ("C", 1), ("L", 2)])
def test_a_step_uploads_the_weights_of_its_stored_vectors(monkeypatch, version, uploads):
    state = init(chain, chain_start(100, backends.load("torch")), jac=True, version=version, m=3)
    for _ in range(5):
        state = step(state)
    monkeypatch.setattr(torch, "from_numpy", counted := Counted(torch.from_numpy))
    step(state)
    assert counted.calls == uploads


@pytest.mark.parametrize(
    ("version", "vectors"), [("A", 15), ("B", 14), ("C", 19), ("L", 25), ("auto", 25)]
)
def test_the_peak_memory(version, vectors):
    peak_vectors(version, 100, m=8)  # so that imports are not counted below
    assert round(peak_vectors(version, 10**5, m=8)) <= vectors
