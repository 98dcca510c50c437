"""Batches of hostile problems, each member of which the referee judges."""

import pytest

from fbfgs_conformance.checks.cases import each_case, finest
from fbfgs_conformance.claims import claim
from fbfgs_conformance.referee.batches import play_batches
from fbfgs_conformance.referee.cases import LONGEST_RUN, ROUNDS_IN_FULL, long_run
from fbfgs_conformance.referee.lineups import BATCH_CASES, lineups, long_lineup

pytestmark = pytest.mark.lengthy
CITED = "BATCH-1 BATCH-2 BATCH-3"


@each_case(BATCH_CASES, "batches", CITED)
def test_members(subject, kind, index, record_property):
    record_property("steps", play_batches(subject, lineups(subject, kind, index, [0])))


@pytest.mark.slow
@each_case(BATCH_CASES, "batches", CITED)
def test_more_members(subject, kind, index, record_property):
    later_rounds = range(1, ROUNDS_IN_FULL)
    record_property("steps", play_batches(subject, lineups(subject, kind, index, later_rounds)))


@claim("batches", CITED)
@finest
@pytest.mark.parametrize("kind", [kind for kind in BATCH_CASES if "auto" not in kind])
def test_long_batch(subject, kind, record_property):
    record_property("steps", play_batches(subject, [long_lineup(subject, kind)]))


@claim("batches", CITED)
@pytest.mark.slow
@finest
def test_longest_run(subject, record_property):
    record_property("steps", play_batches(subject, [[long_run(subject, "B", LONGEST_RUN)]]))
