"""Time two runs in turn, and say whether the first is slower.

The two runs of a pair share the machine's load, so their ratio is steady even if their times vary.
"""

import gc
import time
from collections.abc import Callable
from enum import Enum
from statistics import median
from typing import NamedTuple

from scipy.stats import quantile_test

CONFIDENCE = 0.99
LEAST_PAIRS = 10  # a 99% interval for a median needs at least eight
SLOWER = 1.05  # two copies of the same code can differ by a few percent, as they lie in memory
CLEARED = 1.10  # halfway from SLOWER to the slowdown of 15% that must not be missed
SECONDS_A_CASE = 15


class Verdict(Enum):
    """Each value is an exit code. argparse has 2, for a mistake in the command."""

    CLEARED = 0
    SLOWER = 1
    CANNOT_TELL = 3


class Ratio(NamedTuple):
    median: float
    low: float
    high: float
    pairs: int

    @property
    def verdict(self) -> Verdict:
        if self.low > SLOWER:
            return Verdict.SLOWER
        return Verdict.CLEARED if self.high < CLEARED else Verdict.CANNOT_TELL


def ratio_of(now: Callable[[], float], then: Callable[[], float]) -> Ratio:
    """Time pairs of runs, until the median ratio's interval gives a verdict or time is up."""
    now(), then()
    ratios: list[float] = []
    deadline = time.monotonic() + SECONDS_A_CASE
    while True:
        for _ in range(LEAST_PAIRS // 2):
            # Each goes first once, so that any advantage of going first cancels.
            first, second, third, fourth = map(_uninterrupted, (now, then, then, now))
            ratios += [first / second, fourth / third]
        low, high = quantile_test(ratios, q=1.0).confidence_interval(CONFIDENCE)
        ratio = Ratio(median(ratios), float(low), float(high), len(ratios))
        if ratio.verdict is not Verdict.CANNOT_TELL or time.monotonic() > deadline:
            return ratio


def _uninterrupted(timer: Callable[[], float]) -> float:
    gc.collect(0)  # only what the last run left, as a full collection takes longer than a run
    gc.disable()
    try:
        return timer()
    finally:
        gc.enable()


def conclusion(verdicts: list[Verdict]) -> tuple[Verdict, str]:
    """The verdict on a whole comparison, and its words."""
    cases = f"of {len(verdicts)} cases"
    if slower := verdicts.count(Verdict.SLOWER):
        return Verdict.SLOWER, f"FAILED: a slowdown in {slower} {cases}."
    if unsure := verdicts.count(Verdict.CANNOT_TELL):
        advice = "Run it again when the machine is quieter."
        return Verdict.CANNOT_TELL, f"CANNOT TELL: too much noise in {unsure} {cases}. {advice}"
    return Verdict.CLEARED, f"No slowdown: every interval is below {CLEARED:.2f}."
