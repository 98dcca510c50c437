"""The plain implementation with version L and bounds. `nox -s mutants` mutates this file too."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import norm

from ..adapter import BoundedOptions, Options, box_of
from ..oracles.functions import Objective, Vector, VectorPairs
from .plain import Memory, Plain, Point, epsilon


class PlainL(Plain):
    extensions = ("L", "bounds")
    options = Options()  # those of the run under way
    bent = False  # whether the last trial was clipped

    # Version L. Here the memory's Y holds every ỹ, newest first.

    def kappa(self, old: Point, new: Point, s: Vector, y: Vector) -> float:
        if not s @ y > 1e4 * epsilon(s) * abs(old.f):
            return 1.0
        kappa = float(6 * (old.f - new.f + s @ new.g) / (s @ y) - 2)
        return kappa if 0.25 < kappa < 4 else 1.0

    def pair(self, old: Point, new: Point, p: Vector) -> tuple[Vector, Vector]:
        s, y = super().pair(old, new, p)
        if isinstance(self.options, BoundedOptions):
            y = self.of_what_moved(s, y)
        return s, self.kappa(old, new, s, y) * y if self.options.version == "L" else y

    def next_diagonal(self, D: Vector, s: Vector, y: Vector) -> Vector:
        up, down = s * s / D, y * y * D
        D = D * (1 + 3 * up / up.sum()) / (1 + 3 * down / down.sum())
        return D / (y * y * D).sum()

    def add(self, memory: Memory, s: Vector, y: Vector, options: Options) -> Memory:
        if options.version != "L":
            return super().add(memory, s, y, options)
        if memory.S:
            s, y = self.conjugated(memory, s, y)
        if not self.accepts(s, y):
            return memory
        s, y = self.rescale(s, y)
        S, Y = [*memory.S, s][-options.m :], [y, *memory.Y][: options.m]
        return Memory(S, D=self.next_diagonal(memory.D, s, y), Y=Y)

    def two_loops(self, memory: Memory, g: Vector) -> Vector:
        weights = []
        for s, y in zip(reversed(memory.S), memory.Y, strict=False):
            weights.append(s @ g)
            g = g - weights[-1] * y
        g = memory.D * g
        for s, y in zip(memory.S, reversed(memory.Y), strict=False):
            g = g + (weights.pop() - y @ g) * s
        return g

    def direction(self, fun: Objective, at: Point, memory: Memory, version: str) -> Vector:
        if version != "L":
            return super().direction(fun, at, memory, version)
        p = -self.two_loops(memory, self.free_gradient(at))
        return np.where(self.held(at) | self.points_out(at.x, p), 0, p)

    # Bounds

    def clip(self, x: Vector) -> Vector:
        return np.clip(x, *box_of(self.options)).astype(x.dtype)

    def held(self, at: Point) -> Vector:
        lower, upper = box_of(self.options)
        return ((at.x == lower) & (at.g >= 0)) | ((at.x == upper) & (at.g <= 0))

    def points_out(self, x: Vector, p: Vector) -> Vector:
        lower, upper = box_of(self.options)
        return ((x == lower) & (p < 0)) | ((x == upper) & (p > 0))

    def free_gradient(self, at: Point) -> Vector:
        return np.where(self.held(at), 0, at.g)

    def of_what_moved(self, s: Vector, y: Vector) -> Vector:
        return np.where(s == 0, 0, y)

    def converged(self, at: Point, gtol: float) -> bool:
        lower, upper = box_of(self.options)
        return bool(norm(np.clip(at.g, at.x - upper, at.x - lower)) < gtol)

    def first_direction(self, g: Vector) -> Vector:
        return super().first_direction(self.free_gradient(self.at))

    def advance(
        self, fun: Objective, at: Point, memory: Memory, options: Options, f_start: float
    ) -> tuple[Point | None, Memory]:
        self.at = at
        return super().advance(fun, at, memory, options, f_start)

    def wolfe(
        self, fun: Objective, at: Point, p: Vector, f_start: float
    ) -> tuple[float, Point] | None:
        def on_the_path(x: Vector) -> tuple[float, Vector]:
            inside = self.clip(x)
            self.last = Point(inside, *fun(inside))
            self.bent, self.promised = (inside != x).any(), at.g @ (inside - at.x)
            return self.last.f, self.last.g * (inside == x)

        found = super().wolfe(on_the_path, at, p, f_start)
        return found and (found[0], self.last)

    def increased(self, change: float, tau: float, slope0: float) -> bool:
        if self.bent and change < 0 and change <= self.c1 * self.promised:
            return False
        return super().increased(change, tau, slope0)

    def flat_enough(self, slope: float, slope0: float) -> bool:
        return slope >= self.c2 * slope0 if self.bent else super().flat_enough(slope, slope0)

    def minimize(
        self, fun: Objective, x0: Vector, options: Options, callback: Callable[[Vector], None]
    ) -> dict[str, Any]:
        self.options = options
        return super().minimize(fun, self.clip(x0), options, callback)

    def step(self, fun: Objective, x: Vector, pairs: VectorPairs, options: Options) -> Vector:
        self.options = options
        return super().step(fun, self.clip(x), pairs, options)

    def search(self, fun: Objective, x: Vector, p: Vector) -> float | None:
        self.options = Options()
        return super().search(fun, x, p)
