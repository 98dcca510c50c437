"""Rerun the tables and the solver under rounding-level noise, and record what came out.

python -m fbfgs_conformance.tools.rounding_study conformance/recorded/noise_study.json
For order_study.json in the same folder, add `--orders --runs 12`.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fbfgs_ref import _backends as backends
from fbfgs_ref._backends import Backend
from fbfgs_ref.problems import PROBLEMS
from fbfgs_ref.problems._tables import CELLS

from ..adapter import Function, Options
from ..recorded.noise import noisy
from ..reference import Reference
from ..stand_ins.orders import KINDS, Order
from ..subjects.subject import Subject
from .search_study import write_study


def order_of(seed: int) -> Order:
    """The seed's order of summation. Powers of two above 8 are held out, to test the rules on."""
    return Order(KINDS[seed % 4], (8, 24, 48, 96)[seed // 4 % 4] + seed // 16 * 3)


def rounded_otherwise(fun: Function, seed: int, orders: bool) -> tuple[Backend, Any]:
    if not orders:
        return backends.load("numpy"), noisy(fun, seed)
    backend = backends.load(f"reordered:{order_of(seed)}")
    if seed // 4 % 2 == 0:
        return backend, fun
    # Half of the runs have noise too, as a device has its own exp, sin and pow.
    on_numpy = noisy(fun, seed + seed // 8)
    return backend, Subject(Reference(), backend, "float64").function(on_numpy)


def one_run(seed: int, orders: bool) -> dict[str, str]:
    """Each cell's mark, and the evaluations that each version takes on each problem."""
    outcomes = {}
    for name, problem in PROBLEMS.items():
        backend, fun = rounded_otherwise(problem.fun, seed, orders)
        x0 = backend.asarray(problem.start())
        with np.errstate(all="ignore"):
            for cell in (cell for cell in CELLS if cell.problem == name):
                outcomes[cell.id] = Reference().published(fun, x0, cell.method, cell.m or 8)
            for version in "ABCL":
                result = Reference().minimize(fun, x0, Options(version), lambda x: None)
                solved = result["status"] == "CONVERGED"
                outcomes[f"{name}-{version}"] = str(result["nfev"]) if solved else "--"
    print(f"seed {seed} done", file=sys.stderr, flush=True)
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--runs", type=int, default=40, help="each takes a minute or two")
    parser.add_argument("--orders", action="store_true", help="add up sums in other orders")
    parser.add_argument("--workers", type=int, default=1)
    args = parser.parse_args()
    with ProcessPoolExecutor(args.workers) as pool:
        runs = list(pool.map(partial(one_run, orders=args.orders), range(args.runs)))

    cells = [cell.id for cell in CELLS]
    tables: dict[str, dict[str, object]] = {"marks": {}, "evaluations": {}}
    for key in [*cells, *(key for key in runs[0] if key not in cells)]:
        counts = Counter(run[key] for run in runs)
        in_order = sorted(counts, key=lambda mark: (not mark.isdigit(), len(mark), mark))
        tables["marks" if key in cells else "evaluations"][key] = {k: counts[k] for k in in_order}
    write_study(args.output, tables, runs=args.runs)


if __name__ == "__main__":
    main()
