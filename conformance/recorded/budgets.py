"""The budgets of RUN-1, and what it takes to meet one."""

import json
import math
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fbfgs_ref.problems import Problem

from ..adapter import Array, Function, Options

STUDY = Path(__file__).with_name("search_study.json")
MULTIPLE = 2
SPARE = 10  # for short runs, in which one more step is a large share

# The first search of a run can decide how hard the rest is. In other units of x the problem is the
# same, but that search tries other points. A search lengthens by up to ten, so these span a decade.
UNITS = [10 ** (k / 7) for k in (0, 1, -1, 2, -2, 3, -3)]
ENOUGH_IN_OTHER_UNITS = 2


def allowance(counts: Sequence[int | None]) -> int:
    """Twice the count that three quarters of the runs kept within. None is a run that failed."""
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

    A problem made of equal blocks can be many times harder for a port whose rounding pulls them
    apart, as the noise of the study's odd runs does. So the even runs and the odd runs each give an
    allowance. The larger one holds, but for a run whose blocks are seen to stay equal.
    """

    def most(count: str) -> int:
        # "auto" has no fixed iterates to study, and must do as well as version L.
        runs = studied()[count][f"{problem}-{version.replace('auto', 'L')}"]
        even, odd = allowance(runs[::2]), allowance(runs[1::2])
        return even if blocks_stay_equal else max(even, odd)

    return Options(version, max_iter=most("steps"), max_eval=most("evaluations"))


def budget_of_run(problem: Problem, version: str, iterates: Sequence[Array]) -> Options:
    size = problem.multiple
    equal = all(np.array_equal(x[size:], x[:-size]) for x in iterates)
    return budget(problem.name, version, blocks_stay_equal=equal)


def is_within(limits: Options, steps: int, evaluations: int) -> bool:
    return steps <= limits.max_iter and evaluations <= (limits.max_eval or math.inf)


def in_units(problem: Problem, unit: float) -> tuple[Function, Array, float]:
    """The function, the start and gtol, for the variables x/unit."""

    def fun(z: Array) -> tuple[Any, Array]:
        f, g = problem.fun(unit * z)
        return f, unit * g

    return problem.fun if unit == 1 else fun, np.array(problem.start()) / unit, Options.gtol * unit


def is_met(solves_in: Callable[[float], bool]) -> bool:
    """Whether the problem is solved as it is given, or else in enough of the other units."""
    if solves_in(UNITS[0]):
        return True
    solved = 0
    return any((solved := solved + solves_in(unit)) == ENOUGH_IN_OTHER_UNITS for unit in UNITS[1:])
