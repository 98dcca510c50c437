"""Draw the figures: python -m benchmarks.plots FOLDER RESULTS.json..."""

import argparse
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .cases import PROBLEM_SETS, Case, cases_of, groups

COLOURS = {"A": "tab:orange", "B": "tab:blue", "C": "tab:green", "L": "tab:red"}
COLOURS |= {"auto": "tab:purple", "optimistix": "tab:gray"}
LABELS = {
    "A": "version A",
    "B": "version B",
    "C": "version C (ours)",
    "L": "version L (our L-BFGS)",
    "auto": '"auto"',
}


def _line(axes: Axes, solver: str, xs: ArrayLike, ys: ArrayLike, marker: str | None = None) -> None:
    colour, label = COLOURS.get(solver, "black"), LABELS.get(solver, solver)
    axes.plot(xs, ys, color=colour, label=label, marker=marker)
    axes.grid(visible=True, alpha=0.3)


def grid_of(
    rows: int, columns: int, size: tuple[float, float] = (3.6, 3)
) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _time_against_n(axes: Axes, cases: list[Case]) -> None:
    for solver in dict.fromkeys(case["solver"] for case in cases):
        points = [(c["n"], 1e3 * c["seconds"] / c["steps"]) for c in cases if c["solver"] == solver]
        sizes, times = zip(*sorted(points), strict=True)
        _line(axes, solver, sizes, times, marker="o")
    title = f"{cases[0]['backend']}, m = {cases[0]['m']}"
    label = "time a step, with f (ms)" if "parallel" in cases[0]["kind"] else "own time a step (ms)"
    axes.set(xscale="log", yscale="log", xlabel="n", ylabel=label, title=title)


def step_time(cases: list[Case]) -> Figure:
    backends = sorted({case["backend"] for case in cases})
    ms = sorted({case["m"] for case in cases})
    figure, grid = grid_of(len(backends), len(ms))
    for (i, j), axes in np.ndenumerate(grid):
        if chosen := [c for c in cases if (c["backend"], c["m"]) == (backends[i], ms[j])]:
            _time_against_n(axes, chosen)
    for axes in grid[:, 0]:
        axes.legend()
    return figure


def profiles(
    sets: Mapping[str, Sequence[Mapping[str, Mapping[str, Any]]]],
    keys: tuple[str, ...] = ("evaluations", "seconds"),
) -> Figure:
    """Draw Dolan and Moré's performance profiles, one for each set and each cost in `keys`.

    A profile is the share of problems solved within a factor of the best solver's cost.
    `sets` maps a title to a list of problems, and each problem maps a solver to its run.
    """
    figure, grid = grid_of(len(keys), len(sets))
    factors = np.geomspace(1, 32, 300)
    for (i, j), axes in np.ndenumerate(grid):
        key, (title, problems) = keys[i], list(sets.items())[j]
        solvers = [solver for solver in problems[0] if all(solver in one for one in problems)]
        runs = [[{**one[s], **one[s].get("counts", {})} for s in solvers] for one in problems]
        costs = np.array([[run[key] if run["solved"] else np.inf for run in one] for one in runs])
        best = np.minimum(costs.min(axis=1), np.finfo(float).max / 100)
        for solver, cost in zip(solvers, costs.T, strict=True):
            _line(axes, solver, factors, [np.mean(cost <= factor * best) for factor in factors])
        axes.set_xscale("log", base=2)
        axes.set(xlabel=f"{key}, over the best", ylabel="share solved", ylim=(0, 1.03))
        axes.set_title(title, fontsize=10)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("results", type=Path, nargs="+", help="files from --benchmark-json")
    args = parser.parse_args()
    runs = [cases_of(json.loads(path.read_bytes())["benchmarks"]) for path in args.results]
    first, figures = runs[0], {}
    if steps := [case for run in runs for case in run if case["kind"] == "step"]:
        figures["step-time"] = step_time(steps)
    if steps := [case for run in runs for case in run if case["kind"] == "parallel step"]:
        figures["parallel-step-time"] = step_time(steps)
    if growth := [case for case in first if case["kind"] == "growth"]:
        figures["growth"] = step_time(growth)
    sets = {title: groups(first, kind) for kind, title in PROBLEM_SETS.items()}
    if sets := {title: chosen for title, chosen in sets.items() if chosen}:
        figures["profiles"] = profiles(sets)
    args.folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(args.folder / f"{name}.png", dpi=90)
        print(args.folder / f"{name}.png")


if __name__ == "__main__":
    main()
