"""Version L in dense n×n matrices. It also computes on object arrays of mpmath numbers."""

from dataclasses import dataclass, field

import numpy as np

from ..adapter import Options, box_of
from .dense import bfgs, conjugated, norm, rescaled
from .functions import Matrix, Vector, VectorPairs


@dataclass
class ModelL:
    """H is the diagonal D after a BFGS update by each stored pair in turn."""

    options: Options
    D: Vector
    stored: list[tuple[Vector, Vector]] = field(default_factory=list)  # (s̃, ỹ), oldest first
    condition: float = 1.0  # by how much rounding errors may have been magnified

    @classmethod
    def of(cls, n: int, pairs: VectorPairs, options: Options) -> "ModelL":
        model = cls(options, np.ones(n))
        for s, y in pairs:
            model.add(s, y)
        return model

    @property
    def H(self) -> Matrix:
        H = np.diag(self.D)
        for s, y in self.stored:
            H = bfgs(H, s, y)
        return H

    def add(self, s: Vector, y: Vector) -> None:
        sy = s @ y
        if self.stored:
            s, y = conjugated(s, y, *self.stored[-1])
        if not s @ y > 0:
            return
        cancellation = sy / (s @ y)  # A conjugated pair keeps the errors of the longer original.
        s, y = rescaled(s, y)
        self.stored = [*self.stored, (s, y)][-self.options.m :]
        self.condition = max(self.condition, float((s @ s) * (y @ y) * max(1, cancellation)))
        up, down = s * s / self.D, y * y * self.D
        self.D = self.D * (up / np.sum(up) * 3 + 1) / (down / np.sum(down) * 3 + 1)
        self.D = self.D / np.sum(y * y * self.D)

    def direction(self, x: Vector, g: Vector) -> Vector:
        """The direction p, with 0 wherever a bound holds or stops a variable."""
        lower, upper = box_of(self.options)
        held = ((x == lower) & (g >= 0)) | ((x == upper) & (g <= 0))
        g = np.where(held, 0, g)
        p = -self.H @ g if self.stored else -g / norm(g)
        return np.where(held | ((x == lower) & (p < 0)) | ((x == upper) & (p > 0)), 0, p)
