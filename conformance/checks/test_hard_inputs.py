"""Inputs on which quasi-Newton codes have given untrue answers."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.linalg import norm

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.checks.cases import each_version, float32, float64
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.functions import Quartic, himmelblau, random_quartic, rosenbrock
from fbfgs_conformance.oracles.tolerances import at_most, eps, within_limit

pytestmark = each_version
START = [-1.2, 1.0]
# STOP-4's limits. A run that does not end by itself takes 15,000 steps.
SOON, SOON_IN_STEPS, MOST_CALLS_A_STEP = 2000, 500, 30


def run_truly(subject, fun, x0, options):
    """A run, once its result is seen to be finite, its own, and truly counted."""
    run = subject.minimize(fun, x0, options)
    assert np.isfinite(run.x).all(), f"x is {run.x}"
    assert run.nfev == run.calls, f"STOP-5: nfev is {run.nfev}, but there were {run.calls} calls"
    f, g = fun(run.x)
    at_most("STOP-6: fun against f(x)", abs(run.fun - f), eps(subject.dtype) * abs(f) + 1e-38)
    at_most("STOP-6: jac against ∇f(x)", norm(run.jac - g), eps(subject.dtype) * norm(g) + 1e-38)
    return run


def solve(subject, fun, x0, options, minimum, curvature):
    """Where the Hessian is at least `curvature`, ‖g‖ < gtol puts x within gtol/curvature.

    `minimum` may have several in its rows, as the free trials of a search decide which is reached.
    """
    run = run_truly(subject, fun, x0, options)
    assert run.status == "CONVERGED", f"{run.status}, with ‖g‖ = {norm(run.jac):.3g}"
    minimum = min(np.atleast_2d(minimum), key=lambda one: norm(run.x - one))
    reach = options.gtol / curvature + eps(subject.dtype) * norm(minimum)
    within_limit("the distance to the minimum", norm(run.x - minimum), reach)
    return run


def gives_up(subject, fun, x0, options):
    run = run_truly(subject, fun, x0, options)
    assert run.status != "CONVERGED", f"success was claimed, with ‖g‖ = {norm(run.jac):.3g}"
    most = max(SOON, MOST_CALLS_A_STEP * run.nit * (run.nit <= SOON_IN_STEPS))
    assert run.calls <= most, f"the run took {run.calls} evaluations and {run.nit} steps to end"
    return run


def scaled(fun, factor=1.0, constant=0.0):
    return lambda x: (factor * fun(x)[0] + constant, factor * fun(x)[1])


@claim("hard-inputs", "LS-3")
@pytest.mark.parametrize(
    ("f", "g"), [(np.nan, np.nan), (np.inf, np.nan), (np.inf, 0.0), (1e25, 0.0)]
)
def test_outside_the_domain(subject, version, f, g):
    def barrier(x):
        return (100 * x[0] - np.log(x[0]), 100 - 1 / x) if x[0] > 0 else (f, np.array([g]))

    gtol = 1e-5 if subject.dtype == "float64" else 1e-2
    solve(subject, barrier, [0.5], Options(version, gtol=gtol), [0.01], curvature=9e3)


@claim("hard-inputs", "LS-3")
def test_a_long_step_overflows(subject, version):
    def wall(x):
        return x[0] + np.exp(-10 * x[0]), 1 - 10 * np.exp(-10 * x)

    solve(subject, wall, [10.0], Options(version, gtol=1e-4), [np.log(10) / 10], curvature=9)


@claim("hard-inputs", "STOP-1 LS-4")
@float64
def test_large_constant(subject, version):
    solve(subject, scaled(rosenbrock, constant=1e9), START, Options(version), [1, 1], 0.3)


@claim("hard-inputs", "DIR-1 MEM-5 MEM-6")
@float64
@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_scale_of_f_does_not_matter(subject, version, factor):
    def steps(factor):
        options = Options(version, gtol=1e-5 * factor)
        return solve(subject, scaled(rosenbrock, factor), START, options, [1, 1], 0.3 * factor).nit

    steps(factor)
    # Rounding can treble version A's steps here. The nearest power of 4 changes no rounding.
    exact_factor = 4.0 ** round(np.log2(factor) / 2)
    within_limit("steps over those at scale 1", steps(exact_factor) / steps(1.0), 1.2)


@claim("hard-inputs", "DIR-5")
@float64
def test_minimum_far_from_the_origin(subject, version):
    fun = replace(random_quartic(10, 30.0, 0.0, np.random.default_rng(0)), b=np.zeros(10))
    near = solve(subject, fun, np.ones(10), Options(version), np.zeros(10), 1)
    there = np.full(10, 1e6)
    far = solve(subject, replace(fun, shift=1e6), there + 1, Options(version), there, 1)
    within_limit("evaluations over those at the origin", far.calls / near.calls, 1.5)


@claim("hard-inputs", "LS-4")
@float64
def test_tight_tolerance(subject, version):
    def fun(x):
        return x[0] ** 2 + np.exp(x[0]), 2 * x + np.exp(x)

    solve(subject, fun, [1.0], Options(version, gtol=1e-10), [-0.35173371124919584], 2)


@claim("hard-inputs", "SAFE-2 STOP-4")
def test_gradient_has_the_wrong_sign(subject, version):
    run = gives_up(subject, lambda x: (x @ x, -2 * x), START, Options(version))
    within_limit("f over f(x0)", run.fun / 2.44, 1 + 100 * eps(subject.dtype))


@claim("hard-inputs", "STOP-4")
def test_unbounded_below(subject, version):
    gives_up(subject, lambda x: (-np.sum(x), -np.ones(3)), [0.0, 1.0, 2.0], Options(version))


@claim("hard-inputs", "STOP-4")
def test_zero_tolerance(subject, version):
    run = gives_up(subject, rosenbrock, START, Options(version, gtol=0))
    # f is quadratic near the minimum, so comparing its values finds x to about √ε.
    at_most("the distance to the minimum", norm(run.x - 1), 10 * eps(subject.dtype) ** 0.5)


@claim("hard-inputs", "STOP-4")
@float64
def test_noise(subject, version):
    def noisy(x):
        noise = 1e-6 * np.random.default_rng(x.view(np.uint32)).standard_normal(3)
        return rosenbrock(x)[0] + noise[0], rosenbrock(x)[1] + noise[1:]

    run = run_truly(subject, noisy, START, Options(version, gtol=1e-9))
    assert run.status != "MAX_ITER", "the run did not end by itself"
    # Differences of these gradients are pure noise, so A and B may crawl. f(x0) is 24.2.
    within_limit("f", rosenbrock(run.x)[0], 1e-2)


@claim("hard-inputs", "MEM-5")
@pytest.mark.parametrize(("n", "m"), [(1, 8), (2, 8), (5, 1), (0, 3)], ids=str)
def test_few_dimensions(subject, version, n, m):
    """n = 0 stands for five equal variables, whose steps are all parallel."""
    fun = Quartic(np.diag(np.arange(1.0, n + 1)) if n else np.eye(5), np.zeros(n or 5), q=10.0)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        solve(subject, fun, np.full(n or 5, 7.0), Options(version, m), np.zeros(n or 5), 1)


@claim("hard-inputs", "ARR-1 DIR-5")
@float32
def test_single_precision(subject, version):
    minima = [[3, 2], [-2.8051181, 3.1313125], [-3.7793103, -3.283186], [3.5844283, -1.8481265]]
    solve(subject, himmelblau, [0.0, 0.0], Options(version, gtol=1e-3), minima, 20)
    gives_up(subject, himmelblau, [-3.0, -3.0], Options(version, gtol=1e-12))
