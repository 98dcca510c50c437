"""Hostile runs, each judged call by call."""

import pytest

from fbfgs_conformance.checks.cases import float64
from fbfgs_conformance.claims import claim
from fbfgs_conformance.referee.cases import CASES, ROUNDS_IN_FULL, family, runs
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
    record_property(
        "steps", play_all(subject, runs(subject, kind, index, range(1, ROUNDS_IN_FULL)))
    )


@claim("iterates", "RUN-2 MEM-2 MEM-4 LBFGS-2")
@float64
@pytest.mark.parametrize("kind", [kind for kind in CASES if "auto" not in kind])
@pytest.mark.parametrize("index", range(len(LONG_RUNS)))
def test_long_run(subject, index, kind, record_property):
    record_property("steps", play_all(subject, [long_scenario(family(subject, kind), index)]))
