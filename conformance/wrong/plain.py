"""A right implementation in plain NumPy, in small methods that the wrong ones override.

It follows docs/specification.md, with its free choices, and shares no code with fbfgs_ref.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.linalg import norm

from ..adapter import Function, Options, Pairs
from ..functions import Matrix, Vector


@dataclass(frozen=True)
class Memory:
    S: list[Vector] = field(default_factory=list)
    L: Matrix = field(default_factory=lambda: np.zeros((0, 0)))


class OutOfEvaluations(Exception):
    pass


class Plain:
    backends: tuple[str, ...] = ("numpy",)

    def rescale(self, s: Vector, y: Vector) -> tuple[Vector, Vector]:
        root = np.sqrt(abs(s @ y))
        return s / root, y / root

    def accepts(self, s: Vector, y: Vector) -> bool:
        return s @ y > 0

    def dropped(self, columns: list[Vector], options: Options) -> int:
        if not options.reorder:
            return 0
        units = np.array([w / norm(w) for w in columns])
        return int(np.argmax(abs(np.linalg.eigh(units @ units.T).eigenvectors[:-1, 0])))

    def fit(self, S: list[Vector], d: Vector) -> Vector:
        lengths = norm(S, axis=1)
        units = np.array(S, dtype=float) / lengths[:, None]
        ridge = max(1e-12, 10 * float(np.finfo(d.dtype).eps))
        return np.linalg.solve(units @ units.T + ridge * np.eye(len(S)), units @ d) / lengths

    def b(self, old: list[Vector], new: list[Vector], y: Vector) -> Vector:
        return np.array([w @ y for w in old])

    def truncated(self, T: Matrix, t: Vector, j: int) -> Matrix:
        T = np.delete(T, j, axis=0)
        T[:, j] += t
        return T

    def new_L(self, T: Matrix, L: Matrix) -> Matrix:
        L = T @ L @ T.T
        L[-1, -1] += 1
        return (L + L.T) / 2

    def add(self, memory: Memory, s: Vector, y: Vector, options: Options) -> Memory:
        if not self.accepts(s, y):
            return memory
        s, y = self.rescale(s, y)
        S, full = [*memory.S, s], len(memory.S) == options.m
        if full:
            d = S.pop(j := self.dropped(S, options))
        T = np.vstack([np.eye(len(memory.S)), -self.b(memory.S, S, y)])
        if full:
            T = self.truncated(T, self.fit(S, d), j)
        return Memory(S, self.new_L(T, memory.L))

    def Hg(self, memory: Memory, g: Vector) -> Vector:
        S = np.array(memory.S)
        return (memory.L @ (S @ g)).astype(g.dtype) @ S

    def difference_step(self, x: Vector) -> float:
        return np.sqrt(np.finfo(x.dtype).eps) * (1 + norm(x))

    def residual(self, g: Vector, AHg: Vector) -> Vector:
        return g - AHg

    def bisector(self, u1: Vector, u2: Vector) -> Vector:
        v = u1 / norm(u1) + u2 / norm(u2) if u1.any() else u1
        return v if norm(v) > 10 * np.finfo(v.dtype).eps else 0 * v

    def alpha_v(self, fun: Function, x: Vector, g: Vector, Hg: Vector, version: str) -> Vector:
        def A(w: Vector) -> Vector:
            delta = self.difference_step(x) / norm(w)
            return (fun(x + delta * w)[1] - g) / delta if 0 < delta < np.inf else 0 * w

        residual = self.residual(g, A(Hg))
        v = g if version == "B" else self.bisector(A(residual), g)
        Av = A(v)
        return v * (Av @ residual / (Av @ Av)) if Av.any() else 0 * v

    def first_direction(self, g: Vector) -> Vector:
        return -g / norm(g)

    def flips(self, g: Vector, Hg: Vector, escape: Vector) -> bool:
        return g @ (Hg + escape) <= 0

    def direction(
        self, fun: Function, x: Vector, g: Vector, memory: Memory, version: str
    ) -> Vector:
        Hg = self.Hg(memory, g)
        escape = self.alpha_v(fun, x, g, Hg, version)
        return -Hg + (escape if version == "B" and self.flips(g, Hg, escape) else -escape)

    def increased(self, change: float, tau: float, slope0: float) -> bool:
        return change > 1e-4 * tau * slope0

    def flat_enough(self, slope: float, slope0: float) -> bool:
        return abs(slope) <= -0.9 * slope0

    def rounding(self, size: float, x: Vector) -> float:
        return 100 * float(np.finfo(x.dtype).eps) * size

    def too_far(self, change: float, slope: float) -> bool:
        return not np.isfinite(change + slope)

    def wolfe(
        self, fun: Function, x: Vector, f: float, g: Vector, p: Vector, f_start: float
    ) -> Any:
        """τ, and x, f and g there; or None."""
        slope0 = np.float64(g @ p)
        if not -np.inf < slope0 < 0:
            return None
        tau, lo, change_lo, slope_lo, hi, change_hi = 1.0, 0.0, 0.0, slope0, np.inf, np.inf
        for _ in range(40):
            f_new, g_new = fun(x_new := x + float(tau) * p)
            change, slope = f_new - f, np.float64(g_new @ p)
            unexplained = abs(change) > 2 * tau * max(-slope0, abs(slope))
            if self.too_far(change, slope):
                change = np.inf
            elif abs(change) <= self.rounding(max(abs(f), abs(f_start) * unexplained), x):
                change = tau * (slope0 + slope) / 2
            increased = self.increased(change, tau, slope0)
            if not increased and self.flat_enough(slope, slope0):
                return tau, x_new, f_new, g_new
            if increased or slope > 0:
                hi, change_hi = tau, change
            else:
                lo, change_lo, slope_lo = tau, change, slope
            share = slope_lo / (2 * (slope_lo - (change_hi - change_lo) / np.float64(hi - lo)))
            share = np.clip(np.nan_to_num(share, nan=0.5), 0.1, 0.9)
            tau = 4 * tau if hi == np.inf else lo + (hi - lo) * share
        return None

    def advance(
        self, fun: Function, point: tuple, memory: Memory, options: Options, f_start: float
    ) -> tuple[tuple | None, Memory]:
        """The next (x, f, g), if there is one, and the memory there."""
        x, f, g = point
        p = (
            self.direction(fun, x, g, memory, options.version)
            if memory.S
            else self.first_direction(g)
        )
        if found := self.wolfe(fun, x, f, g, p, f_start):
            return found[1:], self.add(memory, found[1] - x, found[3] - g, options)
        if self.restarts(memory):
            return self.advance(fun, point, Memory(), options, f_start)
        return None, memory

    def restarts(self, memory: Memory) -> bool:
        return bool(memory.S)

    def converged(self, f_before: float, f: float, g: Vector, gtol: float) -> bool:
        return bool(norm(g) < gtol)

    def own(self, g: Vector) -> Vector:
        return g.copy()

    def replayed(self, pairs: Pairs, options: Options) -> Memory:
        if options.version == "C" or options.secant_fit:
            raise NotImplementedError("no version C, and no secant fit")
        memory = Memory()
        for s, y in pairs:
            memory = self.add(memory, s, y, options)
        return memory

    def memory(self, pairs: Pairs, options: Options) -> tuple[list[Vector], Matrix]:
        memory = self.replayed(pairs, options)
        return memory.S, memory.L

    def apply(self, pairs: Pairs, g: Vector, options: Options) -> Vector:
        return self.Hg(self.replayed(pairs, options), g)

    @np.errstate(all="ignore")
    def escape(self, fun: Function, x: Vector, pairs: Pairs, options: Options) -> Vector:
        g = fun(x)[1]
        return self.alpha_v(fun, x, g, self.apply(pairs, g, options), options.version)

    @np.errstate(all="ignore")
    def search(self, fun: Function, x: Vector, p: Vector) -> float | None:
        f, g = fun(x)
        found = self.wolfe(fun, x, f, g, p, f)
        return found and found[0]

    @np.errstate(all="ignore")
    def step(self, fun: Function, x: Vector, pairs: Pairs, options: Options) -> Vector:
        f, g = fun(x)
        point, _ = self.advance(fun, (x, f, g), self.replayed(pairs, options), options, f)
        return point[0] if point else x

    @np.errstate(all="ignore")
    def minimize(
        self, fun: Function, x0: Vector, options: Options, callback: Callable[[Vector], None]
    ) -> dict[str, Any]:
        memory, nit, nfev = self.replayed([], options), 0, 0

        def counted(x: Vector) -> tuple[float, Vector]:
            nonlocal nfev
            if nfev == options.max_eval:
                raise OutOfEvaluations
            nfev += 1
            f, g = fun(x)
            return float(f), self.own(g)

        x, (f, g) = x0, counted(x0)
        f_start, f_before, lowest, gained_at = f, np.inf, np.array([f, norm(g)]), 0
        status = None if np.isfinite(lowest).all() else "NOT_FINITE"
        while status is None:
            if self.converged(f_before, f, g, options.gtol):
                status = "CONVERGED"
                break
            if nit >= options.max_iter or nit - gained_at > 50 + gained_at // 4:
                status = "MAX_ITER" if nit >= options.max_iter else "STALLED"
                break
            try:
                point, memory = self.advance(counted, (x, f, g), memory, options, f_start)
            except OutOfEvaluations:
                status = "MAX_EVAL"
                break
            if point is None:
                status = "SEARCH_FAILED"
                break
            f_before, (x, f, g), nit = f, point, nit + 1
            if f < lowest[0] or norm(g) < lowest[1]:
                lowest, gained_at = np.minimum(lowest, [f, norm(g)]), nit
            callback(x)
        return {"x": x, "fun": f, "jac": g, "status": status, "nit": nit, "nfev": nfev}
