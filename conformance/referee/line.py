"""One search: which points lie on its path, and which of them a right port accepts.

p is known only to within an interval for each entry, and so is the τ of a later trial. So each
test has two answers: whether it surely holds, and whether it possibly does.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ..oracles.functions import Matrix, Vector
from .transcript import Call, Landscape, RunRules

C1, C2 = 1e-4, 0.9
UNLIMITED = 1e140  # stands for infinity in an interval, where its square must not overflow
GRID = 2.0 ** (np.arange(-34, 21) / 2)  # the τ from 10⁻⁵ to 10³, which LS-1 asks a search to reach

Interval = tuple[float, float]
Tau = Vector | float  # the τ of one trial, or of each trial on the grid


class TrialTests(NamedTuple):
    """The search's tests on a trial. Row 0 says if a test surely holds, and row 1 if it may."""

    decreased: Matrix  # f and g are finite, and f has fallen enough
    flat: Matrix  # the slope is small enough
    steep: Matrix  # the slope is too far below 0
    slope: Matrix  # the least and the greatest value of the slope

    @property
    def acceptable(self) -> Matrix:
        return self.decreased & self.flat


@dataclass
class SearchPath:
    rules: RunRules
    at: Call
    low: Vector  # the least value of each entry of p
    high: Vector
    may_be_lost: bool = False  # whether a right port may also have a p that is not finite

    @cached_property
    def slope0(self) -> Vector:
        """φ′(0), as its least and its greatest value."""
        return self._slope(self.at.g, self.at.g_doubt, self.low, self.high)

    @property
    def may_have_no_search(self) -> bool:
        """Whether p may fail to be a descent direction, so that no search begins.  SAFE-2"""
        return self.may_be_lost or not self.slope0[1] < 0

    @property
    def sharp(self) -> bool:
        """Whether the model has determined p, and has not left it open."""
        return bool(self.high.max() < UNLIMITED)

    def begun_at(self, x: Vector) -> "SearchPath | None":
        """The path, narrowed by a first trial at x. None if x cannot be the first trial."""
        least, most = self._moves(x)
        low, high = np.maximum(self.low, least), np.minimum(self.high, most)
        return SearchPath(self.rules, self.at, low, high) if (low <= high).all() else None

    def taus(self, x: Vector) -> Interval | None:
        """The range of τ in which the path is at x, or None if it never is."""
        least, most = self._moves(x)
        # Each entry gives two conditions of the form τ·factor ≤ limit.
        factor, limit = np.concat([self.low, -self.high]), np.concat([most, -least])
        ratio = limit / factor
        first = ratio.max(where=factor < 0, initial=0)
        last = ratio.min(where=factor > 0, initial=UNLIMITED)
        return (first, last) if first <= last and (limit[factor == 0] >= 0).all() else None

    def acceptable(self, call: Call, taus: Interval) -> tuple[bool, bool]:
        """Whether a right port surely accepts this trial, and whether it possibly does."""
        at, rules = self.at, self.rules
        most_rise = 200 * rules.eps * max(abs(at.f), abs(rules.f_start))
        if not call.finite or call.f - at.f > most_rise + 8 * (at.f_doubt + call.f_doubt):
            return False, False  # This quick test settles most trials that fail.
        surely, possibly = self._tests(call, *taus).acceptable
        return bool(surely), bool(possibly)

    def may_be_too_short(self, first_trial: Call) -> bool:
        tests = self._tests(first_trial, 1, 1)
        return bool(tests.decreased[1] & tests.steep[1])

    def survey(self, landscape: Landscape) -> TrialTests:
        """Test a trial at each τ of the grid."""
        rules, tau = self.rules, GRID[:, None]
        x = rules.rounded(rules.clip(self.at.x + tau * (self.low + self.high) / 2))
        f, g = map(rules.rounded, landscape(x))
        return self._tests(self.at._replace(x=x, f=cast(float, f), g=g), GRID, GRID)

    def easy_tau(self, landscape: Landscape) -> float | None:
        """A τ that every right search finds, if there is one.

        φ must be convex as far as it is finite, and the acceptable τ must span a factor of 2, well
        within the range of LS-1.
        """
        tests = self.survey(landscape)
        good, (least, most) = tests.acceptable[0], tests.slope
        first = int(good.argmax())
        if not (good[first : first + 3].all() and 4 <= first < len(GRID) - 6):
            return None
        slope_drops = (most < np.maximum.accumulate(least)).any()
        is_convex = tests.decreased[0, :first].all() and not slope_drops
        turns_back = (tests.decreased & tests.steep)[1, first:].any()
        # Where x + τp loses part of the step, the values of φ no longer agree with its slopes.
        lost = self.rules.eps * np.abs(self.at.x * self.at.g) @ ((self.low != 0) | (self.high != 0))
        is_resolved = lost < 0.01 * GRID[first] * -self.slope0[1]
        return float(GRID[first + 1]) if is_convex and is_resolved and not turns_back else None

    def _slack(self, x: Vector) -> Vector:
        """The rounding of x + τp."""
        return 2 * self.rules.eps * (np.abs(self.at.x) + np.abs(x)) + self.rules.tiny

    def _moves(self, x: Vector) -> tuple[Vector, Vector]:
        """The least and the greatest τp that lead to x."""
        move, slack = x - self.at.x, self._slack(x)
        least, most = move - slack, move + slack
        if self.rules.bounded:
            least[x == self.rules.lower], most[x == self.rules.upper] = -np.inf, np.inf
        return least, most

    def _slope(self, g: Matrix, g_doubt: Vector | float, low: Matrix, high: Matrix) -> Matrix:
        """The least and the greatest gᵀp."""
        size = np.maximum(np.abs(low), np.abs(high))
        rounding = (4 + np.sqrt(g.shape[-1])) * self.rules.eps * np.abs(g) + 4 * g_doubt
        middle = (g * (low + high)).sum(-1) / 2
        error = (np.abs(g) * (high - low) / 2 + rounding * size).sum(-1)
        return np.array([middle - error, middle + error])

    def _clipped(self, x: Matrix, first: Tau, last: Tau) -> tuple[Matrix, Matrix]:
        """Which entries surely were clipped, and which possibly were."""
        rules, start, low, high = self.rules, self.at.x, self.low, self.high
        first, last = np.asarray(first)[..., None], np.asarray(last)[..., None]
        # An entry that lands exactly on its bound is not clipped.
        is_exact = (low == high) & (last == 1) & (start + low == x) & (x - start == low)
        move, slack = np.abs(x - start), np.where(is_exact, 0, self._slack(x))
        up, down = (x == rules.upper) & (high > 0), (x == rules.lower) & (low < 0)
        surely = (up & (first * low > move + slack)) | (down & (-first * high > move + slack))
        possibly = (up & (last * high > move - slack)) | (down & (-last * low > move - slack))
        return surely, possibly

    def _tests(self, trial: Call, first: Tau, last: Tau) -> TrialTests:
        """Test a trial, or one in each row, whose τ is in [first, last].  LS-1 LS-3 LS-4 BOX-4"""
        rules, at, low, high = self.rules, self.at, self.low, self.high
        bent = np.zeros((2, *np.shape(first)), bool)
        if rules.bounded and rules.at_a_bound(trial.x).any():
            surely, possibly = self._clipped(trial.x, first, last)
            bent = np.array([surely.any(-1), possibly.any(-1)])
            low = np.where(surely, 0, np.where(possibly, np.minimum(low, 0), low))
            high = np.where(surely, 0, np.where(possibly, np.maximum(high, 0), high))
        slope = self._slope(trial.g, trial.g_doubt, low, high)
        slope0 = self.slope0.reshape((2,) + (1,) * np.ndim(first))
        # From here on, row 0 takes each interval's worse end, and row 1 its better one.
        steep = slope[::-1] < C2 * slope0
        flat = ~steep[::-1] & (bent | (slope[::-1] <= -C2 * slope0[::-1]))

        tau = np.array([last, first])
        promised = tau * slope0
        if bent.any():
            move = trial.x - at.x
            along = self._slope(at.g, at.g_doubt, move, move)
            promised = np.where(bent, np.maximum(promised, along), promised)
        limit = np.minimum(C1 * promised, -rules.tiny)

        change, doubt = trial.f - at.f, 4 * (at.f_doubt + trial.f_doubt)
        error = doubt + rules.eps * abs(at.f)  # a port may add φ(0) to the limit, and round that
        by_value = np.array([change + error, change - error]) <= limit
        # Both sides grow with τ, so each end of its interval is tried with its own limit.
        mean = (slope0 + slope)[::-1] / 2
        by_slopes = (tau * mean <= limit) | (tau[::-1] * mean <= C1 * tau[::-1] * slope0)
        # The limits of LS-4 are themselves rounded, so they are given 2% of room.
        must_replace = np.abs(change) + doubt <= 9.8 * rules.eps * abs(at.f)
        largest = max(abs(at.f), abs(rules.f_start))
        may_replace = np.abs(change) - doubt <= 102 * rules.eps * largest
        decreased = np.array(
            [
                (by_value[0] | must_replace) & (by_slopes[0] | ~may_replace),
                (by_value[1] & ~must_replace) | (by_slopes[1] & may_replace),
            ]
        )
        finite = np.isfinite(trial.f) & np.isfinite(trial.g).all(-1)
        if not rules.can_square(np.where(np.isfinite(trial.g), trial.g, 0)):
            decreased[0], decreased[1], flat[1] = False, True, True
        return TrialTests(decreased & finite, flat, steep, slope)
