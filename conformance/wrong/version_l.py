"""Mistakes in version L and in bounds."""

from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from ..adapter import Options, box_of
from ..oracles.functions import Vector
from ..right.plain import Memory, Plain, Point
from ..right.plain_l import PlainL
from .base import Wrong

_RUNS = "referee/runs/*-L-*"
_BOUNDED_RUNS = "referee/runs/*-bounds-*"


class ScalarForDiagonal(Wrong, PlainL):
    """D is the usual sᵀy/yᵀy of L-BFGS."""

    caught_by = _RUNS

    def next_diagonal(self, D: Vector, s: Vector, y: Vector) -> Vector:
        return np.ones_like(y) / (y @ y)


class DiagonalOfC(Wrong, PlainL):
    """D is updated as in version C."""

    caught_by = _RUNS

    def next_diagonal(self, D: Vector, s: Vector, y: Vector) -> Vector:
        return self.diagonal(D, s, y)


class PlainPairsInL(Wrong, PlainL):
    """No pair is made conjugate."""

    caught_by = _RUNS

    def conjugated(self, memory: Memory, s: Vector, y: Vector) -> tuple[Vector, Vector]:
        return (s, y) if self.options.version == "L" else super().conjugated(memory, s, y)


class OnePairTooMany(Wrong, PlainL):
    """m + 1 pairs are kept."""

    caught_by = _RUNS

    def add(self, memory: Memory, s: Vector, y: Vector, options: Options) -> Memory:
        return super().add(memory, s, y, replace(options, m=options.m + (options.version == "L")))


class MeanCurvature(Wrong, PlainL):
    """κ is always 1."""

    caught_by = _RUNS

    def kappa(self, old: Point, new: Point, s: Vector, y: Vector) -> float:
        return 1.0


class ClippedCurvature(Wrong, PlainL):
    """A κ outside its range is clipped, where it should be 1."""

    caught_by = "vectors-run/*/*-run-l-kappa-*"

    def kappa(self, old: Point, new: Point, s: Vector, y: Vector) -> float:
        return float(np.clip(6 * (old.f - new.f + s @ new.g) / (s @ y) - 2, 0.25, 4))


class StartsOutside(Wrong, PlainL):
    """x₀ is not clipped."""

    caught_by = "referee/runs/*-bounds-*"

    def minimize(self, fun, x0, options, callback):  # type: ignore[no-untyped-def]
        self.options = options
        return Plain.minimize(self, fun, x0, options, callback)


class JudgesTheWholeGradient(Wrong, PlainL):
    """Success needs ‖g‖ < gtol, even at a bound."""

    caught_by = "bounds/reaches_the_minimum"

    def converged(self, at: Point, gtol: float) -> bool:
        return bool(norm(at.g) < gtol)


class LosesGBesideX(Wrong, PlainL):
    """The projected gradient is computed as x − clip(x − g), which rounds a small g away."""

    caught_by = "vectors-run/*/*-run-box-small-g-at-large-x"

    def converged(self, at: Point, gtol: float) -> bool:
        return bool(norm(at.x - self.clip(at.x - at.g)) < gtol)


class NeverLetsGo(Wrong, PlainL):
    """A variable at a bound is held, whichever way −g points."""

    caught_by = "bounds/reaches_the_minimum"

    def held(self, at: Point) -> Vector:
        lower, upper = box_of(self.options)
        return (at.x == lower) | (at.x == upper)


class HeldGradientInH(Wrong, PlainL):
    """The held entries of g are not set to 0 before H is applied."""

    caught_by = _BOUNDED_RUNS

    def direction(self, fun, at, memory, version):  # type: ignore[no-untyped-def]
        if version != "L":
            return super().direction(fun, at, memory, version)
        p = -self.two_loops(memory, at.g)
        return np.where(self.held(at) | self.points_out(at.x, p), 0, p)


class WholeY(Wrong, PlainL):
    """y is kept where s is 0."""

    caught_by = _BOUNDED_RUNS

    def of_what_moved(self, s: Vector, y: Vector) -> Vector:
        return y


class StrongWolfeWhenBent(Wrong, PlainL):
    """The slope must be small in size even on a path that has bent."""

    caught_by = "vectors-step/*/*-step-box-bent-at-*-and-rising"

    def flat_enough(self, slope: float, slope0: float) -> bool:
        return Plain.flat_enough(self, slope, slope0)


class StraightDecreaseWhenBent(Wrong, PlainL):
    """f must fall as if no variable had stopped at its bound."""

    caught_by = "vectors-step/*/*-step-box-stops-at-once"

    def increased(self, change: float, tau: float, slope0: float) -> bool:
        return Plain.increased(self, change, tau, slope0)
