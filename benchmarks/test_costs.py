"""Memory, as in the paper's Table 1, and the counts that decide the speed on a GPU."""

import pytest

from .costs import counts_per_step, peak_vectors
from .solvers import OURS

SIZES = [(10**5, 8), (10**6, 2), (10**6, 8), (10**6, 32), (10**7, 8)]


@pytest.mark.numpy_only
@pytest.mark.parametrize(("n", "m"), [pytest.param(10**4, 8, marks=pytest.mark.quick), *SIZES])
def test_peak_memory(benchmark, record, n, m):
    peaks = benchmark.pedantic(lambda: {s: peak_vectors(s, n, m) for s in (*OURS, "SciPy")})
    record("memory", n=n, m=m, vectors=peaks)


@pytest.mark.parametrize("m", [2, pytest.param(8, marks=pytest.mark.quick), 32])
def test_counts(benchmark, record, m):
    counts = benchmark.pedantic(lambda: {s: counts_per_step(s, m) for s in (*OURS, "torch.LBFGS")})
    record("counts", m=m, counts=counts)
