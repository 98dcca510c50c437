"""Time batches whose members take turns, beside release 0.3.0 and optax. The version is "auto"."""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any

import jax
import numpy as np

from fbfgs_ref import parallel
from fbfgs_ref._libraries import namespace

from .against import install
from .parallel_solvers import GTOL, MOST_STEPS, keep_jax_to_one_thread, optax_solve

RELEASE = "4f5283d"  # 0.3.0, which evaluates every member until the last has ended
Batch = tuple[Callable[..., Any], Any, tuple[Any, ...]]  # fun, x0 and member_args


def springs(x: Any, stiffness: Any) -> tuple[Any, Any]:
    xp, left = namespace(x), x[..., :-1]
    gap, zero = x[..., 1:] - left**2, xp.zeros_like(x[..., :1])
    pull = 2 * stiffness * gap
    g = xp.concat([zero, pull], axis=-1) - xp.concat([2 * left * pull, zero], axis=-1)
    return xp.sum(stiffness * gap**2, axis=-1) + xp.sum((x - 1) ** 2, axis=-1), g + 2 * (x - 1)


def counts(w: Any, X: Any, y: Any) -> tuple[Any, Any]:
    xp = namespace(w)
    rate = xp.exp(z := xp.sum(X * w[..., None, :], axis=-1))
    return xp.sum(rate - y * z, axis=-1), xp.sum((rate - y)[..., None] * X, axis=-2)


def even(members: int, rng: np.random.Generator) -> Batch:
    return springs, rng.uniform(0, 1.5, (members, 10)), (np.full((members, 1), 100.0),)


def uneven(members: int, rng: np.random.Generator) -> Batch:
    x0, digits = rng.uniform(0, 1.5, (members, 10)), rng.exponential(0.8, (members, 1))
    return springs, x0, (10 ** np.minimum(digits, 4.5),)


def held_out(members: int, rng: np.random.Generator) -> Batch:
    """Poisson regressions, some with nearly equal columns. Nothing was tuned on them."""
    spread = 10 ** -np.minimum(rng.exponential(0.5, (members, 1, 1)), 3)
    X = rng.normal(size=(members, 30, 1)) + spread * rng.normal(size=(members, 30, 6))
    return counts, np.zeros((members, 6)), (X, rng.poisson(np.exp(X.mean(-1) + 1)) * 1.0)


def ours(fun: Callable[..., Any], x0: Any, data: tuple[Any, ...]) -> Any:
    return parallel.minimize(fun, x0, member_args=data, jac=True, version="auto", batch=True)


def seconds(*runs: Callable[[], Any], turns: int) -> list[list[float]]:
    """The CPU time of each run in each turn. They alternate, and so share any drift in speed."""

    def timed(run: Callable[[], Any]) -> float:
        start = time.process_time()
        jax.block_until_ready(run())
        return time.process_time() - start

    return [list(map(timed, runs)) for _ in range(turns)]


def ratios(*runs: Callable[[], Any], turns: int) -> list[float]:
    """The first run's time over each other's."""
    times = seconds(*runs, turns=turns)
    return [median(turn[0] / turn[i] for turn in times) for i in range(1, len(runs))]


def rows_over_needed(batch: Batch, under_jit: bool) -> float:
    fun, x0, data = batch
    rows: list[int] = []

    def counted(x: Any, *theirs: Any) -> Any:
        note = partial(rows.append, x.shape[0])
        jax.debug.callback(note) if under_jit else note()
        return fun(x, *theirs)

    result = (jax.jit if under_jit else lambda solve: solve)(partial(ours, counted))(x0, data)
    needed = int(result.nfev.sum())
    jax.effects_barrier()
    return sum(rows) / needed


def figures(batch: Batch, release: Any, turns: int) -> dict[str, float]:
    fun, x0, data = batch

    def then(x0: Any, data: tuple[Any, ...]) -> Any:
        return release.minimize(fun, x0, args=data, jac=True, version="auto", batch=True)

    def by_optax(x0: Any, data: tuple[Any, ...]) -> Any:
        return optax_solve(x0, 8, GTOL, MOST_STEPS, lambda x: fun(x, *data))

    solvers = partial(ours, fun), then, jax.vmap(by_optax)
    on_jax = jax.device_put((x0, data))
    compiled = (partial(jax.jit(one).lower(*on_jax).compile(), *on_jax) for one in solvers)
    over_release, over_optax = ratios(*compiled, turns=turns)
    (on_numpy,) = ratios(*(partial(one, x0, data) for one in solvers[:2]), turns=turns)
    return {
        "time on NumPy, over 0.3.0's": on_numpy,
        "time under jit, over 0.3.0's": over_release,
        "time under jit, over optax's": over_optax,
        "rows over those needed, on NumPy": rows_over_needed(batch, under_jit=False),
        "rows over those needed, under jit": rows_over_needed(batch, under_jit=True),
    }


def print_growth() -> None:
    for members in (10**4, 10**5, 10**6):
        fun, x0, data = uneven(members, np.random.default_rng(0))
        compiled = jax.jit(partial(ours, fun)).lower(x0, data).compile()
        runs = partial(ours, fun, x0, data), partial(compiled, x0, data)
        times = seconds(*runs, turns=3 if members < 10**6 else 1)
        on_numpy, under_jit = map(median, zip(*times, strict=True))
        print(f"{members:9,} members: {on_numpy:6.2f} s on NumPy, {under_jit:6.2f} s under jit")


def main() -> None:
    families = {family.__name__: family for family in (even, uneven, held_out)}
    parser = argparse.ArgumentParser("nox -s bench -- --batches", description=__doc__)
    parser.add_argument("--family", action="append", choices=families, help="default: all")
    parser.add_argument("--members", type=int, default=10_000)
    parser.add_argument("--turns", type=int, default=3, help="how often each solver is timed")
    parser.add_argument("--growth", action="store_true", help="up to a million uneven members")
    asked = parser.parse_args()
    keep_jax_to_one_thread()
    jax.config.update("jax_enable_x64", True)
    if asked.growth:
        return print_growth()
    with tempfile.TemporaryDirectory() as folder, np.errstate(all="ignore"):
        release = import_module(f"{install(RELEASE, Path(folder)).__name__}.parallel")
        for name in asked.family or families:
            batch = families[name](asked.members, np.random.default_rng(0))
            for what, figure in figures(batch, release, asked.turns).items():
                print(f"{name:9} {what:35} {figure:.3f}", flush=True)
    return None


if __name__ == "__main__":
    main()
