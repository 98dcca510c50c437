"""What the referee's runs leave out: the search by itself, and limits that are just enough."""

from dataclasses import replace

import numpy as np
import pytest

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.checks.cases import each_version, float64
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.functions import Quartic, random_quartic
from fbfgs_conformance.referee.following import assert_acceptable


@claim("wolfe", "LS-1")
@pytest.mark.parametrize("overshoot", [1e-4, 0.01, 0.09, 1.95, 3, 1e2, 1e5])
def test_search_from_any_first_trial(subject, overshoot):
    """τ = 1 goes `overshoot` times the way to the minimum along p."""
    fun, x = Quartic(np.diag([1.0, 3.0]), np.zeros(2), q=0.01), np.array([1.0, -0.5])
    tau = subject.search(fun, x, -overshoot * x)
    assert tau is not None, "the search failed"
    assert_acceptable(fun, x, -overshoot * x, tau, subject.dtype)


@claim("counts", "STOP-1 STOP-3")
@float64
@each_version
def test_a_limit_that_is_not_exceeded_changes_nothing(subject, version):
    rng, options = np.random.default_rng(0), Options(version, gtol=0.1)
    fun, x0 = random_quartic(12, 30.0, 1.0, rng), rng.standard_normal(12)
    free = subject.minimize(fun, x0, options)
    run = subject.minimize(fun, x0, replace(options, max_iter=free.nit, max_eval=free.calls))
    assert (run.status, run.nit) == ("CONVERGED", free.nit), (
        f"{run.status} after {run.nit} steps, with the {free.nit} steps and {free.calls} calls "
        "that were enough as the limits"
    )
