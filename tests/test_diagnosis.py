"""A run that stops short names the likely cause, and does not take long to do so."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from sklearn.datasets import load_breast_cancer

from fbfgs_ref import Status, minimize

from .support import Counted

X0 = np.tile([-1.2, 1.0], 5)
Z, LABELS = load_breast_cancer(return_X_y=True)
Z = (Z - Z.mean(axis=0)) / Z.std(axis=0)


def lasso(w):
    r = Z @ w - LABELS
    return r @ r / (2 * len(r)) + 0.02 * abs(w).sum(), Z.T @ r / len(r) + 0.02 * np.sign(w)


def hinge(w):
    margins = 1 - (signs := 2 * LABELS - 1) * (Z @ w)
    return margins.clip(0).mean() + w @ w / 100, w / 50 - Z.T @ (signs * (margins > 0)) / len(Z)


def largest_error(w):
    r = Z[:60] @ w - LABELS[:60] - 1
    return abs(r[i := abs(r).argmax()]), np.sign(r[i]) * Z[i]


def smooth(x):
    return rosen(x), rosen_der(x)


def in_float32(x):
    f, g = smooth(x.astype(np.float32))
    return float(f), g.astype(float)


def with_noise(in_f, in_g):
    noise = np.random.default_rng(0).standard_normal
    return lambda x: (rosen(x) + in_f * noise(), rosen_der(x) + in_g * noise(len(x)))


def ended(fun, x0, version, status, words, **options):
    result = minimize(fun := Counted(fun), x0, jac=True, version=version, **options)
    assert (result.status, words in result.message) == (status, True), result.message
    assert result.nfev == fun.calls < 5000
    return result


@pytest.mark.parametrize("fun", [lasso, hinge, largest_error])
def test_a_kink(version, fun):
    result = ended(fun, np.zeros(30), version, Status.PRECISION_LIMIT, "have a kink")
    assert result.fun < fun(np.zeros(30))[0]


@pytest.mark.parametrize("fun", [smooth, in_float32])
@pytest.mark.parametrize("mistake", [np.negative, np.flip, lambda g: g + 3])
def test_a_wrong_gradient(version, fun, mistake):
    def wrong(x):
        f, g = fun(x)
        return f, mistake(g)

    ended(wrong, X0, version, Status.SEARCH_FAILED, "the gradient seems to be wrong")


@pytest.mark.parametrize("sizes", [(1e-6, 1e-4), (1e-2, 0), (0, 1e-3)])
def test_random_noise(version, sizes):
    ended(with_noise(*sizes), X0, version, Status.PRECISION_LIMIT, "f is noisy")


def test_a_ripple_that_repeats_is_rough_and_not_noisy(version):
    def rippled(x):
        return rosen(x) + 1e-4 * np.sin(1e9 * x).sum(), rosen_der(x)

    result = ended(rippled, X0, version, Status.PRECISION_LIMIT, "f is rough")
    assert "nois" not in result.message


def test_single_precision_in_disguise(version):
    def shifted(x):  # so that no float32 is the minimum, where g would be 0
        f, g = in_float32(x)
        return f + 1e-3 * float(x.astype(np.float32).sum()), g + 1e-3

    result = ended(shifted, X0, version, Status.PRECISION_LIMIT, "precision of f", gtol=1e-7)
    assert result.gradient_norm < 1e-2


def test_a_slow_smooth_run_is_left_alone():
    curvatures = np.geomspace(1, 1e5, 200)

    def fun(x):
        return 1e3 + x @ (curvatures * x) / 2, curvatures * x

    result = minimize(fun, np.ones(200), jac=True)
    assert result.success
    assert result.nfev > 5000


def test_the_diagnosis_keeps_to_max_eval_and_the_bounds():
    def wrong(x):
        assert abs(x).max() <= 1.5
        return rosen(x), -rosen_der(x)

    free = minimize(wrong, X0, jac=True, bounds=(-1.5, 1.5))
    cut = minimize(wrong, X0, jac=True, bounds=(-1.5, 1.5), max_eval=free.nfev - 5)
    assert (cut.status, cut.nfev) == (free.status, free.nfev - 5)
