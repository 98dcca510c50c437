"""Right implementations that differ in what decides a run's length: the search and the products.

The budgets of RUN-1 come from a study of these.
"""

from dataclasses import dataclass
from random import Random

import numpy as np
from numpy.linalg import norm

from ..oracles.functions import Objective, Vector
from .plain import Point, epsilon
from .plain_l import PlainL
from .variations import BracketEnd, Found

INTERPOLATIONS = ("bisection", "quadratic", "secant", "cubic")


@dataclass
class OtherSearch(PlainL):
    """With the defaults, this is the plain implementation."""

    interpolation: str = "quadratic"
    margin: float = 0.1  # A trial stays this share of the bracket away from either end.
    growth: float = 4.0  # τ grows by this factor after a trial that is too short.
    polish_above: float = 1.0  # Above this |φ′(τ)/φ′(0)|, a trial after the first is improved on.
    goes_back: bool = False  # whether the search returns to that trial if it finds none better
    central: bool = False  # whether products are central differences
    twice: bool = False  # whether the accepted point is evaluated again

    start = 1.0  # the τ at which the search under way began
    later = passed_over = False  # whether it has made a later trial, and passed one over

    @classmethod
    def drawn(cls, seed: int) -> "OtherSearch":
        """The search for this seed, which is the same in every release of Python."""
        # `central` and `twice` add many calls, so any 16 seeds in a row get equal shares of them.
        random = Random(seed).random
        return cls(
            interpolation=INTERPOLATIONS[int(4 * random())],
            margin=0.01 * 30 ** random(),
            growth=2 + 8 * random(),
            polish_above=(1.0, 1.0, 0.5, 0.1)[int(4 * random())],
            goes_back=random() < 0.5,
            central=seed // 8 % 2 == 1,
            twice=seed // 4 % 2 == 1,
        )

    def first_trial(self) -> float:
        return self.start

    def next_trial(self, low: BracketEnd, high: BracketEnd | None) -> float:
        self.later = True
        if high is None:
            return self.growth * low[0]
        width = np.float64(high[0] - low[0])
        share = self.share(low[2], (high[1] - low[1]) / width, high[2])
        share = np.clip(share if np.isfinite(share) else 0.5, self.margin, 1 - self.margin)
        return float(low[0] + width * share)

    def share(self, slope_lo: float, mean_slope: float, slope_hi: float) -> float:
        """Where the least φ seems to be, from 0 at the bracket's low end to 1 at its high end."""
        if self.interpolation == "quadratic":
            return slope_lo / (2 * (slope_lo - mean_slope))
        if self.interpolation == "secant" and slope_hi > 0:
            return slope_lo / (slope_lo - slope_hi)
        if self.interpolation == "cubic":
            bend = slope_lo + slope_hi - 3 * mean_slope
            root = np.sqrt(bend * bend - slope_lo * slope_hi)
            return 1 - (slope_hi + root - bend) / (slope_hi - slope_lo + 2 * root)
        return 0.5

    def flat_enough(self, slope: float, slope0: float) -> bool:
        if not super().flat_enough(slope, slope0):
            return False
        if self.goes_back or self.passed_over or not self.later:
            return True
        self.passed_over = abs(slope) > self.polish_above * abs(slope0)
        return not self.passed_over

    def wolfe(self, fun: Objective, at: Point, p: Vector, f_start: float) -> Found:
        self.start, self.later, self.passed_over = 1.0, False, False
        if not (found := super().wolfe(fun, at, p, f_start)):
            return None
        tau, new = found
        steepness = float(new.g @ p / (at.g @ p))
        if self.goes_back and self.later and self.polish_above < abs(steepness) < 1:
            # Search again from where the slopes put the least φ, and go back if that is no lower.
            self.start = tau / (1 - steepness)
            again = super().wolfe(fun, at, p, f_start)
            tau, new = again if again and again[1].f < new.f else found
        return tau, Point(new.x, *fun(new.x)) if self.twice else new

    def product(self, fun: Objective, at: Point, w: Vector) -> Vector:
        if not (self.central and w.any()):
            return super().product(fun, at, w)
        delta = epsilon(w) ** (1 / 3) * (1 + norm(at.x)) / norm(w)
        return (fun(at.x + delta * w)[1] - fun(at.x - delta * w)[1]) / (2 * delta)
