"""The parallel form and its peers, each as a function that runs one solve on Rosenbrock's chain.

The objective's time is included, as a compiler merges it with the solver's.
"""

import os
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from scipy.optimize import minimize

from fbfgs_ref import parallel
from fbfgs_ref._backends import Backend, load
from fbfgs_ref._libraries import Array, namespace, to_numpy

from .solvers import OURS, peer, solve

GTOL, MOST_STEPS = 1e-5, 2000  # for a solve to the end
CUDA_PORT = "CUDA port"  # the worked port's version L

Solve = Callable[[Array], tuple[Array, Array | int]]  # x0 ↦ (the last x, the steps taken)


def rosenbrock(x: Array) -> tuple[Array, Array]:
    """The value and the gradient, at one point or at each row of x."""
    xp, left, right = namespace(x), x[..., :-1], x[..., 1:]
    gap, zero = right - left * left, xp.zeros_like(x[..., :1])
    g = xp.concat([-400 * left * gap - 2 * (1 - left), zero], axis=-1)
    g = g + xp.concat([zero, 200 * gap], axis=-1)
    return xp.sum(100 * gap * gap + (1 - left) ** 2, axis=-1), g


def long_start(n: int, backend: Backend) -> Array:
    return backend.asarray(np.resize([-1.2, 1.0], n), backend.dtypes[0])


def many_starts(count: int, backend: Backend) -> Array:
    starts = np.random.default_rng(0).uniform(0.5, 1.5, (count, 10))
    return backend.asarray(starts, backend.dtypes[0])


def share_solved(x: Array) -> float:
    return float(np.mean(np.linalg.norm(to_numpy(rosenbrock(x)[1]), axis=-1) < GTOL))


def keep_jax_to_one_thread() -> None:
    """Make JAX heed OMP_NUM_THREADS=1. Call this before JAX starts.

    XLA has no setting for one thread, but starts one for each core that the process may use.
    """
    if os.environ.get("OMP_NUM_THREADS") == "1" and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def peers(kind: str, backend: Backend) -> list[str]:
    """The peers for a "step" or a "batch" benchmark. A baseline stores ratios to the last."""
    if backend.family == "jax":
        return ["optimistix", "optax"] if kind == "step" else ["optax"]
    if kind == "step":
        return [peer(backend)[0]]
    return [CUDA_PORT, "SciPy"] if backend.family == "cupy" else ["SciPy"]


def home_of(solver: str, backend: Backend) -> Backend:
    """The backend that a solver runs on when our solver runs on `backend`."""
    if solver in (*OURS, *_JAX_PEERS, CUDA_PORT):
        return backend
    return load("numpy") if solver == "SciPy" else peer(backend)[1]


def stepper(solver: str, backend: Backend, m: int, steps: int) -> Solve:
    """A solve of `steps` iterations. On torch, it compiles our `tell` with the objective."""
    if solver in _JAX_PEERS:
        return partial(_JAX_PEERS[solver], m=m, gtol=0.0, steps=steps)
    if solver not in OURS:
        return lambda x: (x, solve(solver, rosenbrock, x, backend, m=m, max_steps=steps).steps)
    if backend.family in ("torch", "torch-cuda"):
        return _compiled_by_torch(solver, m, steps)
    return partial(_ours, version=solver, m=m, gtol=0.0, max_iter=steps)


def batch_solver(solver: str) -> Solve:
    """A solve that takes each row of x0 as a start, and runs it to its solution."""
    if solver in OURS:
        return partial(_ours, version=solver, gtol=GTOL, max_iter=MOST_STEPS, batch=True)
    if solver == "SciPy":
        return _scipy_in_a_loop
    if solver == CUDA_PORT:
        return partial(cuda_port, rosenbrock, version="L", gtol=GTOL, max_iter=MOST_STEPS)
    import jax

    return jax.vmap(partial(_JAX_PEERS[solver], m=8, gtol=GTOL, steps=MOST_STEPS))


def _ours(x0: Array, **options: Any) -> tuple[Array, Array]:
    result = parallel.minimize(rosenbrock, x0, jac=True, **options)
    return result.x, result.nit


def cuda_port(fun: Callable[[Array], Any], x0: Array, **options: Any) -> tuple[Array, Array]:
    batch = import_module("docs.examples.cuda_port.cuda_batch").CudaBatch(x0, **options)
    while not batch.done():
        for _ in range(4):  # the parallel form asks as seldom whether a batch has ended
            batch.tell(*fun(batch.ask()))
    result = batch.result()
    return result["x"], result["nit"]


def _compiled_by_torch(version: str, m: int, steps: int) -> Solve:
    import torch

    torch.compiler.reset()  # or the earlier cases would count against its limit on recompiling

    @torch.compile(fullgraph=True, dynamic=False)
    def advance(state: parallel.State) -> parallel.State:
        return parallel.tell(state, *rosenbrock(parallel.ask(state)), overwrite=True)

    def run(x0: Array) -> tuple[Array, Array]:
        state = parallel.init(x0, version=version, m=m, gtol=0, max_iter=steps)
        while not state.done:
            state = advance(state)
        return state.x, state.nit

    return run


def _scipy_in_a_loop(starts: Array) -> tuple[Array, Array]:
    # SciPy's gtol bounds g's largest entry. This is the loosest value that ensures ‖g‖₂ < GTOL.
    options = {"maxcor": 8, "ftol": 0, "gtol": GTOL / starts.shape[1] ** 0.5}
    rows = to_numpy(starts)
    runs = [minimize(rosenbrock, x, jac=True, method="L-BFGS-B", options=options) for x in rows]
    return np.array([run.x for run in runs]), np.array([run.nit for run in runs])


def _value(fun: Callable[[Array], tuple[Array, Array]] = rosenbrock) -> Callable[[Array], Array]:
    """The objective for JAX's peers. Its gradient is the formula that the other solvers get."""
    import jax

    value = jax.custom_jvp(lambda x: fun(x)[0])

    @value.defjvp
    def with_slope(points: tuple[Array], moves: tuple[Array]) -> tuple[Array, Array]:
        f, g = fun(*points)
        return f, g @ moves[0]

    return value


def optax_solve(
    x0: Array,
    m: int,
    gtol: float,
    steps: int,
    fun: Callable[[Array], tuple[Array, Array]] = rosenbrock,
) -> tuple[Array, Array]:
    import jax
    import optax

    value, solver = _value(fun), optax.lbfgs(memory_size=m)

    def goes_on(carry: tuple[Array, Any]) -> Array:
        count, g = optax.tree.get(carry[1], "count"), optax.tree.get(carry[1], "grad")
        return (count < steps) & ((count == 0) | (g @ g >= gtol**2)) if gtol else count < steps

    def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        x, state = carry
        f, g = optax.value_and_grad_from_state(value)(x, state=state)
        move, state = solver.update(g, state, x, value=f, grad=g, value_fn=value)
        return x + move, state

    x, state = jax.lax.while_loop(goes_on, step, (x0, solver.init(x0)))
    return x, optax.tree.get(state, "count")


def _optimistix(x0: Array, m: int, gtol: float, steps: int) -> tuple[Array, Array]:
    """optimistix counts each trial of its line search as a step, which flatters its step time."""
    import optimistix

    solver: Any = optimistix.LBFGS(rtol=0, atol=gtol, history_length=m)
    value: Callable[..., Any] = _value()  # optimistix asks for JAX's own array type
    found: Any = optimistix.minimise(
        lambda x, _: value(x), solver, x0, max_steps=steps, throw=False
    )
    return found.value, found.stats["num_steps"]


_JAX_PEERS = {"optax": optax_solve, "optimistix": _optimistix}
