"""Draw the runs that pytest-benchmark has saved, oldest first: ratios to the peer, and counts."""

import argparse
import json
from pathlib import Path
from statistics import geometric_mean

from .cases import Case, cases_of, name_of, step_ratios
from .plots import COLOURS, grid_of
from .solvers import OURS

Series = dict[str, dict[int, float]]  # for each line, its value in each run that has it
TITLES = {
    "time": "own time a step over the peer's, m = 8",
    "evaluations": "evaluations over each problem's first run",
    "vectors": "peak vectors, m = 8",
    "operations": "operations a step",
    "transfers": "transfers a step",
}


def saved_runs(storage: Path) -> list[tuple[str, list[Case]]]:
    """The label and the cases of each saved run, oldest first."""
    runs = []
    for path in storage.rglob("[0-9][0-9][0-9][0-9]_*.json"):
        try:
            run = json.loads(path.read_bytes())
            label = f"{run['datetime'][:10]} {str(run['commit_info'].get('id'))[:7]}"
            runs.append((run["datetime"], label, cases_of(run["benchmarks"])))
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is not a run of pytest-benchmark: {error!r}") from None
    return [(label, cases) for _, label, cases in sorted(runs, key=lambda run: run[0]) if cases]


def series(runs: list[list[Case]]) -> dict[str, Series]:
    panels: dict[str, Series] = {name: {} for name in TITLES}
    # Runs may hold different problems, so each count is divided by that problem's first count.
    first: dict[str, float] = {}
    for index, cases in enumerate(runs):
        cases = [case for case in cases if case.get("m", 8) == 8 and case.get("solved", True)]
        for name, ratio in step_ratios(cases).items():
            panels["time"].setdefault(name.removesuffix(" m=8"), {})[index] = ratio
        changes: dict[str, list[float]] = {}
        for case in (case for case in cases if case["solver"] in OURS):
            line = f"{case['backend']} {case['solver']}"
            for what, count in case["counts"].items():
                if what == "evaluations":
                    changes.setdefault(line, []).append(
                        count / first.setdefault(name_of(case), count)
                    )
                else:
                    panels[what].setdefault(line, {})[index] = count
        for line, ratios in changes.items():
            panels["evaluations"].setdefault(line, {})[index] = geometric_mean(ratios)
    return {name: lines for name, lines in panels.items() if lines}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="nox -s bench -- --history", description=__doc__)
    parser.add_argument("--storage", type=Path, default=Path(".benchmarks"), metavar="DIR")
    parser.add_argument("--output", type=Path, default=Path("reports/history.png"), metavar="FILE")
    asked = parser.parse_args(arguments)
    try:
        runs = saved_runs(asked.storage)
    except ValueError as error:
        parser.error(str(error))
    if not (panels := series([cases for _, cases in runs])):
        parser.error(f"{asked.storage} has no saved run: --benchmark-autosave saves one")

    figure, grid = grid_of(len(panels), 1, size=(9, 2.4))
    for axes, (name, lines) in zip(grid[:, 0], panels.items(), strict=True):
        drawn: list[str] = []
        for line, values in sorted(lines.items()):
            drawn.append(version := line.split()[1])
            style = {"color": COLOURS[version], "marker": "os^vD<>"[drawn.count(version) % 7 - 1]}
            axes.plot(list(values), list(values.values()), label=line, **style)
        axes.set(title=TITLES[name], xticks=range(len(runs)), xticklabels=[])
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=7, ncols=1 + len(lines) // 10)
        axes.grid(visible=True, alpha=0.3)
    grid[-1, 0].set_xticklabels([label for label, _ in runs], rotation=45, ha="right", fontsize=7)
    asked.output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(asked.output, dpi=90)
    print(f"Drew {asked.output}. Saved runs: {len(runs)}")


if __name__ == "__main__":
    main()
