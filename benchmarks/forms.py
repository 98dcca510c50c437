"""A short run of each form of the solver, from any revision of the package."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

import numpy as np

from fbfgs_ref._backends import Backend, BackendUnavailable, load
from fbfgs_ref._libraries import Array, to_numpy

from .parallel_solvers import keep_jax_to_one_thread, long_start, many_starts, rosenbrock
from .solvers import chain, chain_start, solve

FORMS = ("serial", "alone", "batch", "compiled")  # the last three are the parallel form
STEPS = 24  # with m = 8, the memory is full for two thirds of these steps

Run = Callable[[], int]  # it returns the steps taken, once the device has finished


class LeftOut(Exception):
    """This case cannot be timed, for the reason given."""


def backend_for(form: str, asked: Backend) -> Backend:
    """The backend that a form runs on. The compiled form always runs on JAX."""
    if asked.family == "jax" and form == "alone":
        raise LeftOut("on JAX, this is the compiled case")
    if asked.family == "jax" or form != "compiled":
        return asked
    if not find_spec("jax"):
        raise LeftOut('it needs JAX: pip install -e ".[jax]"')
    keep_jax_to_one_thread()
    try:
        return load("jax")
    except BackendUnavailable as error:
        raise LeftOut(error) from None


def prepared(package: ModuleType, name: str, form: str, version: str, n: int, on: Backend) -> Run:
    """A run of STEPS steps that has been tried once. `name` is what a message calls the package."""
    if form != "serial" and version == "C":
        raise LeftOut("the parallel form has no version C")
    if form != "serial" and not find_spec(f"{package.__name__}.parallel"):
        raise LeftOut(f"{name} has no parallel form")
    try:
        if form == "serial":
            run = _serial(package, version, n, on)
        else:
            run = _parallel(package, version, n, on, batch=form == "batch")
        steps = run()
    except ValueError as error:
        if "version must be" in str(error):
            raise LeftOut(f"{name} has no version {version}") from None
        raise
    if steps != STEPS:  # early steps are cheaper, so a short run would look faster
        raise SystemExit(f"FAILED: {form} {version} stopped after {steps} steps in {name}")
    return run


def _serial(package: ModuleType, version: str, n: int, backend: Backend) -> Run:
    x0, minimize = chain_start(n, backend), package.minimize
    return lambda: solve(version, chain, x0, backend, max_steps=STEPS, minimize=minimize).steps


def _parallel(package: ModuleType, version: str, n: int, backend: Backend, *, batch: bool) -> Run:
    """A batch has n variables in all, ten to each start."""
    minimize = import_module(f"{package.__name__}.parallel").minimize
    x0 = many_starts(n // 10, backend) if batch else long_start(n, backend)
    options = {"version": version, "m": 8, "gtol": 0.0, "max_iter": STEPS, "batch": batch}

    def to_the_end(start: Array) -> tuple[Array, Array]:
        result = minimize(rosenbrock, start, jac=True, **options)
        return result.x, result.nit

    solver = backend.library.jit(to_the_end) if backend.family == "jax" else to_the_end

    def run() -> int:
        x, steps = solver(x0)
        backend.wait(x)
        return int(np.max(to_numpy(steps)))

    return run
