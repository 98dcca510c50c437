"""Luck fails no right port on the paper's problems, and no wrong port can use an excuse."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from fbfgs_conformance.outcomes import Unjudgeable, Unjudged
from fbfgs_conformance.recorded import budgets, rules
from fbfgs_conformance.right.other_searches import OtherSearch
from fbfgs_conformance.right.plain_l import PlainL
from fbfgs_conformance.subjects.subject import Subject
from fbfgs_ref import _backends as backends
from fbfgs_ref._cli import table
from fbfgs_ref.problems import PROBLEMS
from fbfgs_ref.problems._tables import CELLS

# The checks' marks are registered only in a run of the suite.
with warnings.catch_warnings(action="ignore", category=pytest.PytestUnknownMarkWarning):
    from fbfgs_conformance.checks import test_tables as checks

CELL = {cell.id: cell for cell in CELLS}


class Scripted:
    """It evaluates x₀, and gives these marks in turn."""

    def __init__(self, marks):
        self.marks = iter(marks.split())

    def published(self, fun, x0, method, m):
        fun(x0)
        return next(self.marks)


def judged(name, marks, backend="numpy"):
    subject, cell = Subject(Scripted(marks), backends.load(backend), "float64"), CELL[name]
    try:
        if cell.stable:
            checks.test_as_printed(subject, cell)
        else:
            checks.test_as_in_reruns(subject, cell, lambda *_: None)
    except (AssertionError, Unjudged) as error:
        return AssertionError if isinstance(error, AssertionError) else type(error)
    return None


@pytest.mark.parametrize(
    ("name", "marks", "outcome"),
    [
        ("ARWHEAD-B-m2", "16", None),
        ("ARWHEAD-B-m2", "17 16 16", AssertionError),  # it does not repeat
        ("ARWHEAD-B-m2", "17 17 16", AssertionError),  # there is no other f to blame
        ("ARWHEAD-BFGS", "35", None),
        ("ARWHEAD-BFGS", "99 99 35 35 99 35", Unjudged),
        ("ARWHEAD-BFGS", "99 35 35 35 35 35", AssertionError),  # it does not repeat
        ("ARWHEAD-BFGS", "99 99 35 99 99 35", AssertionError),  # it is not rare
        ("FREUROTH-B-m2", "--", None),
        ("FREUROTH-B-m2", "70", None),
        ("FREUROTH-B-m2", "71 71 71 71 71 71", AssertionError),
        ("ARWHEAD-GD", ">1000 " * 6, AssertionError),  # the printed mark follows another rule
        ("EG2-B-m2", "3", Unjudgeable),
        *(("EG2-B-m2", mark, AssertionError) for mark in ("2", "1001", "-5", "7.0", "07", "none")),
    ],
)
def test_an_excuse_for_a_mark_must_be_shown_to_apply(name, marks, outcome):
    assert judged(name, marks) is outcome


@pytest.mark.parametrize(
    ("marks", "outcome"),
    [("17 17 16", Unjudged), ("17 16 16", AssertionError), ("17 17 17", AssertionError)],
)
def test_a_backends_own_f_excuses_only_a_mark_that_it_moves(monkeypatch, marks, outcome):
    problem = PROBLEMS["ARWHEAD"]

    def rounded_otherwise_on_strict(x):
        f, g = problem.fun(x)
        return f * (1 + 2.0**-52 * ("strict" in type(x).__module__)), g

    monkeypatch.setitem(PROBLEMS, "ARWHEAD", replace(problem, fun=rounded_otherwise_on_strict))
    assert judged("ARWHEAD-B-m2", marks, "strict") is outcome


def test_the_cells_that_never_moved_are_those_of_the_studies():
    """The figures are those of docs/tables.md."""
    marks = {cell: {*rules.tally_of("marks", cell.id), *cell.seen} for cell in CELLS}
    unmoved = {cell: min(found) for cell, found in marks.items() if len(found) == 1}
    assert {cell: cell.always for cell in CELLS if cell.always} == {
        cell: mark for cell, mark in unmoved.items() if not cell.stable
    }
    assert (len(unmoved), sum(cell.printed != mark for cell, mark in unmoved.items())) == (118, 6)
    assert sum(cell.stable for cell in unmoved) == 85


@pytest.mark.parametrize(("computed", "shown"), [("--", "--/70="), ("70", "70/70?")])
def test_the_table_tells_whether_such_a_cell_has_its_usual_mark(computed, shown):
    cell = vars(CELL["FREUROTH-B-m2"]) | {"n": 1000, "computed": computed}
    assert shown in table.show({"table": 3, "backend": "numpy", "cells": [cell]})


def on_budget(port, name, version):
    """Whether the port passes, and what the check says."""
    subject, said = Subject(port, backends.load("numpy"), "float64"), {}
    try:
        checks.test_solved_within_the_budget(subject, name, version, said.__setitem__)
    except AssertionError as error:
        return False, str(error)
    return True, said["detail"]


@pytest.mark.parametrize("version", "BCL")
@pytest.mark.parametrize(
    ("name", "port"),
    [
        ("NONSCOMP", OtherSearch("cubic", growth=10, polish_above=0.1)),
        ("COSINE", OtherSearch(growth=5)),
    ],
    ids=["NONSCOMP", "COSINE"],
)
def test_an_unlucky_search_meets_the_budget_in_other_units(name, port, version):
    passed, said = on_budget(port, name, version)
    assert (passed, "in units of" in said) == (True, True)


class NeverSteps(PlainL):
    def wolfe(self, *args):
        return None


class Forgets(PlainL):
    def add(self, memory, s, y, options):
        return memory


class WastesCalls(PlainL):
    def wolfe(self, fun, at, p, f_start):
        for _ in range(6):
            fun(at.x)
        return super().wolfe(fun, at, p, f_start)


@pytest.mark.parametrize(
    ("port", "name", "status"),
    [
        (NeverSteps, "COSINE", "SEARCH_FAILED"),
        (Forgets, "DIXMAANE", "MAX_ITER"),
        (WastesCalls, "DQRTIC", "MAX_EVAL"),
    ],
)
def test_other_units_do_not_excuse_a_wrong_port(port, name, status):
    passed, said = on_budget(port(), name, "L")
    assert (passed, status in said) == (False, True)


@pytest.mark.parametrize(("apart", "passed"), [(0, False), (1e-13, True)])
def test_the_wider_budget_is_only_for_a_run_whose_blocks_come_apart(apart, passed):
    class Slow(PlainL):
        """It reports 200 steps more than it needs."""

        def minimize(self, fun, x0, options, callback):
            for _ in range(200):
                callback(x0 + apart * np.arange(len(x0)))
            result = super().minimize(fun, x0, options, callback)
            return result | {"nit": result["nit"] + 200}

    assert on_budget(Slow(), "WOODS", "L")[0] is passed


def test_one_lucky_try_in_other_units_is_not_enough():
    assert not budgets.is_met(lambda unit: unit == budgets.UNITS[1])
    assert budgets.is_met(lambda unit: unit in budgets.UNITS[-2:])


def test_a_few_unlucky_runs_do_not_move_a_budget():
    assert budgets.allowance([20] * 6 + [5000, None]) == budgets.allowance([20] * 8) == 50
    with pytest.raises(AssertionError, match="fail too often"):
        budgets.allowance([20] * 5 + [None] * 3)
