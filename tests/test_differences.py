"""With no gradient, `scipy_method` fits the steps of its differences to each variable."""

import numpy as np
import pytest
from scipy import optimize

from fbfgs_ref import scipy_method

from .support import Counted
from .test_true_endings import behind_scipy, regression


def peak(centre, width, height=1.0):
    """A fit of a peak's height and place, whose least f is 0, and a start for it."""
    t = centre + width * np.linspace(-5, 5, 41)

    def shape(p):
        return p[0] * np.exp(-(((t - p[1]) / width) ** 2) / 2)

    y = shape([height, centre + width / 3])
    return lambda p: np.sum((shape(p) - y) ** 2) / height**2, [0.7 * height, centre]


@pytest.mark.parametrize(
    ("centre", "width"),
    [(1.7e9, 10), (6e4, 1e-3), (-4000, 0.2), (1, 1e-5), (5e-7, 1e-8), (0, 1e-7)],
)
def test_a_peak_that_is_narrow_beside_its_place_or_beside_1(version, centre, width):
    fun, x0 = peak(centre, width)
    result = behind_scipy(fun := Counted(fun), x0, version, jac=None)
    assert (result.success, result.fun < 1e-8, result.nfev) == (True, True, fun.calls)


@pytest.mark.parametrize(("centre", "width"), [(2.4e6, 0.1), (5000, 0.5)])
def test_a_narrow_peak_costs_about_what_it_does_with_lbfgsb(centre, width):
    theirs = optimize.minimize(*peak(centre, width), method="L-BFGS-B")
    assert behind_scipy(*peak(centre, width), "L", jac=None).nfev < 3 * theirs.nfev


def test_a_tiny_parameter_whose_domain_ends_within_the_usual_step(version):
    def fun(x):
        return x[0] / 1e-8 - np.log(x[0]) if x[0] > 0 else np.nan

    result = behind_scipy(fun, [6e-8], version, jac=None)
    assert (result.success, result.x[0]) == (True, pytest.approx(1e-8, rel=1e-4))


def test_fitting_the_steps_keeps_to_the_bounds():
    def fun(x):
        assert 0 <= x[0] <= 1e-4
        return np.cosh(x[0] / 2e-5 - 1)

    result = optimize.minimize(fun, [1e-4], bounds=[(0, 1e-4)], method=scipy_method, tol=1e-12)
    assert result.x[0] == pytest.approx(2e-5, rel=1e-4)


def test_a_ripple_does_not_shorten_the_steps(version):
    def fun(x):
        return np.sum((x - 30) ** 2) + 1e-7 * np.sin(1e12 * x).sum()

    np.testing.assert_allclose(
        behind_scipy(fun, [29.99, 30.02], version, jac=None).x, 30, atol=2e-3
    )


def test_a_large_float32_value_does_not_pass_for_a_flat_one(version):
    fun, least = regression(noise=50)
    result = behind_scipy(lambda w: fun(w)[0], np.zeros(12), version, jac=None)
    assert result.fun == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("shift", [15, -300, 1e5, np.array([0, 2e3, -40])])
def test_a_minimum_far_from_zero_costs_what_it_does_near_zero(shift):
    for x0 in np.random.default_rng(3).uniform(-1, 1.5, (4, 3)):
        far = behind_scipy(lambda x: optimize.rosen(x - shift), x0 + shift, "auto", jac=None)
        near = behind_scipy(optimize.rosen, x0, "auto", jac=None)
        assert (far.success, far.nfev < 2 * near.nfev) == (True, True)
