"""The solver's own time a step: the paper's Figure 2, and its growth with n."""

from statistics import median

import pytest

from .solvers import OURS, chain, chain_start, own_clock, peer, solve

pytestmark = pytest.mark.benchmark(timer=own_clock, disable_gc=True)


def time_steps(benchmark, backend, solver, n, m, rounds):
    """Runs of 3m + 16 steps, each just after one of the peer's, so that both meet the same load."""
    (name, where), ours, theirs = peer(backend), [], []
    x0, peers_x0 = chain_start(n, backend), chain_start(n, where)

    def run(times, solver, x0, backend):
        outcome = solve(solver, chain, x0, backend, m=m, max_steps=3 * m + 16)
        assert outcome.steps == 3 * m + 16
        times.append(outcome.own_seconds / outcome.steps)

    benchmark.pedantic(
        lambda: run(ours, solver, x0, backend),
        setup=lambda: run(theirs, name, peers_x0, where),
        rounds=rounds,
        warmup_rounds=int(n < 2**20),
    )
    ours, theirs = ours[-rounds:], theirs[-rounds:]
    ratio = median(one / other for one, other in zip(ours, theirs, strict=True))
    figures = {"seconds": median(ours), "peer_seconds": median(theirs), "ratio": ratio}
    return {"solver": solver, "peer": name, "n": n, "m": m} | figures


@pytest.mark.parametrize("solver", OURS)
@pytest.mark.parametrize("m", [2, pytest.param(8, marks=pytest.mark.tracked), 32])
@pytest.mark.parametrize("n", [pytest.param(2**10, marks=pytest.mark.quick), 2**15, 2**20])
def test_own_time(benchmark, record, backend, solver, m, n):
    rounds = {2**10: 15, 2**15: 9, 2**20: 3}[n]
    record("step", **time_steps(benchmark, backend, solver, n, m, rounds))


@pytest.mark.parametrize("solver", ["B", "C"])
@pytest.mark.parametrize("n", [pytest.param(10**4, marks=pytest.mark.quick), 10**5, 10**6, 10**7])
def test_growth(benchmark, record, backend, solver, n):
    record("growth", **time_steps(benchmark, backend, solver, n, 8, rounds=1 if n > 10**6 else 3))
