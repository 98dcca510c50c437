"""Hostile runs, each judged call by call. A case is a few dozen runs that share n and m."""

from dataclasses import replace

import pytest

from fbfgs_conformance.checks.cases import float64
from fbfgs_conformance.referee.play import play_all
from fbfgs_conformance.referee.scenario import LONG_RUNS, Scenario, long_scenario, scenarios
from fbfgs_conformance.reporting.claims import claim

# How many cases each kind of run has in float64. float32 has half as many.
CASES = {"A": 12, "B": 24, "C": 24, "L": 24, "bounds": 48}
STEPS = 110  # the most that a case's runs may take together
# A step on a GPU is some hundred launches, and about ten times slower. A device's faults are not
# in the rare paths of the logic, which the same code shows on NumPy.
STEPS_WITH_LAUNCHES = 20
FULL = 10  # --full has this many times the runs
OPTIONS = [(), ("reorder",), (), ("secant_fit",), (), ("reorder", "secant_fit")]
OPTIONS_OF = {"A": OPTIONS, "B": OPTIONS, "C": [(), ("secant_fit",), ()], "L": [()], "bounds": [()]}
CITED = "RUN-2 SAFE-1 SAFE-2 LS-1 LS-2 LS-3 LS-4 STOP-1 STOP-2 STOP-3 STOP-4 STOP-5 STOP-6 ARR-3"

pytestmark = claim("referee", CITED)


def each_case():
    def case(kind, index):
        suits = pytest.mark.when(test=lambda s: s.dtype == "float64" or index < CASES[kind] / 2)
        return pytest.param(kind, index, marks=suits, id=f"{kind}-{index}")

    cases = [case(kind, index) for kind in CASES for index in range(CASES[kind])]
    return pytest.mark.parametrize(("kind", "index"), cases)


def family(subject, kind):
    version = "L" if kind == "bounds" else kind
    return Scenario(version, subject.dtype, 0, 0, subject.seed, 0, bounded=kind == "bounds")


def runs(subject, kind, index, rounds):
    options = dict.fromkeys(OPTIONS_OF[kind][index % len(OPTIONS_OF[kind])], True)
    steps = STEPS_WITH_LAUNCHES if subject.backend.launches else STEPS
    for k in rounds:
        yield from scenarios(
            replace(family(subject, kind), **options), k * CASES[kind] + index, steps
        )


@each_case()
def test_runs(subject, kind, index, record_property):
    record_property("steps", play_all(subject, runs(subject, kind, index, [0])))


@pytest.mark.slow
@each_case()
def test_more_runs(subject, kind, index, record_property):
    record_property("steps", play_all(subject, runs(subject, kind, index, range(1, FULL))))


@claim("iterates", "RUN-2 MEM-2 MEM-4 LBFGS-2")
@float64
@pytest.mark.parametrize("kind", CASES)
@pytest.mark.parametrize("index", range(len(LONG_RUNS)))
def test_long_run(subject, index, kind, record_property):
    record_property("steps", play_all(subject, [long_scenario(family(subject, kind), index)]))
