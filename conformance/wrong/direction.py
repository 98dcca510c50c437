"""Mistakes in the direction."""

from dataclasses import replace

from numpy.linalg import norm

from ..adapter import Function, Options
from ..oracles.functions import Vector
from ..right.plain import Memory, Point, epsilon
from .base import Wrong


class PublishedSign(Wrong):
    """g + AH̃g in α, as in the published program."""

    caught_by = "alpha/exact_on_a_quadratic"

    def residual(self, g: Vector, AHg: Vector) -> Vector:
        return g + AHg


class CosineForProjection(Wrong):
    """Version A's u⊥ as it is misprinted."""

    caught_by = "alpha/escape_matches_the_oracle"

    def bisector(self, u1: Vector, u2: Vector) -> Vector:
        cosine = u1 @ u2 / (norm(u1) * norm(u2))
        return super().bisector(u1 - cosine * u2, u2 - cosine * u1)


class FixedDifferenceStep(Wrong):
    """The paper's h = 1e-6, whatever the precision and the size of x."""

    caught_by = "alpha/products_far_from_the_origin"

    def difference_step(self, x: Vector) -> float:
        return 1e-6


class DifferenceVanishesAtZero(Wrong):
    """δ = √ε‖x‖/‖w‖, which is 0 at the origin."""

    caught_by = "vectors-escape"

    def difference_step(self, x: Vector) -> float:
        return epsilon(x) ** 0.5 * norm(x)


class ProductOfZeroIsNaN(Wrong):
    """δ is divided by ‖w‖ = 0."""

    caught_by = "vectors-escape"

    def product(self, fun: Function, at: Point, w: Vector) -> Vector:
        return super().product(fun, at, w) if w.any() else fun(at.x + w / norm(w))[1]


class NoGuardForZeroAv(Wrong):
    """α is 0/0 where Av = 0."""

    caught_by = "alpha/zero_curvature_gives_no_escape"

    def alpha(self, Av: Vector, residual: Vector) -> float:
        return Av @ residual / (Av @ Av)


class SmallAvIsZero(Wrong):
    """α is 0 where ‖Av‖² is below 1e-30."""

    caught_by = "vectors-escape"

    def alpha(self, Av: Vector, residual: Vector) -> float:
        return super().alpha(Av, residual) if Av @ Av > 1e-30 else 0.0


class UnscaledFirstStep(Wrong):
    """The first trial is x − g."""

    caught_by = "referee"

    def first_direction(self, g: Vector) -> Vector:
        return -g


class AlwaysAbsoluteAlpha(Wrong):
    """Version B takes |α| even where p points downhill."""

    caught_by = "vectors-step"

    def flips(self, g: Vector, Hg: Vector, escape: Vector) -> bool:
        return g @ escape < 0


class NeverAbsoluteAlpha(Wrong):
    """Version B restarts where |α| would do."""

    caught_by = "vectors-step"

    def flips(self, g: Vector, Hg: Vector, escape: Vector) -> bool:
        return False


class PlainLBFGS(Wrong):
    """The memory and αv are right, but the steps are those of L-BFGS."""

    caught_by = "referee"

    def add(self, memory: Memory, s: Vector, y: Vector, options: Options) -> Memory:
        new = super().add(memory, s, y, options)
        if new is memory:
            return memory
        return replace(new, Y=[self.rescale(s, y)[1], *memory.Y][: options.m])

    def direction(self, fun: Function, at: Point, memory: Memory, version: str) -> Vector:
        p, weights, newest_first = -at.g, [], list(zip(memory.S[::-1], memory.Y, strict=True))
        for s, y in newest_first:
            weights.append(s @ p)
            p = p - weights[-1] * y
        p = p / (memory.Y[0] @ memory.Y[0])
        for s, y in reversed(newest_first):
            p = p + (weights.pop() - y @ p) * s
        return p
