"""A success is true, a failure names its real cause, and neither takes long to say."""

import numpy as np
import pytest
import torch
from scipy import optimize

from fbfgs_ref import Status, minimize, scipy_method
from fbfgs_ref.interop.torch import FastBFGS

from .test_torch import closure_for


def behind_scipy(fun, x0, version, jac=True, **options):
    options["version"] = version
    return optimize.minimize(fun, x0, jac=jac, method=scipy_method, options=options)


def least_squares(X, y):
    """The sum of squares and its gradient, computed in float32 and returned in float64."""
    X, y = X.astype(np.float32), y.astype(np.float32)

    def fun(w):
        r = X @ w.astype(np.float32) - y
        return float(r @ r), 2 * (X.T @ r).astype(float)

    return fun, np.linalg.lstsq(X.astype(float), y.astype(float))[1][0]


def trend(first):
    """A line through data whose abscissa begins far from 0, which makes a narrow valley."""
    t = np.arange(60.0)
    y = 2 * t + np.random.default_rng(1).standard_normal(60)
    return least_squares(np.stack([first + t, np.ones(60)], axis=1), y)


def regression(noise):
    rng = np.random.default_rng(2)
    X = rng.standard_normal((800, 12))
    return least_squares(X, X @ rng.standard_normal(12) + noise * rng.standard_normal(800))


@pytest.mark.parametrize("first", [500, 1950, 8000])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_precision_is_not_blamed_on_the_wall_of_a_valley(version, first, dtype):
    fun, least = trend(first)
    result = minimize(fun, np.zeros(2, dtype), jac=True, version=version)
    assert ("precision of f" if result.fun < 1.1 * least else "not a minimum") in result.message
    result = behind_scipy(fun, np.zeros(2, dtype), version)
    assert (result.success, result.fun < 1.1 * least) == (True, True)


@pytest.mark.parametrize("version", ["C", "L", "auto"])
@pytest.mark.parametrize("noise", [1e-3, 1, 50])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_float32_model_ends_soon_after_its_answer(version, noise, dtype):
    (fun, least), x0 = regression(noise), np.zeros(12, dtype)
    ours, theirs = (
        behind_scipy(fun, x0, version),
        optimize.minimize(fun, x0, jac=True, method="L-BFGS-B"),
    )
    assert (ours.success, ours.fun) == (True, pytest.approx(least, rel=1e-3))
    assert ours.nfev <= 3 * theirs.nfev


def test_minimize_does_not_wander_once_x_stands_still():
    result = minimize(regression(50)[0], np.zeros(12, np.float32), jac=True, version="L")
    assert ("precision of f" in result.message, result.nfev < 100) == (True, True)


def test_a_large_constant_is_not_the_limit_of_precision(version):
    def fun(x):
        return optimize.rosen(x) + 1e12, optimize.rosen_der(x)

    np.testing.assert_allclose(behind_scipy(fun, [-1.2, 1], version).x, 1, atol=1e-4)


def test_a_large_constant_does_not_excuse_a_wrong_gradient(version):
    def fun(x):
        return optimize.rosen(x) + 1e7, optimize.rosen_der(x) + 3

    assert "seems to be wrong" in behind_scipy(fun, [0.5, 1], version).message


@pytest.mark.parametrize("value", [0.0, -7.0])
@pytest.mark.parametrize("gradient", [np.ones_like, lambda x: x - 5, lambda x: x - [1, 0, 0]])
def test_a_value_that_ignores_x(version, value, gradient):
    def fun(x):
        return value, gradient(x)

    assert "Check" in minimize(fun, np.zeros(3), jac=True, version=version).message
    for options in ({}, {"ftol": 1e-9}):
        assert behind_scipy(fun, np.zeros(3), version, **options).status == 2


def straight(x):
    return 3 * x[1] ** 2 - 2 * x[0], np.array([-2, 6 * x[1]])


def diagonal(x):
    across = x[0] - x[1]
    return across**2 - x[0] - x[1], np.array([2 * across - 1, -2 * across - 1])


def gentle(x):
    across = x[0] - 0.3 * x[1]
    return 1e3 + 50 * across**2 - x[1] / 100, np.array([100 * across, -30 * across - 0.01])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the functions overflow
@pytest.mark.parametrize("fun", [straight, diagonal, gentle])
def test_a_valley_with_no_end(version, fun):
    result = minimize(fun, [0.5, 1], jac=True, version=version)
    assert (result.status, result.nfev < 2000) == (Status.UNBOUNDED, True)
    assert "unbounded" in behind_scipy(fun, [0.5, 1], version).message
    assert "unbounded" in behind_scipy(lambda x: fun(x)[0], [0.5, 1], version, jac=None).message


def test_a_deep_and_distant_minimum_is_not_unbounded(version):
    curvatures = np.array([0.7, 1.3, 3.1, 5.9])

    def fun(x):
        return x @ (curvatures * x / 2 - 1e12), curvatures * x - 1e12 + 1e-5

    result = minimize(fun, np.zeros(4), jac=True, version=version, gtol=0)
    assert "precision of f" in result.message


@pytest.mark.parametrize("version", ["B", "L"])
def test_a_real_hill_is_not_taken_for_the_rounding_of_a_distant_start(version):
    def rastrigin(x):
        angle = 2 * np.pi * x
        return np.sum(x * x + 10 - 10 * np.cos(angle)), 2 * x + 20 * np.pi * np.sin(angle)

    for x0 in np.random.default_rng(0).uniform(-5000, 5000, (150, 10)).astype(np.float32):
        history = minimize(rastrigin, x0, jac=True, version=version, history=True).history
        values = np.array([record.fun for record in history])
        assert (np.diff(values) <= 1e-3 * (1 + values[:-1])).all()


@pytest.mark.parametrize("size", [10, 1000])
def test_a_converged_optimizer_is_quiet(version, size, recwarn):
    torch.manual_seed(1)
    model, x = torch.nn.Linear(4, 2), torch.randn(60, 4)
    y = size * (x @ torch.randn(4, 2) - 1)
    optimizer = FastBFGS(model.parameters(), version=version)
    closure = closure_for(optimizer, lambda: (model(x) - y).square().mean())
    losses = [optimizer.step(closure).item() for _ in range(6)]
    assert losses[-1] < 1e-10 * losses[0]
    assert not recwarn


def test_an_optimizer_warns_of_a_loss_that_ignores_the_parameters():
    x = torch.zeros(3, requires_grad=True)
    optimizer = FastBFGS([x])
    closure = closure_for(optimizer, lambda: (loss := (x - 4).square().sum()) - loss.detach())
    with pytest.warns(RuntimeWarning, match="seems to be wrong"):
        optimizer.step(closure)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "CONVERGENCE: "),
        ({"maxiter": 2}, "STOP: TOTAL NO. OF ITERATIONS REACHED LIMIT"),
        ({"maxfun": 9}, "STOP: TOTAL NO. OF F,G EVALUATIONS EXCEEDS LIMIT"),
        ({"maxls": 1}, "ABNORMAL: "),
    ],
)
@pytest.mark.parametrize("jac", [None, optimize.rosen_der])
def test_the_message_begins_with_the_words_of_lbfgsb(options, words, jac):
    assert behind_scipy(optimize.rosen, [-1.2, 1], "L", jac, **options).message.startswith(words)


def test_hills_on_a_large_constant_are_not_taken_for_rounding(version):
    def fun(x):
        return 1e8 + np.sum(x * x - 10 * np.cos(7 * x)), 2 * x + 70 * np.sin(7 * x)

    for x0 in np.random.default_rng(0).uniform(-5, 5, (10, 4)):
        assert np.linalg.norm(behind_scipy(fun, x0, version).jac) < 1e-5
