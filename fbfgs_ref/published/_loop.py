"""The line search, the stopping rule and the way of counting of the authors' program."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._front.function import Answers
from .._front.start import read_call
from .._libraries import Array, computing_on
from .._runtime import host
from .._runtime.arrays import norm
from ..method.rules import C1, C2
from ._methods import LBFGS, DenseBFGS, GradientDescent, PublishedFastBFGS

METHODS = ("GD", "BFGS", "L-BFGS", "A", "B")
GTOL = 1e-5
MAX_STEPS = 1002


@dataclass(frozen=True, eq=False)
class Run:
    """The outcome of one method on one problem."""

    mark: str  # what the table would show: a count of iterates, ">1000" or "--"
    iterates: int  # the paper's "nfg": iterations + 1
    evaluations: int  # the calls that `fun` received
    x: Array
    fun: float
    gradient_norm: float


def run(
    fun: Callable[[Array], tuple[float | Array, Array]], x0: Any, method: str, m: int = 8
) -> Run:
    """Compute one cell of the tables. `fun` gives (f, ∇f), and `method` is in `METHODS`.  PUB-1"""
    if not isinstance(method, str) or method.upper() not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, got {method!r}")
    settings, layout, x, *_ = read_call(x0, None, {"version": None, "m": m}, reads=True)
    method, answers, evaluations = method.upper(), Answers(layout, x), 0

    def evaluate(x: Array) -> tuple[float, Array]:
        nonlocal evaluations
        evaluations += 1
        f, g = answers.checked_pair(*fun(layout.user_form(x)), x)
        return float(f), answers.library.copy(g)

    with host.quiet(), computing_on(x):
        solver = _solver(method, settings.m, x, lambda x: evaluate(x)[1])
        f, g = evaluate(x)
        for steps in range(1, MAX_STEPS + 1):
            s, x, f, g_new = _search(evaluate, x, f, g, solver.direction(x, g))
            y, g, g_norm = g_new - g, g_new, norm(g_new)
            # The authors' Fast-BFGS does not test for the end after its first step.
            tested = steps > 1 or not isinstance(solver, PublishedFastBFGS)
            # A NaN never goes away again, so further steps could not change the mark.
            if (tested and (g_norm < GTOL or norm(y) == 0)) or math.isnan(g_norm):
                break
            solver.learn(s, y, g)

    iterates = steps + 1
    unsolved = ">1000" if g_norm < 1 else "--"
    mark = str(iterates) if g_norm < GTOL and iterates <= 1000 else unsolved
    return Run(mark, iterates, evaluations, layout.user_form(x), f, g_norm)


def _solver(method: str, m: int, x: Array, gradient: Callable[[Array], Array]) -> GradientDescent:
    if method == "GD":
        return GradientDescent()
    if method == "BFGS":
        return DenseBFGS(x)
    return LBFGS(m) if method == "L-BFGS" else PublishedFastBFGS(method, m, gradient)


def _search(
    evaluate: Callable[[Array], tuple[float, Array]], x: Array, f: float, g: Array, p: Array
) -> tuple[Array, Array, float, Array]:
    """The step s = τp, and the new x, f and g.

    It never tries a τ above 1. If no trial meets the Wolfe conditions, it returns the last one.
    """
    # Dividing a NumPy scalar by zero gives inf or NaN, where a Python float would raise an error.
    slope0 = np.float64(float(g @ p))

    def at(tau: float) -> tuple[np.float64, tuple[Array, Array, float, Array]]:
        s = float(tau) * p
        x_new = x + s
        value, gradient = evaluate(x_new)
        return np.float64(float(gradient @ p)), (s, x_new, value, gradient)

    tau: float = 1.0
    slope, trial = at(tau)
    lo, f_lo, slope_lo, hi, f_hi = 0.0, f, slope0, tau, trial[2]
    for _ in range(20):
        if trial[2] <= f + C1 * tau * slope0 and abs(slope) <= C2 * abs(slope0):
            break
        previous, tau = tau, -slope_lo * hi**2 / (2 * (f_hi - f_lo - slope_lo * hi))
        if tau < lo or tau > hi:
            tau = (lo + hi) / 2
        if tau != previous:
            slope, trial = at(tau)
        if slope > 0:
            hi, f_hi = tau, trial[2]
        elif slope <= 0:
            lo, f_lo, slope_lo = tau, trial[2], slope
    return trial
