"""Families of generated problems, each with a kind of Hessian that users meet.

Version "auto" was tuned on the families in `TUNED`. Those in `HELD_OUT` played no part in its
design, so they show what to expect on a new problem. To tune on one of them, move it to `TUNED`,
and write another in its place.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logsumexp, softmax

from .race import Objective, RaceProblem, Vector

# A family makes a problem from a random generator and a hardness, which runs from 0 to 1.
Family = Callable[[Generator, float], RaceProblem]
MEMBERS = 6


def members(family: Family) -> list[RaceProblem]:
    return [family(np.random.default_rng(k), k / (MEMBERS - 1)) for k in range(MEMBERS)]


def _least_squares(A: Vector, b: Vector, ridge: float = 0.0) -> Objective:
    def fun(x: Vector) -> tuple[float, Vector]:
        residual = A @ x - b
        return float(residual @ residual + ridge * (x @ x)) / 2, A.T @ residual + ridge * x

    return fun


def _rotation(rng: Generator, n: int) -> Vector:
    return np.linalg.qr(rng.standard_normal((n, n))).Q


def low_rank_plus_identity(rng: Generator, hardness: float) -> RaceProblem:
    """A penalty for a few linear constraints."""
    n, rank = 100, rng.integers(2, 12)
    A = 10 ** (0.5 + 1.5 * hardness) * rng.standard_normal((rank, n))
    return RaceProblem(
        _least_squares(A, A @ rng.standard_normal(n), ridge=1), rng.standard_normal(n)
    )


def rotated(rng: Generator, hardness: float) -> RaceProblem:
    """Curvatures over 2 to 4 orders of magnitude, rotated so that no diagonal scaling helps."""
    A = np.geomspace(1, 10 ** (1 + hardness), 60)[:, None] * _rotation(rng, 60)
    return RaceProblem(_least_squares(A, rng.standard_normal(60)), np.zeros(60))


def badly_scaled(rng: Generator, hardness: float) -> RaceProblem:
    """A mild problem whose variables are in units that differ by 1 to 2.5 orders of magnitude."""
    units = 10 ** rng.uniform(0, 1 + 1.5 * hardness, 50)
    A = (np.eye(50) + rng.standard_normal((50, 50)) / 20) * units
    return RaceProblem(_least_squares(A, rng.standard_normal(50)), np.zeros(50))


def uncentred_regression(rng: Generator, hardness: float) -> RaceProblem:
    """Logistic regression on features whose means are 1 to 30 times their spread."""
    centred = rng.standard_normal((300, 40))
    labels = np.sign(centred @ rng.standard_normal(40) / 4 + rng.standard_normal(300))
    X = (centred + 30**hardness * rng.uniform(0.5, 1.5, 40)) * labels[:, None]

    def fun(w: Vector) -> tuple[float, Vector]:
        loss = np.logaddexp(0, -(margin := X @ w)).mean() + 5e-4 * (w @ w)
        return loss, 1e-3 * w - X.T @ expit(-margin) / len(X)

    return RaceProblem(fun, np.zeros(40))


def small_network(rng: Generator, hardness: float) -> RaceProblem:
    """One hidden layer of tanh units, with weight decay."""
    X, hidden, decay = rng.standard_normal((80, 4)), 8, 10 ** (-2 - hardness)
    X[:, 0], targets = 1, np.sin(X[:, 1] * X[:, 2]) + X[:, 3] / 2

    def fun(w: Vector) -> tuple[float, Vector]:
        inner, outer = w[:-hidden].reshape(4, hidden), w[-hidden:]
        residual = ((units := np.tanh(X @ inner)) @ outer - targets) / len(X)
        back = X.T @ (np.outer(residual, outer) * (1 - units**2))
        loss = float(len(X) * residual @ residual + decay * (w @ w)) / 2
        return loss, np.concatenate([back.ravel(), units.T @ residual]) + decay * w

    return RaceProblem(fun, rng.standard_normal(5 * hidden) / 2)


def nonnegative_fit(rng: Generator, hardness: float) -> RaceProblem:
    """Least squares with x ≥ 0, whose positive columns all point in much the same direction."""
    A = rng.random((120, 60)) + 3 * hardness
    b = A @ rng.standard_normal(60).clip(0) + rng.standard_normal(120) / 2
    return RaceProblem(
        _least_squares(A / 10, b / 10), np.zeros(60), (np.zeros(60), np.full(60, np.inf))
    )


def curved_penalty(rng: Generator, hardness: float) -> RaceProblem:
    """The nearest point on the intersection of four spheres, by a penalty."""
    target, centres, weight = rng.standard_normal(80), rng.standard_normal((4, 80)), 100**hardness

    def fun(x: Vector) -> tuple[float, Vector]:
        excess = np.sum((x - centres) ** 2, axis=1) / 100 - 1
        loss = np.sum((x - target) ** 2) / 2 + 100 * weight * (excess @ excess)
        return loss, x - target + 4 * weight * excess @ (x - centres)

    return RaceProblem(fun, np.zeros(80))


def count_regression(rng: Generator, hardness: float) -> RaceProblem:
    """Poisson regression on correlated features, each with a mean and a unit of its own."""
    mixed = rng.standard_normal((400, 25)) + rng.standard_normal((400, 1))
    counts = rng.poisson(np.exp(mixed @ rng.standard_normal(25) / 10))
    X = (mixed + rng.uniform(0, 2, 25)) * 10 ** rng.uniform(-1.5 * hardness, 0, 25) / 3

    def fun(w: Vector) -> tuple[float, Vector]:
        rates = np.exp(scores := X @ w)
        return float(np.mean(rates - counts * scores)), X.T @ (rates - counts) / len(X)

    return RaceProblem(fun, np.zeros(25))


def matrix_completion(rng: Generator, hardness: float) -> RaceProblem:
    """Two factors of rank 3, fitted to some of the entries of their product."""
    truth = rng.standard_normal((20, 3)) @ rng.standard_normal((3, 20))
    seen = rng.random((20, 20)) < 0.8 - 0.4 * hardness

    def fun(x: Vector) -> tuple[float, Vector]:
        left, right = x.reshape(2, 20, 3)
        residual = seen * (left @ right.T - truth)
        g = np.concatenate([residual @ right, residual.T @ left]).ravel() + x / 10
        return float(np.sum(residual**2) + x @ x / 10) / 2, g

    return RaceProblem(fun, rng.standard_normal(120))


def kernel_regression(rng: Generator, hardness: float) -> RaceProblem:
    """Ridge regression on Gaussian bumps, whose eigenvalues fall quickly to the ridge's size."""
    points = rng.uniform(-2, 2, (100, 2))
    bumps = np.exp(-np.sum((points[:, None] - points) ** 2, axis=2))
    values = np.sin(2 * points[:, 0]) * points[:, 1]
    return RaceProblem(_least_squares(bumps, values, ridge=10 ** (-2 * hardness)), np.zeros(100))


def soft_maximum(rng: Generator, hardness: float) -> RaceProblem:
    """The largest of 200 linear functions, with less smoothing as the hardness grows."""
    A, b, width = rng.standard_normal((200, 40)), rng.standard_normal(200), 30**-hardness

    def fun(x: Vector) -> tuple[float, Vector]:
        scores = (A @ x - b) / width
        return width * logsumexp(scores), A.T @ softmax(scores)

    return RaceProblem(fun, np.zeros(40))


def graph_smoothing(rng: Generator, hardness: float) -> RaceProblem:
    """A signal on a random graph, whose edges have weights over 1 to 4 orders of magnitude."""
    ends = np.eye(120)[rng.integers(120, size=(2, 300))]
    edges = (ends[0] - ends[1]) * 10 ** rng.uniform(0, 0.5 + 1.5 * hardness, (300, 1))
    return RaceProblem(_least_squares(edges, rng.standard_normal(300), ridge=1), np.zeros(120))


def deblurring_in_a_box(rng: Generator, hardness: float) -> RaceProblem:
    """A blurred signal of steps, whose values must lie from 0 to 1."""
    places = np.arange(100)
    blur = np.exp(-(((places[:, None] - places) / (1 + 3 * hardness)) ** 2))
    seen = blur @ np.repeat(rng.integers(2, size=10), 10) + rng.standard_normal(100) / 10
    fun = _least_squares(blur, seen, ridge=1e-2)
    return RaceProblem(fun, np.full(100, 0.5), (np.zeros(100), np.ones(100)))


TUNED: list[Family] = [
    low_rank_plus_identity,
    rotated,
    badly_scaled,
    uncentred_regression,
    small_network,
    nonnegative_fit,
]
HELD_OUT: list[Family] = [
    curved_penalty,
    count_regression,
    matrix_completion,
    kernel_regression,
    soft_maximum,
    graph_smoothing,
    deblurring_in_a_box,
]
