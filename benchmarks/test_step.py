"""A solver's own time over a run of 3m + 16 steps: the paper's Figure 2, and its growth with n."""

import pytest

from .clocks import own_clock
from .costs import costs
from .solvers import chain, chain_start, solve

pytestmark = pytest.mark.benchmark(timer=own_clock, disable_gc=True)
QUICK, TRACKED = pytest.mark.quick, pytest.mark.tracked


def size(n, m, *marks):
    return pytest.param(n, m, marks=marks, id=f"n={n}-m={m}")


def time_steps(timed, record, kind, entrant, n, m):
    (solver, backend), steps = entrant, 3 * m + 16
    x0 = chain_start(n, backend)
    outcome = timed(lambda: solve(solver, chain, x0, backend, m=m, max_steps=steps))
    assert outcome.steps == steps
    record(kind, f"n={n} m={m}", n=n, m=m, steps=steps, counts=costs(solver, m))


@pytest.mark.parametrize(
    ("n", "m"),
    [
        size(2**10, 8, QUICK, TRACKED),
        size(2**15, 8, QUICK, TRACKED),
        size(2**20, 8, TRACKED),
        *(size(n, m) for m in (2, 4, 32) for n in (2**10, 2**15, 2**20)),
    ],
)
def test_own_time(timed, record, entrant, n, m):
    time_steps(timed, record, "step", entrant, n, m)


@pytest.mark.versions("B", "C", "L")
@pytest.mark.parametrize(("n", "m"), [size(10**k, 8) for k in (4, 5, 6, 7)])
def test_growth(timed, record, entrant, n, m):
    time_steps(timed, record, "growth", entrant, n, m)
