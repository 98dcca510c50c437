"""Evaluations and time until ‖g‖₂ < 1e-5, with m = 8."""

import numpy as np
import pytest

from fbfgs_ref.problems import PROBLEMS

from .applied import APPLIED
from .solvers import OURS, peer, solve

LARGE_N, LARGE_STEPS = 120_000, 1000


def with_one_quick(names):
    first, *rest = names
    return pytest.mark.parametrize("name", [pytest.param(first, marks=pytest.mark.quick), *rest])


def race(benchmark, backend, fun, start, versions=OURS, rounds=3, **limits):
    """Each solver's fastest round."""
    entrants, runs = [(version, backend) for version in versions] + [peer(backend)], {}

    def one_round():
        for solver, where in entrants:
            x0 = where.asarray(start, where.dtypes[0])
            with np.errstate(all="ignore"):  # trial points may overflow
                runs.setdefault(solver, []).append(
                    solve(solver, fun, x0, where, gtol=1e-5, **limits)
                )

    benchmark.pedantic(one_round, rounds=rounds)
    best = {solver: min(outcomes, key=lambda o: o.seconds) for solver, outcomes in runs.items()}
    return {"peer": entrants[-1][0], "runs": {s: outcome._asdict() for s, outcome in best.items()}}


@with_one_quick(PROBLEMS)
def test_papers_problem(benchmark, record, backend, name):
    problem = PROBLEMS[name]
    record("papers", problem=name, **race(benchmark, backend, problem.fun, problem.start()))


@pytest.mark.numpy_only
@with_one_quick(APPLIED)
def test_applied_problem(benchmark, record, backend, name):
    record("applied", problem=name, **race(benchmark, backend, *APPLIED[name](), rounds=1))


@with_one_quick(PROBLEMS)
def test_large_problem(benchmark, record, backend, name):
    fun, start = PROBLEMS[name].fun, PROBLEMS[name].start(LARGE_N)
    outcome = race(benchmark, backend, fun, start, ["B", "C"], rounds=1, max_steps=LARGE_STEPS)
    record("large", problem=name, **outcome)
