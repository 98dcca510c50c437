"""Whether vectors stay on their device, and how much storage and work a step takes."""

import gc
import tracemalloc

import numpy as np
import pytest

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.checks.cases import each_version, float64
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.functions import chain
from fbfgs_conformance.oracles.tolerances import within_limit
from fbfgs_conformance.outcomes import Unjudged
from fbfgs_conformance.subjects.meter import Meter, can_watch, watch

pytestmark = each_version


def metered(subject, n, options):
    meter, x0 = Meter(), subject.array(np.zeros(n))
    with watch(subject.backend, meter):
        fun = meter.unmetered(subject.function(chain))
        result = subject.call("minimize", fun, x0, options, lambda x: None)
    assert result["nit"] == options.max_iter, f"the run ended after {result['nit']} steps"
    return meter


@claim("arrays", "ARR-2")
@pytest.mark.when(test=lambda subject: can_watch(subject.backend))
def test_no_vector_visits_the_host(subject, version):
    largest = max(metered(subject, 500, Options(version, m=3, max_iter=8)).transfers, default=0)
    assert largest < 500, f"{largest} numbers went to the host at once, and n is 500"


@claim("table-1", "MEM-8")
@float64
@pytest.mark.when(test=lambda subject: subject.backend.name == "numpy")
def test_one_vector_for_each_unit_of_m(subject, version):
    if not subject.adapter.shares_memory:
        raise Unjudged("the arrays of another process cannot be seen")
    n = 20_000

    def held(m):
        """The least that is allocated between iterations, once the memory is full."""
        sizes, options = [], Options(version, m, max_iter=m + 4)
        tracemalloc.start()
        try:
            note = lambda x: sizes.append(tracemalloc.get_traced_memory()[0])  # noqa: E731
            subject.call("minimize", chain, np.zeros(n), options, note)
        finally:
            tracemalloc.stop()
        return min(sizes[-3:]) / (8 * n)

    held(4), held(20)  # a first run may compile
    gc.collect()
    slope = (held(20) - held(4)) / 16
    if slope < 0.5:
        raise Unjudged("Python cannot see this implementation's memory")
    most = 2.5 if version in ("L", "auto") else 1.5
    within_limit("vectors held for each unit of m (L-BFGS has 2)", slope, most)


@claim("table-1", "MEM-8")
@float64
@pytest.mark.when(test=lambda subject: subject.backend.name.startswith("torch"))
def test_work_is_linear_in_m(subject, version):
    def work(m):
        """Over four steps with a full memory."""
        runs = [metered(subject, 20_000, Options(version, m, max_iter=m + k)) for k in (1, 5)]
        return runs[1].work - runs[0].work

    # Linear work grows by 4 at most, and m²n by 16.
    within_limit("the work at m = 32 over that at m = 8", work(32) / work(8), 6)
