"""sif2jax's problems, cached as exported JAX programs because importing sif2jax takes minutes."""

import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from ..race import RaceProblem, Row, race

MOST_VARIABLES = 10_000
CACHE = Path(".benchmarks", f"sif2jax-{version('sif2jax')}-jax-{jax.__version__}")

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_cpu_enable_async_dispatch", False)
jax.config.update("jax_compilation_cache_dir", str(CACHE / "compiled"))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def names() -> list[str]:
    """Each problem's name. The first call fills the cache."""
    if not (index := CACHE / "names.txt").exists():
        index.write_text("\n".join(_export_all()))
    return index.read_text().split()


def load(name: str) -> RaceProblem:
    with np.load(CACHE / f"{name}.npz") as file:
        program = jax.jit(jax.export.deserialize(bytearray(file["program"])).call)
        x0, bounds = file["x0"], tuple(file["bounds"]) or None

    def fun(x: np.ndarray) -> tuple[float, np.ndarray]:
        f, g = program(x)
        return float(f), np.array(g)

    return RaceProblem(fun, x0, bounds)


def race_on(name: str, entrants: list[str], m: int) -> Row:
    """One row of the results. It is here because a spawned worker cannot import `__main__`."""
    problem = load(name)
    kind = "unconstrained" if problem.bounds is None else "bounded"
    return {"problem": name, "n": len(problem.x0), "kind": kind, "runs": race(problem, entrants, m)}


def _export_all() -> list[str]:
    print(f"Importing sif2jax, to fill {CACHE}. This is done once.", file=sys.stderr, flush=True)
    import sif2jax

    CACHE.mkdir(parents=True, exist_ok=True)
    kinds = sif2jax.AbstractUnconstrainedMinimisation | sif2jax.AbstractBoundedMinimisation
    found = {problem.name: problem for problem in sif2jax.problems if isinstance(problem, kinds)}
    exported = []
    for done, (name, problem) in enumerate(sorted(found.items())):
        print(f"exporting {done + 1} of {len(found)}: {name}", file=sys.stderr, flush=True)
        if (CACHE / f"{name}.npz").exists() or _export(problem):
            exported.append(name)
    return exported


def _export(problem: Any) -> bool:
    """Write the problem to the cache, or return False if it is too large."""
    start, unravel = ravel_pytree(problem.y0)
    if start.size > MOST_VARIABLES:
        return False
    x0, args = np.array(start, dtype=float), problem.args
    objective = jax.value_and_grad(lambda x: problem.objective(unravel(x), args))
    program = jax.export.export(jax.jit(objective))(x0).serialize()
    sides = [ravel_pytree(side)[0] for side in getattr(problem, "bounds", None) or ()]
    bounds = np.array([np.broadcast_to(side, x0.shape) for side in sides], dtype=float)
    partial = CACHE / "partial.npz"  # so that an interrupted export leaves no damaged problem
    np.savez(partial, program=np.frombuffer(program, np.uint8), x0=x0, bounds=bounds)
    partial.replace(CACHE / f"{problem.name}.npz")
    return True
