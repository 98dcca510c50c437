"""A right implementation in plain NumPy. It is the easiest version to read and to port from.

Read `minimize` first, then `advance` (one iteration) and what it calls: `direction`, `wolfe` and
`add`. The methods are small so that each wrong implementation can override just one. It follows
docs/specification.md but for the published profile, and shares no code with fbfgs_ref. Version L
and bounds are in plain_l.py. `nox -s mutants` mutates both files.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from ..adapter import Options
from ..oracles.functions import Matrix, Objective, Vector, VectorPairs


@dataclass(frozen=True)
class Memory:
    S: list[Vector] = field(default_factory=list)
    L: Matrix = field(default_factory=lambda: np.zeros((0, 0)))
    D: Vector = 1.0  # type: ignore[assignment]  # version C's diagonal
    Y: list[Vector] = field(default_factory=list)  # version C's newest ỹ, newest first


class Point(NamedTuple):
    x: Vector
    f: float
    g: Vector


class OutOfEvaluations(Exception):
    pass


def epsilon(w: Vector) -> float:
    return float(np.finfo(w.dtype).eps)


class Plain:
    backends: tuple[str, ...] = ("numpy",)
    c1, c2 = 1e-4, 0.9
    least_curvature, most_asymmetry = 1e-4, 1e-2  # for version C's conjugation
    discount, damping = 0.5, 1.001  # for version C's L and D

    # The memory

    def rescale(self, s: Vector, y: Vector) -> tuple[Vector, Vector]:
        root = np.sqrt(abs(s @ y))
        return s / root, y / root

    def accepts(self, s: Vector, y: Vector) -> bool:
        return s @ y > 0  # type: ignore[return-value]

    def dropped(self, columns: list[Vector], options: Options) -> int:
        if not options.reorder:
            return 0
        units = np.array([w / norm(w) for w in columns])
        return int(np.argmax(abs(np.linalg.eigh(units @ units.T).eigenvectors[:-1, 0])))

    def ridge(self, eps: float) -> float:
        return max(1e-12, 10 * eps)

    def fit(self, S: list[Vector], d: Vector) -> Vector:
        rows = np.array(S, dtype=float)
        lengths = norm(rows, axis=1)
        units = rows / lengths[:, None]
        normal = units @ units.T + self.ridge(epsilon(d)) * np.eye(len(S))
        return np.linalg.solve(normal, units @ d) / lengths

    def constrained(self, t: Vector, S: list[Vector], d: Vector, y: Vector) -> Vector:
        w, u = np.array(S) @ y, self.fit(S, y)
        return t + u * (y @ d - w @ t) / (w @ u)

    def b(self, old: list[Vector], new: list[Vector], y: Vector) -> Vector:
        return np.array([w @ y for w in old])

    def truncated(self, T: Matrix, t: Vector, j: int) -> Matrix:
        T = np.delete(T, j, axis=0)
        T[:, j] += t
        return T

    def new_L(self, T: Matrix, L: Matrix) -> Matrix:
        L = T @ L @ T.T
        L[-1, -1] += 1
        return L

    def conjugated(self, memory: Memory, s: Vector, y: Vector) -> tuple[Vector, Vector]:
        a, a_prime = s @ memory.Y[0], y @ memory.S[-1]
        r = s @ y - a * a_prime
        if r > self.least_curvature * (s @ y) and np.square(a - a_prime) < self.most_asymmetry * r:
            return s - a * memory.S[-1], y - a_prime * memory.Y[0]
        return s, y

    def diagonal(self, D: Vector, s: Vector, y: Vector) -> Vector:
        grow, shrink = y * y * D, s * s / D
        D = D / (self.damping + grow / grow.sum() - shrink / shrink.sum())
        return D / (y * y * D).sum()

    def add(self, memory: Memory, s: Vector, y: Vector, options: Options) -> Memory:
        if options.version == "C" and memory.S:
            s, y = self.conjugated(memory, s, y)
        if not self.accepts(s, y):
            return memory
        s, y = self.rescale(s, y)
        S, full = [*memory.S, s], len(memory.S) == options.m
        if full:
            d = S.pop(j := self.dropped(S, options))
        T = np.vstack([np.eye(len(memory.S)), -self.b(memory.S, S, y)])
        if full:
            t = self.fit(S, d)
            T = self.truncated(T, self.constrained(t, S, d, y) if options.secant_fit else t, j)
        if options.version == "C":
            L = self.new_L(T, self.discount * memory.L)
            return Memory(S, L, self.diagonal(memory.D, s, y), [y, *memory.Y][:2])
        return Memory(S, self.new_L(T, memory.L))

    def Hg(self, memory: Memory, g: Vector) -> Vector:
        S = np.array(memory.S)
        return (memory.L @ (S @ g)).astype(g.dtype) @ S

    # The direction

    def difference_step(self, x: Vector) -> float:
        return epsilon(x) ** 0.5 * (1 + norm(x))

    def product(self, fun: Objective, at: Point, w: Vector) -> Vector:
        if not w.any():
            return w
        delta = self.difference_step(at.x) / norm(w)
        return (fun(at.x + delta * w)[1] - at.g) / delta

    def residual(self, g: Vector, AHg: Vector) -> Vector:
        return g - AHg

    def bisector(self, u1: Vector, u2: Vector) -> Vector:
        if not u1.any():
            return u1
        v = u1 / norm(u1) + u2 / norm(u2)
        return v if norm(v) > 10 * epsilon(v) else np.zeros_like(v)

    def alpha(self, Av: Vector, residual: Vector) -> float:
        return Av @ residual / (Av @ Av) if Av.any() else 0.0

    def diagonal_term(self, memory: Memory, g: Vector) -> Vector:
        newest_first = list(zip(reversed(memory.S), memory.Y, strict=False))
        for s, y in newest_first:
            g = g - (s @ g) * y
        g = memory.D * g
        for s, y in reversed(newest_first):
            g = g - (y @ g) * s
        return g

    def alpha_v(self, fun: Objective, at: Point, memory: Memory, version: str) -> Vector:
        if version == "C":
            return self.diagonal_term(memory, at.g)
        residual = self.residual(at.g, self.product(fun, at, self.Hg(memory, at.g)))
        v = at.g if version == "B" else self.bisector(self.product(fun, at, residual), at.g)
        return self.alpha(self.product(fun, at, v), residual) * v

    def first_direction(self, g: Vector) -> Vector:
        return -g / norm(g)

    def flips(self, g: Vector, Hg: Vector, escape: Vector) -> bool:
        return g @ (-Hg - escape) >= 0

    def direction(self, fun: Objective, at: Point, memory: Memory, version: str) -> Vector:
        Hg, escape = self.Hg(memory, at.g), self.alpha_v(fun, at, memory, version)
        if version == "B" and self.flips(at.g, Hg, escape):
            return escape - Hg
        return -Hg - escape

    # The line search

    def increased(self, change: float, tau: float, slope0: float) -> bool:
        return change > self.c1 * tau * slope0

    def flat_enough(self, slope: float, slope0: float) -> bool:
        return abs(slope) <= self.c2 * abs(slope0)

    def rounding(self, at: Point, f_start: float, unexplained: bool) -> float:
        return 100 * epsilon(at.x) * max(abs(at.f), abs(f_start) * unexplained)

    def too_far(self, change: float, slope: float) -> bool:
        return not (np.isfinite(change) and np.isfinite(slope))

    def first_trial(self) -> float:
        return 1.0

    def next_trial(self, low: tuple[float, ...], high: tuple[float, ...] | None) -> float:
        """`low` and `high` are (τ, change, slope) at the two ends of the bracket."""
        lo, change_lo, slope_lo = low
        if high is None:
            return 4 * lo
        width = np.float64(high[0] - lo)
        share = slope_lo / (2 * (slope_lo - (high[1] - change_lo) / width))
        return float(lo + width * np.clip(np.nan_to_num(share, nan=0.5), 0.1, 0.9))

    def wolfe(
        self, fun: Objective, at: Point, p: Vector, f_start: float
    ) -> tuple[float, Point] | None:
        slope0 = float(at.g @ p)
        if not -np.inf < slope0 < 0:
            return None
        tau, low, high = self.first_trial(), (0.0, 0.0, slope0), None
        for _ in range(40):
            x = at.x + tau * p
            new = Point(x, *fun(x))
            change, slope = new.f - at.f, float(new.g @ p)
            unexplained = abs(change) > 2 * tau * max(-slope0, abs(slope))
            if self.too_far(change, slope):
                change = np.inf
            elif abs(change) <= self.rounding(at, f_start, unexplained):
                change = tau * (slope0 + slope) / 2
            if self.increased(change, tau, slope0):
                high = tau, change, slope
            elif self.flat_enough(slope, slope0):
                return tau, new
            elif slope > 0:
                high = tau, change, slope
            else:
                low = tau, change, slope
            tau = self.next_trial(low, high)
        return None

    # The loop

    def step_taken(self, old: Point, new: Point, p: Vector) -> Vector:
        return new.x - old.x

    def pair(self, old: Point, new: Point, p: Vector) -> tuple[Vector, Vector]:
        return self.step_taken(old, new, p), new.g - old.g

    def restarts(self, memory: Memory) -> bool:
        return bool(memory.S)

    def emptied(self, memory: Memory) -> Memory:
        return Memory()

    def advance(
        self, fun: Objective, at: Point, memory: Memory, options: Options, f_start: float
    ) -> tuple[Point | None, Memory]:
        """The next iterate, if there is one, and the memory there."""
        if memory.S:
            p = self.direction(fun, at, memory, options.version)
        else:
            p = self.first_direction(at.g)
        if found := self.wolfe(fun, at, p, f_start):
            return found[1], self.add(memory, *self.pair(at, found[1], p), options)
        if self.restarts(memory):
            memory = self.emptied(memory)
            return self.advance(fun, at, memory, options, f_start)
        return None, memory

    def converged(self, at: Point, gtol: float) -> bool:
        return bool(norm(at.g) < gtol)

    def stalled(self, nit: int, gained_at: int) -> bool:
        return nit - gained_at > 50 + gained_at // 4

    def status(self, at: Point, nit: int, gained_at: int, options: Options) -> str | None:
        if not (np.isfinite(at.f) and np.isfinite(at.g).all()):
            return "NOT_FINITE"
        if self.converged(at, options.gtol):
            return "CONVERGED"
        if nit >= options.max_iter:
            return "MAX_ITER"
        if self.stalled(nit, gained_at):
            return "STALLED"
        return None

    def own(self, g: Vector) -> Vector:
        return g.copy()

    @np.errstate(all="ignore")
    def minimize(
        self, fun: Objective, x0: Vector, options: Options, callback: Callable[[Vector], None]
    ) -> dict[str, Any]:
        memory, nit, nfev = self.replayed([], options), 0, 0

        def counted(x: Vector) -> tuple[float, Vector]:
            nonlocal nfev
            if nfev == options.max_eval:
                raise OutOfEvaluations
            nfev += 1
            f, g = fun(x)
            return float(f), self.own(g)

        at = start = Point(x0, *counted(x0))
        lowest_f, lowest_g, gained_at = at.f, norm(at.g), nit
        while not (status := self.status(at, nit, gained_at, options)):
            try:
                new, memory = self.advance(counted, at, memory, options, start.f)
            except OutOfEvaluations:
                status = "MAX_EVAL"
                break
            if new is None:
                status = "SEARCH_FAILED"
                break
            at, nit = new, nit + 1
            if at.f < lowest_f or norm(at.g) < lowest_g:
                lowest_f, lowest_g, gained_at = min(lowest_f, at.f), min(lowest_g, norm(at.g)), nit
            callback(at.x)
        return {"x": at.x, "fun": at.f, "jac": at.g, "status": status, "nit": nit, "nfev": nfev}

    # The adapter's other methods

    def replayed(self, pairs: VectorPairs, options: Options) -> Memory:
        memory = Memory()
        with np.errstate(all="ignore"):
            for s, y in pairs:
                memory = self.add(memory, s, y, options)
        return memory

    def memory(self, pairs: VectorPairs, options: Options) -> tuple[list[Vector], Matrix]:
        memory = self.replayed(pairs, options)
        return memory.S, memory.L

    def apply(self, pairs: VectorPairs, g: Vector, options: Options) -> Vector:
        return self.Hg(self.replayed(pairs, options), g)

    def escape(self, fun: Objective, x: Vector, pairs: VectorPairs, options: Options) -> Vector:
        at, memory = Point(x, *fun(x)), self.replayed(pairs, options)
        with np.errstate(all="ignore"):
            return self.alpha_v(fun, at, memory, options.version)

    def search(self, fun: Objective, x: Vector, p: Vector) -> float | None:
        at = Point(x, *fun(x))
        with np.errstate(all="ignore"):
            found = self.wolfe(fun, at, p, at.f)
        return found[0] if found else None

    def step(self, fun: Objective, x: Vector, pairs: VectorPairs, options: Options) -> Vector:
        at, memory = Point(x, *fun(x)), self.replayed(pairs, options)
        with np.errstate(all="ignore"):
            return (self.advance(fun, at, memory, options, at.f)[0] or at).x
