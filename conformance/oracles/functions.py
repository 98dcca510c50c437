"""Test functions, in NumPy. `Quartic` also computes on object arrays of mpmath numbers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The entries may be floats of either precision, booleans or mpmath numbers.
Vector: TypeAlias = NDArray[Any]
Matrix: TypeAlias = NDArray[Any]
# These are the adapter's `Function` and `Pairs`, for code that takes NumPy arrays alone.
Objective: TypeAlias = Callable[[Vector], tuple[Any, Vector]]
VectorPairs: TypeAlias = Sequence[tuple[Vector, Vector]]


@dataclass(frozen=True)
class Quartic:
    """f = c + ½zᵀAz − bᵀz + ¼qΣzᵢ⁴ with z = x − shift; NaN where some |zᵢ| exceeds `radius`."""

    A: Matrix
    b: Vector
    q: float = 0.0
    c: float = 0.0
    shift: float = 0.0
    radius: float | None = None

    def __call__(self, x: Vector) -> tuple[Any, Vector]:
        z = x - self.shift
        if self.radius is not None and np.max(np.abs(z)) > self.radius:
            return np.nan, np.full(len(z), np.nan)
        f = self.c + z @ (self.A @ z / 2 - self.b) + self.q / 4 * np.sum(z**4)
        return f, self.A @ z - self.b + z**3 * self.q

    def hessian(self, x: Vector) -> Matrix:
        return self.A + np.diag((x - self.shift) ** 2 * (3 * self.q))

    def minimiser(self, x: Vector, Q: Matrix | None = None) -> Vector:
        """Minimise a convex f by Newton's method, over x + span(Q) or else everywhere."""
        Q = np.eye(len(x)) if Q is None else Q
        for _ in range(50):
            step = Q @ np.linalg.solve(Q.T @ self.hessian(x) @ Q, Q.T @ self(x)[1])
            x = x - step
            if np.linalg.norm(step) < 1e-12 * np.linalg.norm(x):  # The error left is about step².
                break
        return x


@dataclass(frozen=True)
class Fenced(Quartic):
    """Beyond `radius`, f and the gᵢ that are beyond take their values from `outside`, if set."""

    outside: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, x: Vector) -> tuple[Any, Vector]:
        f, g = Quartic(self.A, self.b, self.q, self.c, self.shift)(x)
        beyond = np.abs(x - self.shift) > self.radius
        if beyond.any() and self.outside["f"]:
            f = float(self.outside["f"])
        return f, np.where(beyond, float(self.outside["g"]), g) if self.outside["g"] else g


def positive_definite(n: int, condition: float, rng: np.random.Generator) -> Matrix:
    Q = np.linalg.qr(rng.standard_normal((n, n))).Q
    return (Q * np.geomspace(1, condition, n)) @ Q.T


def random_quartic(n: int, condition: float, q: float, rng: np.random.Generator) -> Quartic:
    return Quartic(positive_definite(n, condition, rng), rng.standard_normal(n), q)


def rosenbrock(x: Vector) -> tuple[float, Vector]:
    a, valley = x[0], x[1] - x[0] ** 2
    return 100 * valley**2 + (1 - a) ** 2, np.array([2 * (a - 1) - 400 * a * valley, 200 * valley])


def himmelblau(x: Vector) -> tuple[float, Vector]:
    u, v = x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7
    return u**2 + v**2, np.array([4 * u * x[0] + 2 * v, 2 * u + 4 * v * x[1]])


def chain(x: Vector) -> tuple[float, Vector]:
    """Springs in a row, pulled at one end. No method of this kind solves it in under n steps."""
    g = -np.diff(np.diff(x, prepend=0), append=0)
    g[0] -= 1
    return (x @ g - x[0]) / 2, g


def long_quartic(x: Vector) -> tuple[float, Vector]:
    """Wells in a row, each tied to the next. It costs O(n), and its Hessian is at least I."""
    stretch, square = np.diff(x), x * x
    g = x * (1 + square / 8) - 1
    g[:-1] -= stretch / 4
    g[1:] += stretch / 4
    return x @ x / 2 + square @ square / 32 + stretch @ stretch / 8 - x.sum(), g
