"""Fast-BFGS and its peers behind one call, with the objective's calls counted and timed."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

import fbfgs_ref
from fbfgs_ref._backends import Backend, load
from fbfgs_ref._cli.peer import Function, PeerRun, Solved, StoppedAtGtol, lbfgsb
from fbfgs_ref._front.settings import VERSIONS
from fbfgs_ref._libraries import Array, namespace
from fbfgs_ref._runtime.arrays import norm

from .clocks import off_the_clocks, own_clock

OURS = VERSIONS
Minimize = Callable[..., fbfgs_ref.Result]


class Measurement(NamedTuple):
    steps: int
    evaluations: int
    seconds: float
    own_seconds: float  # with the objective's time taken out
    solved: bool


def peer(backend: Backend) -> tuple[str, Backend]:
    """The L-BFGS that a user of this backend would take, on the same device."""
    if backend.family == "cupy":
        return "torch.LBFGS", load(backend.name.replace("cupy", "torch-cuda"))
    return ("torch.LBFGS", backend) if "torch" in backend.name else ("SciPy", load("numpy"))


class _Metered:
    """An objective whose calls are counted and timed.

    It waits for the device before and after each call, so that work which the solver has queued is
    not charged to the objective, nor the other way round.
    """

    def __init__(self, fun: Function, backend: Backend) -> None:
        self.fun, self.wait, self.calls = fun, backend.wait, 0

    def __call__(self, x: Array) -> tuple[Any, Array]:
        self.wait(x)
        self.calls += 1
        return off_the_clocks(lambda: self._evaluate(x))

    def _evaluate(self, x: Array) -> tuple[Any, Array]:
        f, g = self.fun(x)
        self.wait(g)
        return f, g


def solve(
    solver: str,
    fun: Function,
    x0: Array,
    backend: Backend,
    *,
    m: int = 8,
    gtol: float = 0.0,
    max_steps: int = 15_000,
    minimize: Minimize = fbfgs_ref.minimize,
) -> Measurement:
    """Run one solver until ‖g‖₂ < gtol.

    A peer that gets there is stopped by an exception, so its `steps` is unknown and is given as 0.
    """
    metered = _Metered(fun, backend)
    backend.wait(x0)
    start, own_start = time.perf_counter(), own_clock()
    if solver in OURS:
        result = minimize(metered, x0, jac=True, version=solver, m=m, gtol=gtol, max_iter=max_steps)
        steps, last = result.nit, result.x
        solved = result.success and norm(result.jac) < gtol  # a claim of success is not enough
    else:
        if solver == "SciPy":
            run = lbfgsb(metered, np.asarray(x0), m, gtol, max_steps)
        else:
            run = _torch(metered, x0, m, gtol, max_steps)
        steps, solved, last = run.steps, run.solved, x0
    backend.wait(last)  # on torch, this waits for the whole device
    seconds, own_seconds = time.perf_counter() - start, own_clock() - own_start
    return Measurement(steps, metered.calls, seconds, own_seconds, solved)


def _torch(fun: Function, x0: Array, m: int, gtol: float, max_steps: int) -> PeerRun:
    import torch

    x: Any = cast(torch.Tensor, x0).clone()  # it is used both as a Tensor and as an Array
    counted = StoppedAtGtol(fun, gtol)
    optimizer = torch.optim.LBFGS(
        [x],
        max_iter=max_steps,
        max_eval=10**9,
        tolerance_grad=0,
        tolerance_change=0,
        history_size=m,
        line_search_fn="strong_wolfe",
    )

    def closure() -> Any:
        f, x.grad = counted(x)
        return f

    try:
        optimizer.step(closure)
    except Solved:
        return PeerRun(counted.calls, solved=True)
    return PeerRun(counted.calls, solved=False, steps=optimizer.state[x]["n_iter"])


def chain(x: Array) -> tuple[Array, Array]:
    """A chain of springs, pulled at one end: cheap, and not solved in fewer than n steps."""
    xp = namespace(x)
    stretch = x[1:] - x[:-1]
    g = xp.concat([x[:1] - stretch[:1] - 1, stretch[:-1] - stretch[1:], stretch[-1:]])
    return (x @ g - x[0]) / 2, g


def chain_start(n: int, backend: Backend) -> Array:
    return backend.asarray(np.random.default_rng(0).standard_normal(n), backend.dtypes[0])
