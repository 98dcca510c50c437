"""Generated problems of each kind on which a run may end badly. Each gives `fun` and x0.

They compute in x's dtype, so in float32 they have its rounding.
"""

import numpy as np
from scipy.special import expit, xlogy


def _data(rng, n, rows=20):
    return rng.standard_normal((rows * n, n)), rng.standard_normal(rows * n)


def _like(x, *arrays):
    return (array.astype(x.dtype) for array in arrays)


def regression(rng, n):
    X, noise = _data(rng, n)
    y = X @ rng.uniform(-3, 3, n) + noise

    def fun(w):
        A, b = _like(w, X, y)
        return (residual := A @ w - b) @ residual, 2 * (A.T @ residual)

    return fun, np.zeros(n)


def classification(rng, n):
    X, noise = _data(rng, n)
    signed = X * np.sign(X @ rng.standard_normal(n) + 2 * noise)[:, None]

    def fun(w):
        (A,) = _like(w, signed)
        return np.logaddexp(0, -(A @ w)).sum() + w @ w, 2 * w - A.T @ expit(-(A @ w))

    return fun, np.zeros(n)


def valleys(rng, n):
    """Each pair of variables is in a curved valley, whose lowest f is 0."""

    def fun(x):
        gap, g = x[1::2] - x[::2] ** 2, np.empty_like(x)
        g[::2], g[1::2] = 2 * (x[::2] - 1) - 200 * x[::2] * gap, 100 * gap
        return np.sum(50 * gap * gap + (x[::2] - 1) ** 2), g

    return fun, rng.uniform(-1, 1, n + n % 2)


def lasso(rng, n):
    X, y = _data(rng, n, rows=4)

    def fun(w):
        A, b = _like(w, X, y)
        residual = A @ w - b
        return residual @ residual / 2 + 8 * abs(w).sum(), A.T @ residual + 8 * np.sign(w)

    return fun, rng.standard_normal(n)


def least_deviations(rng, n):
    X, y = _data(rng, n, rows=4)

    def fun(w):
        A, b = _like(w, X, y)
        return abs(A @ w - b).sum(), A.T @ np.sign(A @ w - b)

    return fun, rng.standard_normal(n)


def entropy(rng, n):
    """It is convex for x ≥ 0, and its slope is infinite at 0."""
    logarithms = rng.uniform(-12, 2, n)

    def fun(x):
        (least,) = _like(x, logarithms)
        return np.sum(xlogy(x, x) - x * (1 + least)), np.log(x) - least

    return fun, rng.uniform(0.01, 2, n)


def square_roots(rng, n):
    """The same, with a slope that grows as a power."""
    prices = 10 ** rng.uniform(-0.5, 2, n)

    def fun(x):
        (price,) = _like(x, prices)
        return np.sum(price * x - np.sqrt(x)), price - 0.5 / np.sqrt(x)

    return fun, np.ones(n)


def wrong_sign(rng, n):
    fun, x0 = regression(rng, n)
    return (lambda x: (fun(x)[0], -fun(x)[1])), x0


def endless_slope(rng, n):
    slopes = rng.uniform(1, 2, n)
    return (lambda x: (-slopes.astype(x.dtype) @ x, -slopes.astype(x.dtype))), np.zeros(n)


def nowhere_finite(rng, n):
    return (lambda x: (np.nan, x)), rng.standard_normal(n)


def ignores_x(rng, n):
    fun, x0 = regression(rng, n)
    return (lambda x: (1.0, fun(x)[1])), x0
