"""The method in dense n×n matrices. It shares no code, and no formula for L, with any solver.

Every function but `exact_step` also computes on object arrays of mpmath numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..adapter import Options
from .functions import Matrix, Quartic, Vector, VectorPairs


def norm(w: Vector) -> Any:
    return np.sum(w * w) ** 0.5


def rescaled(s: Vector, y: Vector) -> tuple[Vector, Vector]:
    root = abs(s @ y) ** 0.5
    return s / root, y / root


def factor(s: Vector, y: Vector) -> Matrix:
    """V = I − s̃ỹᵀ."""
    return np.eye(len(s)) - np.outer(s, y) / (s @ y)


def bfgs(H: Matrix, s: Vector, y: Vector) -> Matrix:
    return factor(s, y) @ H @ factor(s, y).T + np.outer(s, s) / (s @ y)


def dense_bfgs(pairs: VectorPairs) -> Matrix:
    """The matrix that BFGS builds from these pairs, starting at H₀ = 0."""
    H = np.zeros((len(pairs[0][0]),) * 2)
    for s, y in pairs:
        H = bfgs(H, s, y)
    return H


def basis(vectors: Sequence[Vector]) -> Matrix:
    """Orthonormal columns with the same span, by Gram–Schmidt done twice."""
    Q = np.zeros((len(vectors[0]), 0))
    for w in vectors:
        rest = w - Q @ (Q.T @ w)
        rest = rest - Q @ (Q.T @ rest)
        if norm(rest) > 1e-11 * norm(w):
            Q = np.column_stack([Q, rest / norm(rest)])
    return Q


def unit_columns(vectors: Sequence[Vector]) -> Matrix:
    return np.column_stack([w / norm(w) for w in vectors]).astype(float)


@dataclass
class DenseModel:
    """H̃ as a matrix. Each pair turns it into P·BFGS(H̃)·Pᵀ, where P projects on the new span(S)."""

    options: Options
    H: Matrix
    D: Vector
    stored: list[tuple[Vector, Vector]] = field(default_factory=list)  # (s̃, ỹ), oldest first
    condition: float = 1.0  # by how much rounding errors may have been magnified

    @classmethod
    def of(cls, n: int, pairs: VectorPairs, options: Options) -> "DenseModel":
        model = cls(options, np.zeros((n, n)), np.ones(n))
        for s, y in pairs:
            model.add(s, y)
        return model

    @property
    def S(self) -> list[Vector]:
        return [s for s, _ in self.stored]

    def add(self, s: Vector, y: Vector) -> None:
        is_c = self.options.version == "C"
        if is_c and self.stored:
            s, y = conjugated(s, y, *self.stored[-1])
        if not s @ y > 0:
            return
        s, y = rescaled(s, y)
        self.stored.append((s, y))
        self.H = bfgs(self.H / 2 if is_c else self.H, s, y)
        magnification = float((s @ s) * (y @ y))  # ‖V‖²
        if len(self.stored) > self.options.m:
            magnification *= self._truncate(y)
        self.condition = max(self.condition, magnification)
        if is_c:
            grow, shrink = y * y * self.D, s * s / self.D
            self.D = self.D / (grow / np.sum(grow) - shrink / np.sum(shrink) + 1.001)
            self.D = self.D / np.sum(y * y * self.D)

    def _truncate(self, y: Vector) -> float:
        """Drop a column, and return the condition number of the fit's normal equations."""
        null = np.linalg.svd(unit_columns(self.S)).Vh[-1]
        del self.stored[int(np.argmax(np.abs(null[:-1]))) if self.options.reorder else 0]
        Q = basis(self.S)
        P = Q @ Q.T
        if self.options.secant_fit:  # P takes w to the nearest point of the span with the same ỹᵀw.
            P = P + np.outer(P @ y, y - P @ y) / (y @ P @ y)
        self.H = P @ self.H @ P.T
        singular_values = np.linalg.svd(unit_columns(self.S), compute_uv=False)
        return float(singular_values[0] / singular_values[Q.shape[1] - 1]) ** 2

    def escape(self, A: Matrix, g: Vector) -> Vector:
        """The vector αv. Version A's v is computed by the paper's formula, not by DIR-4's."""
        if self.options.version == "C":
            V = np.eye(len(g))
            for pair in self.stored[-2:]:
                V = factor(*pair) @ V
            return V @ (self.D * (V.T @ g))
        residual = g - A @ self.H @ g
        v = _between(A @ residual, g) if self.options.version == "A" else g
        return v * ((A @ v) @ residual / ((A @ v) @ (A @ v))) if any(A @ v) else 0 * g


def _between(u: Vector, g: Vector) -> Vector:
    """A multiple of version A's v. It adds the parts of u and g ⊥ to each other, at length 1."""
    across = u - g * ((u @ g) / (g @ g))
    if norm(across) <= 1e-14 * norm(u):  # parallel, opposite, or u = 0
        return g if u @ g > 0 else 0 * g
    other = g - u * ((u @ g) / (u @ u))
    return across / norm(across) + other / norm(other)


def conjugated(s: Vector, y: Vector, s_last: Vector, y_last: Vector) -> tuple[Vector, Vector]:
    s_new, y_new = s - s_last * (s @ y_last), y - y_last * (y @ s_last)
    left = s_new @ y_new
    safe = left > 1e-4 * (s @ y) and (s @ y_last - y @ s_last) ** 2 < 1e-2 * left
    return (s_new, y_new) if safe else (s, y)


def exact_step(fun: Quartic, x: Vector, p: Vector) -> float:
    """The τ that minimises a convex f along p."""
    return float((fun.minimiser(x, p[:, None]) - x) @ p / (p @ p))
