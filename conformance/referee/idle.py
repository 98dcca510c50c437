"""Large runs. Their f depends on some of the variables, and the others are *idle*.

An idle variable starts at 0 and has no slope, so the specification never moves it. The referee can
thus judge a run of any size at the cost of a small one, and a line of --exec stays short. The
active variables are put where a port with blocks, tails or short indices would lose them.
"""

from dataclasses import replace

import numpy as np

from ..adapter import BoundedOptions, Options
from ..oracles.functions import Matrix, Vector
from .scenario import Dice, Scenario


class Layout:
    """Where the active variables are among the port's n. The last variable is always active."""

    def __init__(self, scenario: Scenario) -> None:
        self.n, count = scenario.n, scenario.n_active
        self.has_idle, self.places = count < self.n, np.arange(count)
        # "auto" is free to move an idle variable, and a bound on it could then bend the path.
        self.is_free = scenario.version == "auto"
        self._idle_box: tuple[float | None, float | None] = (None, None)
        if self.has_idle:
            dice = Dice((scenario.leader or scenario).seed, 2)
            self.places = _places(self.n, count, dice)
            if not self.is_free:  # these bounds hold every idle variable
                self._idle_box = dice.pick((None, None), (None, None), (0.0, None), (0.0, 0.0))

    def spread(self, values: Matrix) -> Matrix:
        """The port's vector, or one in each row, from the values of the active variables."""
        if not self.has_idle:
            return values
        whole = np.zeros((*values.shape[:-1], self.n))
        whole[..., self.places] = values
        return whole

    def gathered(self, whole: Vector) -> tuple[Vector, int | None]:
        """The active entries, and the index of an idle entry that is not 0, if there is one."""
        if not self.has_idle:
            return whole, None
        values = whole[self.places]
        # Where a step has overflowed, 0·∞ rightly makes the idle entries NaN.
        is_excused = self.is_free or not np.isfinite(values).all()
        if is_excused or np.count_nonzero(whole) == np.count_nonzero(values):
            return values, None
        return values, int(np.setdiff1d(np.flatnonzero(whole), self.places)[0])

    def options(self, options: Options) -> Options:
        """The options for the port, with bounds for all n variables."""
        if not (self.has_idle and isinstance(options, BoundedOptions)):
            return options
        sides = np.repeat(np.array(self._idle_box, object)[:, None], self.n, axis=1)
        sides[:, self.places] = options.lower, options.upper
        return replace(options, lower=sides[0].tolist(), upper=sides[1].tolist())


def _places(n: int, count: int, dice: Dice) -> Vector:
    """A sorted choice of indices: anywhere, in the tail, or at the edges of blocks."""
    blocks = 2 ** dice.rng.integers(5, max(n.bit_length(), 6), 2 * count)
    multiples = np.where(dice.rng.random(2 * count) < 0.5, 1, dice.rng.integers(n // blocks + 1))
    edges = (blocks * multiples - dice.rng.integers(2, size=2 * count)) % n
    anywhere = dice.rng.choice(n, count, replace=False)
    tail = n - 1 - np.arange(count)
    shares = dice.pick((0, 0), (0, 0.5), (0, 0.5), (0.3, 0.4), (1, 0))
    preferred = [[n - 1], tail[: int(shares[0] * count)], edges[: int(shares[1] * count + 0.5)]]
    chosen = dict.fromkeys(np.concat([*preferred, anywhere]).tolist())
    return np.sort(list(chosen)[:count])
