"""The search and the loop: hostile runs that the referee judges, and two things that those miss."""

from dataclasses import replace

import numpy as np
import pytest

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.checks.cases import each_version, float64
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.functions import Quartic, random_quartic
from fbfgs_conformance.referee.cases import CASES, ROUNDS_IN_FULL, family, runs
from fbfgs_conformance.referee.following import assert_acceptable
from fbfgs_conformance.referee.play import play_all
from fbfgs_conformance.referee.scenario import LONG_RUNS, long_scenario

CITED = "RUN-2 SAFE-1 SAFE-2 LS-1 LS-2 LS-3 LS-4 STOP-1 STOP-2 STOP-3 STOP-4 STOP-5 STOP-6 ARR-3"


def each_case():
    def case(kind, index):
        suits = pytest.mark.when(test=lambda s: s.dtype == "float64" or index < CASES[kind] / 2)
        cites = claim("referee", CITED + " AUTO-1" * ("auto" in kind))
        return pytest.param(kind, index, marks=[suits, cites], id=f"{kind}-{index}")

    cases = [case(kind, index) for kind in CASES for index in range(CASES[kind])]
    return pytest.mark.parametrize(("kind", "index"), cases)


@each_case()
def test_runs(subject, kind, index, record_property):
    record_property("steps", play_all(subject, runs(subject, kind, index, [0])))


@pytest.mark.slow
@each_case()
def test_more_runs(subject, kind, index, record_property):
    later_rounds = range(1, ROUNDS_IN_FULL)
    record_property("steps", play_all(subject, runs(subject, kind, index, later_rounds)))


@claim("iterates", "RUN-2 MEM-2 MEM-4 LBFGS-2")
@float64
@pytest.mark.parametrize("kind", [kind for kind in CASES if "auto" not in kind])
@pytest.mark.parametrize("index", range(len(LONG_RUNS)))
def test_long_run(subject, index, kind, record_property):
    record_property("steps", play_all(subject, [long_scenario(family(subject, kind), index)]))


@claim("wolfe", "LS-1")
@pytest.mark.parametrize("overshoot", [1e-4, 0.01, 0.09, 1.95, 3, 1e2, 1e5])
def test_search_from_any_first_trial(subject, overshoot):
    """τ = 1 goes `overshoot` times the way to the minimum along p."""
    fun, x = Quartic(np.diag([1.0, 3.0]), np.zeros(2), q=0.01), np.array([1.0, -0.5])
    tau = subject.search(fun, x, -overshoot * x)
    assert tau is not None, "the search failed"
    assert_acceptable(fun, x, -overshoot * x, tau, subject.dtype)


@claim("counts", "STOP-1 STOP-3")
@float64
@each_version
def test_a_limit_that_is_not_exceeded_changes_nothing(subject, version):
    rng, options = np.random.default_rng(0), Options(version, gtol=0.1)
    fun, x0 = random_quartic(12, 30.0, 1.0, rng), rng.standard_normal(12)
    free = subject.minimize(fun, x0, options)
    run = subject.minimize(fun, x0, replace(options, max_iter=free.nit, max_eval=free.calls))
    assert (run.status, run.nit) == ("CONVERGED", free.nit), (
        f"{run.status} after {run.nit} steps, with the {free.nit} steps and {free.calls} calls "
        "that were enough as the limits"
    )
