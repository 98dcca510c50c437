"""Count evaluations on each family of generated problems, beside SciPy's L-BFGS-B."""

import argparse
import sys

from fbfgs_ref._cli.text import columns

from .families import HELD_OUT, TUNED, members
from .race import Runs, entrant, race, standing

WORST_FAMILY = 1.2  # on each family, "auto" may take at most this many times SciPy's evaluations


def row(title: str, races: list[Runs], solvers: list[str]) -> list[str]:
    """For each solver: its evaluations over SciPy's, then (problems solved/problems tried)."""

    def cell(solver: str) -> str:
        solved, _, ratio = standing(races, solver)
        entered = sum(solver in runs for runs in races)
        return f"{ratio:.2f} ({solved}/{entered})" if entered else "-"

    return [title, *map(cell, solvers)]


def main() -> int:
    parser = argparse.ArgumentParser(prog="nox -s bench -- --families", description=__doc__)
    add = parser.add_argument
    add("--version", action="append", type=entrant, help="such as C, or L:3 for m = 3")
    add("-m", type=int, default=8, help="for SciPy, and for each version that names none")
    add("--unconstrained", action="store_true", help="leave out the families that have bounds")
    arguments = parser.parse_args()
    entrants = arguments.version or ["auto", "L"]
    solvers, too_slow = [*entrants, "SciPy"], []
    table = [["evaluations over SciPy's (solved)", *solvers]]
    for title, families in [("tuned", TUNED), ("held out", HELD_OUT)]:
        all_races = []
        for family in families:
            problems = [p for p in members(family) if not (p.bounds and arguments.unconstrained)]
            if races := [race(problem, entrants, arguments.m) for problem in problems]:
                table.append(row(family.__name__.replace("_", " "), races, solvers))
                all_races += races
                too_slow += [family.__name__] * (standing(races, "auto").ratio > WORST_FAMILY)
        table.append(row(f"ALL {title.upper()}", all_races, solvers))
    print(columns(table))
    for name in too_slow:
        print(f'FAILED: on {name}, "auto" takes over {WORST_FAMILY} times SciPy\'s evaluations')
    return int(bool(too_slow))


if __name__ == "__main__":
    sys.exit(main())
