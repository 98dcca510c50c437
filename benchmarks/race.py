"""Counting each solver's evaluations on one problem, and the table of many such races.

The count is up to the first point whose (projected) gradient has a 2-norm below 1e-5.
"""

from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np

from fbfgs_ref import minimize
from fbfgs_ref._cli.peer import Bounds, Function, PeerRun, Solved, StoppedAtGtol, lbfgsb
from fbfgs_ref._settings import LBFGS_VERSIONS, Settings

Runs = dict[str, dict[str, Any]]  # the evaluations of each solver, and whether it solved

GTOL, MAX_EVAL = 1e-5, 3000


class RaceProblem(NamedTuple):
    fun: Function
    x0: np.ndarray
    bounds: Bounds = None


def entrant(text: str) -> str:
    """A version, with its own m after a colon if it has one, as in "L:3"."""
    version, colon, m = text.partition(":")
    return Settings(version, int(m) if colon else Settings.m).version + colon + m


@np.errstate(all="ignore")  # trial points may overflow
def race(problem: RaceProblem, entrants: list[str], m: int) -> Runs:
    fun, x0, bounds = problem
    runs = {}
    for name in entrants:
        version, _, own_m = name.partition(":")
        if bounds is None or version in LBFGS_VERSIONS:
            runs[name] = _ours(problem, version, int(own_m or m))
    runs["SciPy"] = lbfgsb(fun, x0, m, GTOL, max_eval=MAX_EVAL, bounds=bounds)
    return {name: {"evaluations": r.evaluations, "solved": r.solved} for name, r in runs.items()}


def _ours(problem: RaceProblem, version: str, m: int) -> PeerRun:
    counted, x0, bounds = (
        StoppedAtGtol(problem.fun, GTOL, problem.bounds),
        problem.x0,
        problem.bounds,
    )
    try:
        minimize(
            counted, x0, jac=True, bounds=bounds, version=version, m=m, gtol=0, max_eval=MAX_EVAL
        )
    except Solved:
        return PeerRun(counted.calls, solved=True)
    return PeerRun(counted.calls, solved=False)


class Standing(NamedTuple):
    solved: int
    compared: int  # the problems that SciPy solves too
    ratio: float  # the geometric mean of its evaluations over SciPy's on those, or NaN


def standing(races: list[Runs], solver: str) -> Standing:
    pairs = [(runs[solver], runs["SciPy"]) for runs in races if solver in runs]
    both = [a["evaluations"] / b["evaluations"] for a, b in pairs if a["solved"] and b["solved"]]
    solved = sum(ours["solved"] for ours, _ in pairs)
    return Standing(solved, len(both), geometric_mean(both) if both else np.nan)
