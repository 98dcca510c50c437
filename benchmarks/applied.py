"""Applied problems, in NumPy. The real data sets ship with scikit-learn, which credits them."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_softmax
from sklearn import datasets

from .race import Objective, Vector

Task = tuple[Objective, Vector]  # the function, and its starting point
Loader = Callable[..., tuple[Vector, NDArray[np.int64]]]  # it returns features and labels


def _standardised(features: Vector) -> Vector:
    return (features - features.mean(0)) / features.std(0)


def _with_intercept(features: Vector) -> Vector:
    return np.column_stack([features, np.ones(len(features))])


def _cross_entropy(scores: Vector, labels: NDArray[np.int64]) -> tuple[float, Vector]:
    log_p, truth = log_softmax(scores, axis=1), np.eye(scores.shape[1])[labels]
    return -np.sum(truth * log_p) / len(labels), (np.exp(log_p) - truth) / len(labels)


def softmax_regression(load: Loader, prepare: Callable[[Vector], Vector], ridge: float) -> Task:
    features, labels = load(return_X_y=True)
    X = _with_intercept(prepare(features))

    def fun(w: Vector) -> tuple[float, Vector]:
        loss, dscores = _cross_entropy(X @ w.reshape(X.shape[1], -1), labels)
        return float(loss + ridge / 2 * (w @ w)), (X.T @ dscores).ravel() + ridge * w

    return fun, np.zeros(X.shape[1] * (labels.max() + 1))


def logistic_cancer() -> Task:
    features, labels = datasets.load_breast_cancer(return_X_y=True)
    X = _with_intercept(_standardised(features)) * (2 * labels - 1)[:, None]

    def fun(w: Vector) -> tuple[float, Vector]:
        margin = X @ w
        loss = np.logaddexp(0, -margin).mean() + 5e-5 * (w @ w)
        return loss, -X.T @ expit(-margin) / len(X) + 1e-4 * w

    return fun, np.zeros(X.shape[1])


def poisson_diabetes() -> Task:
    """Poisson regression on the ten features and their pairwise products."""
    features, target = datasets.load_diabetes(return_X_y=True)
    features, target = _standardised(features), target / target.mean()
    i, j = np.triu_indices(features.shape[1], 1)
    X = _with_intercept(np.column_stack([features, features[:, i] * features[:, j]]))

    def fun(w: Vector) -> tuple[float, Vector]:
        log_rate = X @ w
        rate = np.exp(log_rate)
        loss = np.mean(rate - target * log_rate) + 5e-4 * (w @ w)
        return loss, X.T @ (rate - target) / len(X) + 1e-3 * w

    return fun, np.zeros(X.shape[1])


def network_digits(hidden: int = 16) -> Task:
    """A classifier with one tanh layer and weight decay."""
    features, labels = datasets.load_digits(return_X_y=True)
    X, labels = _with_intercept(features[:600] / 16), labels[:600]
    split = X.shape[1] * hidden

    def fun(w: Vector) -> tuple[float, Vector]:
        first, second = w[:split].reshape(-1, hidden), w[split:].reshape(hidden, 10)
        layer = np.tanh(X @ first)
        loss, dscores = _cross_entropy(layer @ second, labels)
        dfirst = X.T @ (dscores @ second.T * (1 - layer**2))
        g = np.concatenate([dfirst.ravel(), (layer.T @ dscores).ravel()])
        return float(loss + 5e-3 * (w @ w)), g + 1e-2 * w

    return fun, 0.1 * np.random.default_rng(0).standard_normal(split + hidden * 10)


def completion_digits(rank: int = 5) -> Task:
    """A low-rank fit to half of the pixels."""
    rng = np.random.default_rng(0)
    pixels = datasets.load_digits().data[:200] / 16
    known = rng.random(pixels.shape) < 0.5

    def fun(w: Vector) -> tuple[float, Vector]:
        U, V = np.split(w.reshape(-1, rank), [len(pixels)])
        residual = known * (U @ V.T - pixels)
        g = np.concatenate([residual @ V, residual.T @ U]).ravel()
        return np.sum(residual**2) / 2 + (w @ w) / 2, g + w

    return fun, 0.1 * rng.standard_normal(sum(pixels.shape) * rank)


def _total_variation(image: Vector, smoothing: float) -> tuple[float, Vector]:
    total, g = 0.0, np.zeros_like(image)
    for axis in (0, 1):
        jump = np.diff(image, axis=axis)
        size = np.sqrt(jump**2 + smoothing**2)
        total += size.sum()
        g -= np.diff(jump / size, axis=axis, prepend=0, append=0)
    return total, g


def restoration(known_share: float, side: int = 96) -> Task:
    """Total-variation denoising of a photograph; inpainting where pixels are missing."""
    rng = np.random.default_rng(0)
    photo = datasets.load_sample_image("china.jpg")[100 : 100 + side, 100 : 100 + side]
    known = rng.random((side, side)) < known_share
    noisy = known * (photo.mean(2) / 255 + 0.1 * rng.standard_normal((side, side)))

    def fun(x: Vector) -> tuple[float, Vector]:
        image = x.reshape(side, side)
        variation, g = _total_variation(image, 0.01)
        residual = known * (image - noisy)
        return np.sum(residual**2) / 2 + 0.1 * variation, (residual + 0.1 * g).ravel()

    return fun, noisy.ravel()


def lennard_jones(side: int = 4) -> Task:
    """A cluster of atoms that relaxes from a shaken cubic lattice."""

    def fun(x: Vector) -> tuple[float, Vector]:
        atoms = x.reshape(-1, 3)
        offsets = atoms[:, None] - atoms
        squared = np.sum(offsets**2, axis=2)
        np.fill_diagonal(squared, np.inf)
        sixth = squared**-3
        force = (24 * sixth - 48 * sixth**2) / squared
        return 2 * np.sum(sixth**2 - sixth), np.einsum("ij,ijk->ik", force, offsets).ravel()

    lattice = 1.1 * np.indices((side,) * 3).reshape(3, -1).T.ravel()
    return fun, lattice + 0.05 * np.random.default_rng(0).standard_normal(lattice.size)


def rotated_quadratic(condition: float, n: int = 300) -> Task:
    """Dense, with log-spaced eigenvalues: no diagonal scaling can help."""
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((n, n))).Q
    A = (Q * np.geomspace(1, condition, n)) @ Q.T

    def fun(x: Vector) -> tuple[float, Vector]:
        g = A @ x
        return x @ g / 2, g

    return fun, rng.standard_normal(n)


def bratu(side: int = 64) -> Task:
    """The energy of −Δu = 5·exp(u) on the unit square, with u = 0 at the edge."""
    source = 5 / (side + 1) ** 2

    def fun(x: Vector) -> tuple[float, Vector]:
        u = np.pad(x.reshape(side, side), 1)
        laplace = (
            4 * u[1:-1, 1:-1] - u[2:, 1:-1] - u[:-2, 1:-1] - u[1:-1, 2:] - u[1:-1, :-2]
        ).ravel()
        heat = source * np.exp(x)
        return x @ laplace / 2 - heat.sum(), laplace - heat

    return fun, np.zeros(side * side)


APPLIED: dict[str, Callable[[], Task]] = {
    "softmax-digits": partial(softmax_regression, datasets.load_digits, lambda X: X / 16, 1e-4),
    "softmax-digits-raw": partial(softmax_regression, datasets.load_digits, np.asarray, 1e-2),
    "softmax-wine": partial(softmax_regression, datasets.load_wine, _standardised, 1e-4),
    "logistic-cancer": logistic_cancer,
    "poisson-diabetes": poisson_diabetes,
    "network-digits": network_digits,
    "completion-digits": completion_digits,
    "denoising": partial(restoration, 1.0),
    "inpainting": partial(restoration, 0.3),
    "lennard-jones": lennard_jones,
    "quadratic-1e3": partial(rotated_quadratic, 1e3),
    "quadratic-1e5": partial(rotated_quadratic, 1e5),
    "bratu": bratu,
}
