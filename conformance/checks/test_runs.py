"""Whole runs, watched from outside: their steps, step lengths, counts and statuses."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.linalg import norm

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.checks.cases import each_version, float64
from fbfgs_conformance.claims import claim
from fbfgs_conformance.functions import Quartic, random_quartic, rosenbrock
from fbfgs_conformance.oracles import Model
from fbfgs_conformance.tolerances import at_most, close, differenced, eps, rounding
from fbfgs_ref.problems import PROBLEMS

C1, C2 = 1e-4, 0.9


def bowl(n=12, condition=30.0, seed=0):
    rng = np.random.default_rng(seed)
    return random_quartic(n, condition, 1.0, rng), rng.standard_normal(n)


def assert_wolfe(fun, x, x_new, dtype, f_start):
    (f, g), (f_new, g_new), s = fun(x), fun(x_new), x_new - x
    # x_new is x + τp rounded, and the implementation's slopes were taken along p.
    slack = rounding(dtype) * (np.abs(g) + np.abs(g_new)) @ (np.abs(x) + np.abs(x_new)) / 10
    at_most("|φ′(τ)| over its bound", abs(g_new @ s) + C2 * (g @ s), slack)
    noise = rounding(dtype) * max(abs(f), abs(f_start))  # LS-4
    at_most("φ(τ) over its bound", f_new - f - C1 * (g @ s), noise + slack)


@claim("iterates", "DIR-2 DIR-6 MEM-4")
@float64
@each_version
@pytest.mark.parametrize(("m", "seed"), [(1, 0), (3, 1), (3, 2), (8, 3)])
def test_steps_follow_the_dense_model(subject, version, m, seed):
    """Each step is checked from the run's own earlier ones, so any line search will do."""
    (fun, x0), options = bowl(20, seed=seed), Options(version, m, max_iter=14)
    iterates, model = subject.minimize(fun, 3 * x0, options).iterates, Model.of(20, [], options)
    assert len(iterates) == 15, f"the run ended after {len(iterates) - 1} of 14 steps"
    for k, (x, x_new) in enumerate(pairwise(iterates), 1):
        g, s = fun(x)[1], x_new - x
        p = model.direction(fun.hessian(x), g)
        # Up to two nested products with A magnify the differences' error.
        tolerance = differenced("float64", np.linalg.cond(fun.hessian(x)))
        close(f"the direction of step {k}", s / norm(s), p / norm(p), tolerance)
        model.add(s, fun(x_new)[1] - g)


@claim("iterates", "DIR-1 LS-2")
@each_version
def test_first_trial_has_length_one(subject, version):
    (fun, x0), points = bowl(), []
    subject.minimize(lambda x: points.append(x) or fun(x), x0, Options(version, max_iter=1))
    g = fun(x0)[1]
    close("the first trial", points[1] - points[0], -g / norm(g), rounding(subject.dtype, norm(x0)))


@claim("wolfe", "LS-1 LS-4")
@each_version
@pytest.mark.parametrize("name", ["COSINE", "DQRTIC", "FREUROTH", "HIMMELBG", "SROSENBR", "WOODS"])
def test_at_every_accepted_step(subject, version, name):
    fun, x0 = PROBLEMS[name].fun, np.array(PROBLEMS[name].start(12))
    iterates = subject.minimize(fun, x0, Options(version, gtol=1e-2, max_iter=20)).iterates
    assert len(iterates) > 1, "no step was taken"
    for x, x_new in pairwise(iterates):
        assert_wolfe(fun, x, x_new, subject.dtype, fun(x0)[0])


@claim("wolfe", "LS-1")
@pytest.mark.parametrize("overshoot", [1e-4, 0.01, 0.09, 1.95, 3, 1e2, 1e5])
def test_search_from_any_first_trial(subject, overshoot):
    """τ = 1 goes `overshoot` times the way to the minimum along p."""
    fun, x = Quartic(np.diag([1.0, 3.0]), np.zeros(2), q=0.01), np.array([1.0, -0.5])
    tau = subject.search(fun, x, -overshoot * x)
    assert tau is not None, "the search failed"
    assert_wolfe(fun, x, x - tau * overshoot * x, subject.dtype, 0)


@claim("wolfe", "LS-2")
@pytest.mark.parametrize("overshoot", [0.15, 0.6, 1.85])
def test_first_trial_is_accepted(subject, overshoot):
    x = np.array([1.0, -0.5])
    tau = subject.search(Quartic(np.eye(2), np.zeros(2)), x, -overshoot * x)
    assert tau is not None, "the search failed"
    at_most("τ − 1", abs(tau - 1), rounding(subject.dtype))


@claim("counts", "STOP-5 STOP-6")
@each_version
@pytest.mark.parametrize("max_iter", [0, 7, 1000])
def test_are_true(subject, version, max_iter):
    run = subject.minimize(rosenbrock, [-1.2, 1], Options(version, gtol=1e-2, max_iter=max_iter))
    assert run.nfev == run.calls, f"nfev is {run.nfev}, but fun was called {run.calls} times"
    assert run.nit == len(run.iterates) - 1, (
        f"nit is {run.nit}, after {len(run.iterates) - 1} steps"
    )
    assert np.array_equal(run.x, run.iterates[-1]), "x is not the last iterate"
    expected = ("CONVERGED", run.nit) if max_iter == 1000 else ("MAX_ITER", max_iter)
    assert (run.status, run.nit) == expected, f"{run.status} after {run.nit} steps, not {expected}"


@claim("counts", "STOP-1")
@each_version
def test_success_means_a_small_two_norm(subject, version):
    fun, x0 = bowl(100, condition=10.0)
    run = subject.minimize(fun, x0, Options(version, gtol=0.01))
    assert run.status == "CONVERGED", f"the status is {run.status}"
    *earlier, last = (norm(fun(x)[1]) / 0.01 for x in run.iterates)
    slack = 10 * eps(subject.dtype)
    at_most("‖g‖ over gtol", last, 1 + slack)
    assert min(earlier) >= 1 - slack, "the run went on after ‖g‖ was below gtol"
