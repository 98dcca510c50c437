"""The steps and evaluations in which RUN-1 requires a port to solve each problem."""

import json
import math
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fbfgs_ref.problems import Problem

from ..adapter import Array, Function, Options
from ..oracles.functions import Vector

STUDY = Path(__file__).with_name("search_study.json")
MULTIPLE = 2
SPARE = 10  # added for the sake of short runs, in which one more step is a large share

# A run's first search can decide how hard the rest is. Rescaling x keeps the problem but changes
# that search's trials. A search grows τ up to tenfold a trial, so the units span a factor of ten.
UNITS = [10 ** (k / 7) for k in (0, 1, -1, 2, -2, 3, -3)]
ENOUGH_IN_OTHER_UNITS = 2


def allowance(counts: Sequence[int | None]) -> int:
    """Twice the upper quartile of the counts, plus SPARE. A run that failed counts as None."""
    in_order = sorted(counts, key=lambda count: count or math.inf)
    quartile = in_order[math.ceil(0.75 * len(counts)) - 1]
    assert quartile, "right implementations fail too often here for a budget to be fair"
    return MULTIPLE * quartile + SPARE


@cache
def studied() -> dict[str, Any]:
    """The steps and the evaluations of each run, by problem and version."""
    return json.loads(STUDY.read_bytes())


def budget(problem: str, version: str, blocks_stay_equal: bool = False) -> Options:
    """The options of a run that stops where its budget ends.

    A problem made of equal blocks can be many times harder once rounding pulls them apart. The
    study's odd runs have noise that does so, and its even runs do not. A run whose blocks stay
    equal gets the allowance of the even runs, and any other gets the larger of the two.
    """

    def most(count: str) -> int:
        # The iterates of "auto" are not specified, so it gets the budget of version L.
        runs = studied()[count][f"{problem}-{version.replace('auto', 'L')}"]
        even, odd = allowance(runs[::2]), allowance(runs[1::2])
        return even if blocks_stay_equal else max(even, odd)

    return Options(version, max_iter=most("steps"), max_eval=most("evaluations"))


def budget_of_run(problem: Problem, version: str, iterates: Sequence[Vector]) -> Options:
    size = problem.multiple
    equal = all(np.array_equal(x[size:], x[:-size]) for x in iterates)
    return budget(problem.name, version, blocks_stay_equal=equal)


def is_within(limits: Options, steps: int, evaluations: int) -> bool:
    return steps <= limits.max_iter and evaluations <= (limits.max_eval or math.inf)


def in_units(problem: Problem, unit: float) -> tuple[Function, Vector, float]:
    """The function, the start and gtol, for the variables x/unit."""

    def fun(z: Array) -> tuple[Array, Array]:
        f, g = problem.fun(unit * z)
        return f, unit * g

    return problem.fun if unit == 1 else fun, np.array(problem.start()) / unit, Options.gtol * unit


def is_met(solves_in: Callable[[float], bool]) -> bool:
    """Whether the problem is solved as it is given, or else in enough of the other units."""
    if solves_in(UNITS[0]):
        return True
    solved = 0
    return any((solved := solved + solves_in(unit)) == ENOUGH_IN_OTHER_UNITS for unit in UNITS[1:])
