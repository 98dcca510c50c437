"""The search and the loop: hostile runs that the referee judges, and two things that those miss."""

from dataclasses import replace

import numpy as np
import pytest

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.checks.cases import each_case, each_version, finest, float64
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.functions import Quartic, random_quartic
from fbfgs_conformance.referee import cases
from fbfgs_conformance.referee.following import assert_acceptable
from fbfgs_conformance.referee.play import play_all

CITED = "RUN-2 SAFE-1 SAFE-2 LS-1 LS-2 LS-3 LS-4 STOP-1 STOP-2 STOP-3 STOP-4 STOP-5 STOP-6 ARR-3"
LATER_ROUNDS = range(1, cases.ROUNDS_IN_FULL)


@each_case(cases.CASES, "referee", CITED)
def test_runs(subject, kind, index, record_property):
    record_property("steps", play_all(subject, cases.runs(subject, kind, index, [0])))


@pytest.mark.slow
@each_case(cases.CASES, "referee", CITED)
def test_more_runs(subject, kind, index, record_property):
    record_property("steps", play_all(subject, cases.runs(subject, kind, index, LATER_ROUNDS)))


@each_case(cases.LARGE_CASES, "large", CITED)
def test_large_runs(subject, kind, index, record_property):
    record_property("steps", play_all(subject, cases.large_runs(subject, kind, index, [0])))


@pytest.mark.slow
@each_case(cases.LARGE_CASES, "large", CITED)
def test_more_large_runs(subject, kind, index, record_property):
    runs = cases.large_runs(subject, kind, index, LATER_ROUNDS)
    record_property("steps", play_all(subject, runs))


def long_cases():
    """In float32 there are only endless runs, and most of those only if there is no float64."""

    def case(index, kind):
        def suits(subject):
            is_wanted = subject.is_finest or kind in ("B", "L")
            return subject.dtype == "float64" or (is_wanted and "endless" in cases.LONG_RUNS[index])

        return pytest.param(index, kind, marks=pytest.mark.when(test=suits))

    kinds = [kind for kind in cases.CASES if "auto" not in kind]
    return [case(index, kind) for index in range(len(cases.LONG_RUNS)) for kind in kinds]


@claim("iterates", "RUN-2 MEM-2 MEM-4 LBFGS-2")
@pytest.mark.lengthy
@pytest.mark.parametrize(("index", "kind"), long_cases())
def test_long_run(subject, index, kind, record_property):
    run = cases.long_run(subject, kind, cases.LONG_RUNS[index])
    record_property("steps", play_all(subject, [run]))


@claim("iterates", "RUN-2 SAFE-2 STOP-3 STOP-5")
@pytest.mark.lengthy
@finest
@pytest.mark.parametrize(
    "choices",
    [cases.LONGEST_RUN, pytest.param(cases.LONGEST_LIMITED, marks=pytest.mark.slow)],
    ids=["unlimited", "limited"],
)
def test_longest_run(subject, choices, record_property):
    record_property("steps", play_all(subject, [cases.long_run(subject, "B", choices)]))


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
