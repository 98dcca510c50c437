"""Solve the problems with many right line searches, and record the counts that give the budgets.

python -m fbfgs_conformance.tools.search_study
python -m fbfgs_conformance.tools.search_study --hold-out 16
"""

import argparse
import json
import sys
from collections import Counter
from dataclasses import replace
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

from fbfgs_ref.problems import PROBLEMS

from ..adapter import Options
from ..recorded import budgets
from ..recorded.noise import noisy
from ..recorded.rules import tally_of
from ..right.other_searches import OtherSearch

RUNS = {"A": 16, "B": 32, "C": 32, "L": 32}  # Version A gets fewer runs, as they are the slowest.
PATIENCE = 30  # A run is given up at this many times the evaluations that fbfgs_ref usually takes.
FIRST_HELD_OUT = 1024


def run_of(seed: int, name: str, options: Options, unit: float) -> dict[str, Any]:
    """A run's result, with its iterates. The seed chooses the search and the noise."""
    fun, x0, gtol = budgets.in_units(PROBLEMS[name], unit)
    port, iterates = OtherSearch.drawn(seed), [x0]
    run = port.minimize(noisy(fun, seed), x0, replace(options, gtol=gtol), iterates.append)
    return run | {"iterates": iterates}


def write_study(path: Path, tables: dict[str, dict[str, object]], **header: int) -> None:
    """Write JSON with one line for each row of each table, so that its diffs can be read."""
    parts = [f' "{key}": {value}' for key, value in {"format_version": 1, **header}.items()]
    for name, table in tables.items():
        rows = ",\n".join(f'  "{key}": {json.dumps(row)}' for key, row in table.items())
        parts.append(f' "{name}": {{\n{rows}\n }}')
    path.write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")


def counts_of(seed: int, name: str, options: Options) -> tuple[int | None, int | None]:
    """The steps and the evaluations of a run, if it solves the problem."""
    run = run_of(seed, name, options, budgets.UNITS[seed % len(budgets.UNITS)])
    return (run["nit"], run["nfev"]) if run["status"] == "CONVERGED" else (None, None)


def record() -> None:
    tables: dict[str, dict[str, object]] = {"steps": {}, "evaluations": {}}
    for name, version in product(PROBLEMS, RUNS):
        key = f"{name}-{version}"
        usual = median(int(one) for one in tally_of("evaluations", key).elements() if one.isdigit())
        options = Options(version, max_eval=int(PATIENCE * usual))
        runs = [counts_of(seed, name, options) for seed in range(RUNS[version])]
        tables["steps"][key], tables["evaluations"][key] = zip(*runs, strict=True)
        print(f"{key} done", file=sys.stderr, flush=True)
    write_study(budgets.STUDY, tables)


def outcome_of(seed: int, name: str, version: str) -> str:
    options, tries = budgets.budget(name, version), []

    def solves_in(unit: float) -> bool:
        run = run_of(seed, name, options, unit)
        budget = budgets.budget_of_run(PROBLEMS[name], version, run["iterates"])
        within = budgets.is_within(budget, run["nit"], run["nfev"])
        tries.append(within and run["status"] == "CONVERGED")
        return tries[-1]

    if not budgets.is_met(solves_in):
        return "missed"
    return "met at once" if tries[0] else "met in other units"


def hold_out(searches: int, versions: str) -> None:
    """Test the budgets on searches that the study did not include."""
    tally: Counter[str] = Counter()
    seeds = range(FIRST_HELD_OUT, FIRST_HELD_OUT + searches)
    for seed, name, version in product(seeds, PROBLEMS, versions):
        tally[outcome := outcome_of(seed, name, version)] += 1
        if outcome != "met at once":
            print(f"seed {seed}, {name}-{version}: {outcome}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in tally.most_common()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hold-out", type=int, metavar="N", help="try N new searches instead")
    parser.add_argument("--versions", default="ABCL", help="those that --hold-out tries")
    asked = parser.parse_args()
    if asked.hold_out:
        hold_out(asked.hold_out, asked.versions)
    else:
        record()


if __name__ == "__main__":
    main()
