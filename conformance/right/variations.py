"""Right variations: each makes a choice that the specification leaves free, and must pass."""

from contextlib import suppress
from random import Random
from typing import Any

import numpy as np
from numpy.linalg import norm

from ..adapter import Options
from ..oracles.functions import Matrix, Objective, Vector
from .plain import Memory, OutOfEvaluations, Point, epsilon
from .plain_l import PlainL

Found = tuple[float, Point] | None
BracketEnd = tuple[float, ...]  # τ, the change in f, and the slope


class Right(PlainL):
    """The plain implementation with one free choice made otherwise."""


class QRFit(Right):
    """The fit takes the ridge as extra rows of a least-squares problem, and solves that by QR."""

    def fit(self, S: list[Vector], d: Vector) -> Vector:
        lengths = norm(np.array(S, dtype=float), axis=1)
        ridge = self.ridge(epsilon(d)) ** 0.5 * np.eye(len(S))
        Q, R = np.linalg.qr(np.vstack([np.array(S).T / lengths, ridge]))
        return np.linalg.solve(R, Q[: len(d)].T @ d) / lengths


class SVDFit(Right):
    """The fit has no ridge, and leaves out singular values that are as small as rounding."""

    def fit(self, S: list[Vector], d: Vector) -> Vector:
        lengths = norm(np.array(S, dtype=float), axis=1)
        return np.linalg.lstsq(np.array(S).T / lengths, d, rcond=epsilon(d) ** 0.6)[0] / lengths


class AveragedL(Right):
    """L is averaged with its transpose."""

    def new_L(self, T: Matrix, L: Matrix) -> Matrix:
        L = super().new_L(T, L)
        return (L + L.T) / 2


class CentralDifferences(Right):
    """Each product is a central difference, which takes two gradients."""

    def product(self, fun: Objective, at: Point, w: Vector) -> Vector:
        return (super().product(fun, at, w) - super().product(fun, at, -w)) / 2


class OtherDifferenceStep(Right):
    """δ = 4√ε·max(1, ‖x‖∞)/‖w‖."""

    def difference_step(self, x: Vector) -> float:
        return 4 * epsilon(x) ** 0.5 * max(1, np.max(np.abs(x)))


class WideCentralDifferences(CentralDifferences, Right):
    """δ = ε^(1/3)·(1 + ‖x‖)/‖w‖, which suits a central difference best."""

    def difference_step(self, x: Vector) -> float:
        return epsilon(x) ** (1 / 3) * (1 + norm(x))


class LargestEntryStep(Right):
    """δ = √ε·max(1, ‖x‖∞)/‖w‖∞, so the distance from x depends on w."""

    def delta(self, x: Vector, w: Vector) -> float:
        return epsilon(x) ** 0.5 * max(1, np.abs(x).max()) / np.abs(w).max()

    def product(self, fun: Objective, at: Point, w: Vector) -> Vector:
        if not w.any():
            return w
        delta = self.delta(at.x, w)
        return (fun(at.x + delta * w)[1] - at.g) / delta


class PowerOfTwoStep(LargestEntryStep, Right):
    """δ is rounded to a power of 2, so that δw and the division by δ are exact."""

    def delta(self, x: Vector, w: Vector) -> float:
        return 2 ** np.round(np.log2(self.difference_step(x) / norm(w)))


class BackwardStep(LargestEntryStep, Right):
    """δ = −√ε·√(1 + ‖x‖²)/‖w‖, which makes each product a backward difference."""

    def delta(self, x: Vector, w: Vector) -> float:
        return -((epsilon(x) * (1 + x @ x)) ** 0.5) / norm(w)


class FourProducts(Right):
    """Version A takes u₁ = Ag − A(AH̃g), and scales v to length 1."""

    def alpha_v(self, fun: Objective, at: Point, memory: Memory, version: str) -> Vector:
        if version != "A":
            return super().alpha_v(fun, at, memory, version)
        AHg = self.product(fun, at, self.Hg(memory, at.g))
        v = self.bisector(self.product(fun, at, at.g) - self.product(fun, at, AHg), at.g)
        v = v / norm(v) if v.any() else v
        return self.alpha(self.product(fun, at, v), at.g - AHg) * v


class Bisection(Right):
    """The search doubles τ, and then halves the bracket."""

    def next_trial(self, low: BracketEnd, high: BracketEnd | None) -> float:
        return 2 * low[0] if high is None else (low[0] + high[0]) / 2


class SecantSearch(Right):
    """The search lengthens tenfold, and then interpolates the slopes."""

    def next_trial(self, low: BracketEnd, high: BracketEnd | None) -> float:
        if high is None:
            return 10 * low[0]
        share = low[2] / (low[2] - high[2]) if high[2] > 0 else 0.3
        return low[0] + (high[0] - low[0]) * min(max(share, 0.2), 0.8)


class GoesBack(Right):
    """After a later trial that is acceptable, the search makes one more, and then goes back."""

    def wolfe(self, fun: Objective, at: Point, p: Vector, f_start: float) -> Found:
        found = super().wolfe(fun, at, p, f_start)
        if found and found[0] != 1:
            fun(self.clip(at.x + 1.25 * found[0] * p))
        return found


class LeastRounding(Right):
    """The allowance for rounding in f is the least that LS-4 permits."""

    def rounding(self, at: Point, f_start: float, unexplained: bool) -> float:
        return 10 * epsilon(at.x) * abs(at.f)


class MostRounding(Right):
    """The allowance for rounding in f is the most that LS-4 permits."""

    def rounding(self, at: Point, f_start: float, unexplained: bool) -> float:
        return super().rounding(at, f_start, True)


class EvaluatesTwice(Right):
    """The accepted point is evaluated again, and s = τp where x has not reached a bound."""

    def wolfe(self, fun: Objective, *args: Any) -> Found:
        if not (found := super().wolfe(fun, *args)):
            return None
        self.tau, (x, *_) = found
        return self.tau, Point(x, *fun(x))

    def step_taken(self, old: Point, new: Point, p: Vector) -> Vector:
        return np.where(new.x == old.x + self.tau * p, self.tau * p, new.x - old.x)


class StopsBeforeAnIteration(Right):
    """An iteration is not begun unless its products and one trial fit within `max_eval`."""

    left = np.inf

    def minimize(self, fun: Objective, x0: Vector, options: Options, *args: Any) -> dict[str, Any]:
        def counted(x: Vector) -> tuple[float, Vector]:
            self.left -= 1
            return fun(x)

        self.left = options.max_eval or np.inf
        try:
            return super().minimize(counted, x0, options, *args)
        finally:
            self.left = np.inf

    def direction(self, fun: Objective, at: Point, memory: Memory, version: str) -> Vector:
        if self.left < {"A": 4, "B": 3}.get(version, 1):
            raise OutOfEvaluations
        return super().direction(fun, at, memory, version)


class OtherStall(Right):
    """A run waits longer before it counts as stalled, and every failure has the same status."""

    def stalled(self, nit: int, gained_at: int) -> bool:
        return nit - gained_at > 100 + gained_at // 2

    def minimize(self, *args: Any) -> dict[str, Any]:
        result = super().minimize(*args)
        failed = result["status"] in ("STALLED", "SEARCH_FAILED")
        return result | {"status": "gave up"} if failed else result


class SeeksTheCause(Right):
    """A run that has found no step tries a few more points, as if to learn why."""

    def advance(
        self, fun: Objective, at: Point, memory: Memory, options: Options, f_start: float
    ) -> tuple[Point | None, Memory]:
        new, after = super().advance(fun, at, memory, options, f_start)
        if new is None and not memory.S:
            with suppress(OutOfEvaluations):
                for distance in (0, 1e-6, 1e-2):
                    fun(self.clip(at.x + distance))
        return new, after


VARIATIONS = {variation.__name__: variation for variation in Right.__subclasses__()}
# A mix takes at most one variation from each group, as those of a group override each other.
_GROUPS: list[tuple[type[Right], ...]] = [
    (QRFit, SVDFit),
    (
        *(CentralDifferences, WideCentralDifferences, OtherDifferenceStep),
        *(LargestEntryStep, PowerOfTwoStep, BackwardStep),
    ),
    (Bisection, SecantSearch),
    (LeastRounding, MostRounding),
]
_GROUPS += [(one,) for one in VARIATIONS.values() if not any(one in group for group in _GROUPS)]


def mix(seed: int) -> type[Right]:
    """An implementation with a random mix of the variations."""
    choose = Random(seed).choice
    chosen = tuple(filter(None, (choose([None, *group]) for group in _GROUPS))) or (Right,)
    return type("+".join(one.__name__ for one in chosen), chosen, {})
