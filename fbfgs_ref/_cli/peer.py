"""SciPy's L-BFGS-B, stopped by our test on the gradient's 2-norm. SciPy is imported lazily."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._libraries import Array
from .._runtime.arrays import norm

Function = Callable[[Array], tuple[float | Array, Array]]
Bounds = tuple[np.ndarray, np.ndarray] | None


class Solved(Exception):
    """Raised to stop another solver, once it has evaluated a point with ‖g‖₂ < gtol."""


class StoppedAtGtol:
    """An objective that counts its calls, and raises `Solved` at the first with ‖g‖₂ < gtol.

    Other solvers test other norms, so this stops them from outside. With bounds, which are two
    NumPy vectors, g is the projected gradient.
    """

    def __init__(self, fun: Function, gtol: float, bounds: Bounds = None) -> None:
        self.fun, self.gtol, self.bounds, self.calls = fun, gtol, bounds, 0

    def __call__(self, x: Array) -> tuple[float | Array, Array]:
        self.calls += 1
        f, g = self.fun(x)
        if self.gtol and norm(self._projected(x, g)) < self.gtol:
            raise Solved
        return f, g

    def _projected(self, x: Array, g: Array) -> Array:
        if self.bounds is None:
            return g
        return np.asarray(g).clip(np.asarray(x - self.bounds[1]), np.asarray(x - self.bounds[0]))


class PeerRun(NamedTuple):
    evaluations: int
    solved: bool
    steps: int = 0  # not known for a run that was stopped from outside


def lbfgsb(
    fun: Function,
    x0: np.ndarray,
    m: int,
    gtol: float,
    max_steps: int = 15_000,
    max_eval: int = 10**9,
    bounds: Bounds = None,
) -> PeerRun:
    """A run with L-BFGS-B's own stopping tests turned off. It may overshoot `max_eval`."""
    from scipy import optimize

    counted, box = StoppedAtGtol(fun, gtol, bounds), bounds and optimize.Bounds(*bounds)
    options = {"maxcor": m, "maxiter": max_steps, "maxfun": max_eval, "gtol": 0, "ftol": 0}
    try:
        run = optimize.minimize(
            counted, x0, jac=True, method="L-BFGS-B", bounds=box, options=options
        )
    except Solved:
        return PeerRun(counted.calls, solved=counted.calls <= max_eval)
    return PeerRun(counted.calls, solved=False, steps=run.nit)
