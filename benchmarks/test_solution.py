"""Evaluations and time until ‖g‖₂ < 1e-5, with m = 8."""

import numpy as np
import pytest

from fbfgs_ref.problems import PROBLEMS

from .applied import APPLIED
from .solvers import solve

LARGE_N, LARGE_STEPS = 120_000, 1000
# Rounding does not change these problems' counts, which are large enough to show a rise of 10%.
QUICK = ("DQRTIC", "EDENSCH", "EXTROSNB", "softmax-wine")


def each_of(names, quick=QUICK):
    marks = [pytest.mark.quick, pytest.mark.tracked]
    return pytest.mark.parametrize(
        "problem", [pytest.param(name, marks=marks * (name in quick)) for name in names]
    )


@np.errstate(all="ignore")  # trial points may overflow
def time_solution(timed, entrant, fun, start, **limits):
    solver, backend = entrant
    x0 = backend.asarray(start, backend.dtypes[0])
    outcome = timed(lambda: solve(solver, fun, x0, backend, gtol=1e-5, **limits))
    return {"solved": outcome.solved, "counts": {"evaluations": outcome.evaluations}}


@each_of(PROBLEMS)
def test_papers_problem(timed, record, entrant, problem):
    fun, start = PROBLEMS[problem].fun, PROBLEMS[problem].start()
    record("papers", problem, **time_solution(timed, entrant, fun, start))


@pytest.mark.numpy_only
@each_of(APPLIED)
def test_applied_problem(timed, record, entrant, problem):
    record("applied", problem, **time_solution(timed, entrant, *APPLIED[problem]()))


@pytest.mark.versions("B", "C", "L")
@each_of(PROBLEMS, quick=())
def test_large_problem(timed, record, entrant, problem):
    fun, start = PROBLEMS[problem].fun, PROBLEMS[problem].start(LARGE_N)
    record("large", problem, **time_solution(timed, entrant, fun, start, max_steps=LARGE_STEPS))
