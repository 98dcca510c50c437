"""Measure a case's rounds in yardsticks: a fixed piece of work that is timed between them.

A machine's speed drifts. The yardstick's time drifts with it, so the ratio of the two stays put.
"""

from collections.abc import Callable
from itertools import pairwise
from statistics import fmean, median
from typing import TypeVar

import numpy as np

from .clocks import Clock

T = TypeVar("T")

SHARE = 0.2  # the yardstick is repeated for this share of a round, to meet the same bursts of load
_SHORT, _LONG = np.linspace(1, 2, 2**10), np.linspace(1, 2, 2**18).reshape(8, -1)
_SUM = np.empty(2**15)


def fixed_work() -> None:
    """Many small calls and a few passes over memory, as in a step, with none of the solver's code.

    Saved runs are measured in this unit, so a change to it needs a new name for `yardsticks`.
    """
    for _ in range(40):
        y = 0.5 * _SHORT + _SHORT
        max(float(y @ _SHORT), float(np.sum(y)))
    for row in _LONG:
        np.add(row, _LONG[0], out=_SUM)


class Yardstick:
    """Call `measure` before each round and after the last."""

    def __init__(self, clock: Clock, seconds_a_round: float) -> None:
        self.clock, self.seconds = clock, SHARE * seconds_a_round
        self.rounds: list[float] = []
        self.units: list[float] = []

    def measure(self) -> None:
        fixed_work()  # untimed, as it refills the caches that the round has emptied
        start, repeats = self.clock(), 0
        while not repeats or self.clock() - start < self.seconds:
            fixed_work()
            repeats += 1
        self.units.append((self.clock() - start) / repeats)

    def round(self, run: Callable[[], T]) -> T:
        start = self.clock()
        result = run()
        self.rounds.append(self.clock() - start)
        return result


def in_yardsticks(rounds: list[float], units: list[float]) -> float:
    """The median of each round's time over the yardstick's, just before and just after it."""
    return median(one / fmean(around) for one, around in zip(rounds, pairwise(units), strict=False))
