"""Count each solver's evaluations on one problem (a race), and summarise many races.

The count is up to the first point whose (projected) gradient has a 2-norm below 1e-5.
"""

from collections.abc import Callable
from statistics import geometric_mean
from typing import NamedTuple, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from fbfgs_ref import minimize
from fbfgs_ref._cli.peer import Bounds, Function, PeerRun, Solved, StoppedAtGtol, lbfgsb
from fbfgs_ref._front.settings import LBFGS_VERSIONS, Settings

GTOL, MAX_EVAL = 1e-5, 3000

Vector = NDArray[np.float64]
Objective = Callable[[Vector], tuple[float, Vector]]


class Finish(TypedDict):
    """How one solver did in one race."""

    evaluations: int
    solved: bool


Runs = dict[str, Finish]  # by the solver's name


class Row(TypedDict):
    """One race, as a file of CUTEst results stores it."""

    problem: str
    n: int
    kind: str  # "unconstrained" or "bounded"
    runs: Runs


class RaceProblem(NamedTuple):
    fun: Objective
    x0: Vector
    bounds: Bounds = None


def entrant(text: str) -> str:
    """Check a solver's name from the command line: a version, or a version and m as in "L:3"."""
    version, colon, m = text.partition(":")
    return Settings(version, int(m) if colon else Settings.m).version + colon + m


@np.errstate(all="ignore")  # trial points may overflow
def race(problem: RaceProblem, entrants: list[str], m: int) -> Runs:
    # x0 is a NumPy array, so the solvers call the function only with NumPy arrays.
    fun, x0, bounds = cast(Function, problem.fun), problem.x0, problem.bounds
    runs = {}
    for name in entrants:
        version, _, own_m = name.partition(":")
        if bounds is None or version in LBFGS_VERSIONS:
            runs[name] = _ours(fun, x0, bounds, version, int(own_m or m))
    runs["SciPy"] = lbfgsb(fun, x0, m, GTOL, max_eval=MAX_EVAL, bounds=bounds)
    return {name: {"evaluations": r.evaluations, "solved": r.solved} for name, r in runs.items()}


def _ours(fun: Function, x0: Vector, bounds: Bounds, version: str, m: int) -> PeerRun:
    counted = StoppedAtGtol(fun, GTOL, bounds)
    try:
        minimize(
            counted, x0, jac=True, bounds=bounds, version=version, m=m, gtol=0, max_eval=MAX_EVAL
        )
    except Solved:
        return PeerRun(counted.calls, solved=True)
    return PeerRun(counted.calls, solved=False)


class Standing(NamedTuple):
    solved: int
    compared: int  # the number of problems that both this solver and SciPy solved
    ratio: float  # on those, the geometric mean of its evaluations over SciPy's; NaN if none


def standing(races: list[Runs], solver: str) -> Standing:
    pairs = [(runs[solver], runs["SciPy"]) for runs in races if solver in runs]
    both = [a["evaluations"] / b["evaluations"] for a, b in pairs if a["solved"] and b["solved"]]
    solved = sum(ours["solved"] for ours, _ in pairs)
    return Standing(solved, len(both), geometric_mean(both) if both else np.nan)
