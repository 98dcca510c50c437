"""Versions L and "auto" within bounds."""

import numpy as np
import pytest
from numpy.linalg import norm

from fbfgs_conformance.adapter import BoundedOptions, box_of
from fbfgs_conformance.checks.test_arrays import metered
from fbfgs_conformance.checks.test_hard_inputs import run_truly
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.functions import Quartic, random_quartic
from fbfgs_conformance.oracles.tolerances import eps, within_limit
from fbfgs_conformance.subjects.meter import can_watch

pytestmark = pytest.mark.parametrize("version", ["L", "auto"], ids=["", "auto"])


def boxed_bowl(seed, n=24):
    """Variables with no bound, one, two and equal ones. The bounds are exact in float32."""
    rng = np.random.default_rng(seed)
    fun, edges = random_quartic(n, 30.0, 1.0, rng), rng.integers(-8, 9, n) / 64
    kinds = [(None, None), (0, None), (None, 0), (-0.25, 0.25), (-4, 4), (0, 0)]
    lower, upper = (
        [None if kinds[i % 6][side] is None else edges[i] + kinds[i % 6][side] for i in range(n)]
        for side in (0, 1)
    )
    return fun, 2 * rng.standard_normal(n), {"lower": lower, "upper": upper}


@claim("bounds", "BOX-2 STOP-6")
@pytest.mark.parametrize("seed", range(4))
def test_reaches_the_minimum(subject, version, seed):
    fun, x0, box = boxed_bowl(seed)
    options = BoundedOptions(version, gtol=1e-7 if subject.dtype == "float64" else 1e-3, **box)
    run = run_truly(subject, fun, x0, options)
    assert run.status == "CONVERGED", f"the status is {run.status}"
    # f is convex, so the one point where this vanishes is the minimum.
    lower, upper = box_of(options)
    size = norm(np.clip(fun(run.x)[1], run.x - upper, run.x - lower))
    within_limit(
        "the projected gradient over gtol", size / options.gtol, 1 + 10 * eps(subject.dtype)
    )


@claim("bounds", "BOX-2 BOX-4")
def test_plane_ends_in_a_corner(subject, version):
    plane = Quartic(np.zeros((3, 3)), np.array([1.0, -1e-3, 1e3]))
    run = run_truly(
        subject, plane, np.zeros(3), BoundedOptions(version, lower=[-64] * 3, upper=[64] * 3)
    )
    assert (run.status, run.x.tolist()) == ("CONVERGED", [64, -64, 64]), f"{run.status} at {run.x}"


@claim("bounds", "ARR-2")
@pytest.mark.when(test=lambda subject: can_watch(subject.backend))
def test_no_vector_visits_the_host(subject, version):
    options = BoundedOptions(version, m=3, max_iter=8, lower=[-1] * 500, upper=[0.5] * 500)
    largest = max(metered(subject, 500, options).transfers, default=0)
    assert largest < 500, f"{largest} numbers went to the host at once, and n is 500"
