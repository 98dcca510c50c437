"""Libraries that call L-BFGS-B, each switched to our solver as docs/frameworks.md describes."""

import warnings

import lmfit
import numpy as np
import pytest
import statsmodels.api as sm
import torch
from botorch import fit_gpytorch_mll
from botorch.exceptions import OptimizationWarning
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy import optimize
from sklearn.datasets import load_diabetes
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from fbfgs_ref import scipy_method


def as_good(name, ours, theirs):
    """Assert that our f is as low as L-BFGS-B's, to a relative 1e-6.

    L-BFGS-B stops once a step lowers f by under 2e-9 of its size, so it is no more exact than that.
    """
    print(f"{name}: {ours:.9g}, and with L-BFGS-B {theirs:.9g}")
    assert ours <= theirs + 1e-6 * max(1, abs(theirs))


def test_scikit_learns_gaussian_process():
    X, y = (part[:150] for part in load_diabetes(return_X_y=True))
    kernel = 1.0 * kernels.RBF(np.ones(10), (1e-2, 1e1)) + kernels.WhiteKernel()

    def optimizer(fun, theta, bounds):
        result = optimize.minimize(fun, theta, jac=True, bounds=bounds, method=scipy_method)
        assert result.success
        return result.x, result.fun

    ours, theirs = (
        GaussianProcessRegressor(kernel, optimizer=one, normalize_y=True).fit(X, y)
        for one in (optimizer, "fmin_l_bfgs_b")
    )
    theta, (lower, upper) = ours.kernel_.theta, kernel.bounds.T
    assert ((lower <= theta) & (theta <= upper)).all()
    assert (theta == upper).any()
    as_good("GP", -ours.log_marginal_likelihood_value_, -theirs.log_marginal_likelihood_value_)


@pytest.mark.parametrize(
    ("model", "data"), [(sm.Logit, "spector"), (sm.Poisson, "randhie"), (sm.MNLogit, "anes96")]
)
def test_statsmodels(model, data):
    data = getattr(sm.datasets, data).load()
    fit = model(data.endog, sm.add_constant(data.exog)).fit
    common = {"method": "minimize", "maxiter": 5000, "disp": False}
    ours = fit(min_method=scipy_method, version="L", **common)
    theirs = fit(min_method="L-BFGS-B", **common)
    assert ours.mle_retvals["converged"]
    as_good(model.__name__, -ours.llf, -theirs.llf)


@pytest.mark.parametrize("with_gradient", [True, False])
def test_basinhopping(with_gradient):
    def cluster(x):
        """Seven atoms under the Lennard-Jones potential."""
        apart = x.reshape(-1, 1, 3) - x.reshape(1, -1, 3)
        r2 = np.sum(apart**2, axis=2) + np.diag(np.full(7, np.inf))
        f = 2 * np.sum(r2**-6 - r2**-3)
        g = np.sum((24 * r2**-4 - 48 * r2**-7)[:, :, None] * apart, axis=1).ravel()
        return (f, g) if with_gradient else f

    x0 = np.random.default_rng(0).uniform(-1, 1, 21)
    ours, theirs = (
        optimize.basinhopping(cluster, x0, 40, minimizer_kwargs={"jac": with_gradient} | one, rng=0)
        for one in ({"method": scipy_method, "options": {"version": "L"}}, {"method": "L-BFGS-B"})
    )
    print(f"calls: {ours.nfev}, and with L-BFGS-B {theirs.nfev}")
    assert ours.minimization_failures <= theirs.minimization_failures
    as_good("cluster", ours.fun, theirs.fun)


def botorchs_loss(method, **options):
    torch.manual_seed(0)
    x = torch.rand(25, 3, dtype=torch.float64)
    model = SingleTaskGP(x, (3 * x).sin().sum(1, keepdim=True) + 0.1 * torch.randn(25, 1))
    likelihood = ExactMarginalLogLikelihood(model.likelihood, model)
    with warnings.catch_warnings():
        warnings.simplefilter("error", OptimizationWarning)
        given = {"method": method, "options": options}
        fit_gpytorch_mll(likelihood, optimizer_kwargs=given, max_attempts=1)
    likelihood.train()
    return -likelihood(model(*model.train_inputs), model.train_targets).item()


def test_botorch():
    as_good("BoTorch", botorchs_loss(scipy_method), botorchs_loss("L-BFGS-B"))


@pytest.mark.parametrize("limit", ["maxiter", "maxfun"])
def test_botorch_takes_a_limit_for_no_failure(limit):
    """BoTorch raises an error if a run fails, and reads the message to tell that from a limit."""
    assert botorchs_loss(scipy_method, **{limit: 3}) > botorchs_loss(scipy_method)


@pytest.mark.parametrize(("centre", "width"), [(5.0, 1.0), (6562.8, 0.3), (2459000.5, 0.05)])
def test_lmfit(centre, width):
    """lmfit gives no gradient, so our differences must resolve a narrow peak far from zero."""
    x = centre + width * np.linspace(-8, 8, 101)
    noise = np.random.default_rng(0).standard_normal(101)
    y = 40 * np.exp(-(((x - centre) / width) ** 2) / 2) + noise

    def residual(p):
        return p["height"] * np.exp(-(((x - p["centre"]) / p["width"]) ** 2) / 2) - y

    start = lmfit.create_params(
        height=30, centre=centre + width / 2, width={"value": 1.4 * width, "min": 0}
    )
    fit = lmfit.Minimizer(residual, start).scalar_minimize
    ours, theirs = fit(scipy_method, options={"version": "L"}), fit("L-BFGS-B")
    assert ours.success
    as_good("lmfit", ours.chisqr, theirs.chisqr)
