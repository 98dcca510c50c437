"""Count evaluations on CUTEst's unconstrained and bounded problems, beside SciPy's L-BFGS-B.

The count is up to the first point whose (projected) gradient has a 2-norm below 1e-5.
"""

import argparse
import json
import multiprocessing
import sys
from functools import partial
from pathlib import Path

from fbfgs_ref._cli.text import columns

from ..plots import profiles
from ..race import Row, entrant, standing

FORMAT_VERSION = 1


def table(kind: str, rows: list[Row]) -> str:
    lines = [[f"{len(rows)} {kind}", "solved", "by both", "evaluations over SciPy's"]]
    for solver in rows[0]["runs"]:
        solved, compared, ratio = standing([row["runs"] for row in rows], solver)
        lines.append([solver, str(solved), str(compared), f"{ratio:.3f}" if compared else "-"])
    return columns(lines)


def raced(arguments: argparse.Namespace) -> list[Row]:
    from . import problems  # imported late, so that --results works without JAX and sif2jax

    if not (names := [name for name in problems.names() if arguments.k in name]):
        raise SystemExit(f"error: no problem has {arguments.k!r} in its name")
    rows: list[Row] = []
    one_race = partial(problems.race_on, entrants=arguments.version or ["L"], m=arguments.m)
    with multiprocessing.get_context("spawn").Pool(arguments.jobs) as pool:  # JAX cannot fork
        for row in pool.imap(one_race, names):
            rows.append(row)
            runs = row["runs"].items()
            said = ", ".join(f"{k} {r['evaluations']}{'' if r['solved'] else '!'}" for k, r in runs)
            print(f"{len(rows)} of {len(names)}: {row['problem']}: {said}", file=sys.stderr)
    return rows


def write(path: Path, m: int, rows: list[Row]) -> None:
    """Write JSON with one line for each problem, so that two files are easy to compare."""
    head, lines = f'"format_version": {FORMAT_VERSION}, "m": {m}', ",\n".join(map(json.dumps, rows))
    path.write_text(f'{{{head}, "problems": [\n{lines}\n]}}\n')


def read(path: Path) -> list[Row]:
    try:
        results = json.loads(path.read_bytes())
        if results["format_version"] != FORMAT_VERSION:
            raise ValueError(f"its format_version is not {FORMAT_VERSION}")
        return results["problems"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise SystemExit(f"error: cannot read CUTEst results from {path}: {error!r}") from None


def main() -> None:
    parser = argparse.ArgumentParser(prog="nox -s cutest --", description=__doc__)
    add = parser.add_argument
    add("--version", action="append", type=entrant, help="default: L. L:3 has m = 3")
    add("-m", type=int, default=8, help="for SciPy, and for each version that names none")
    add("-k", default="", metavar="TEXT", type=str.upper, help="only names with this in them")
    add("--jobs", type=int, help="processes (default: one for each core)")
    add("--folder", type=Path, default=Path("reports/cutest"), help="for the results")
    add("--results", type=Path, metavar="FILE", help="run nothing, and show these stored results")
    arguments = parser.parse_args()
    rows = read(arguments.results) if arguments.results else raced(arguments)

    kinds = sorted({row["kind"] for row in rows}, reverse=True)
    sets = {kind: [row for row in rows if row["kind"] == kind] for kind in kinds}
    print(*(table(kind, chosen) for kind, chosen in sets.items()), sep="\n\n")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    if not arguments.results:
        write(arguments.folder / "results.json", arguments.m, rows)
    titled = {f"CUTEst, {kind}": [row["runs"] for row in sets[kind]] for kind in kinds}
    profiles(titled, keys=("evaluations",)).savefig(arguments.folder / "cutest.png", dpi=90)
    print(f"Wrote to {arguments.folder}")


if __name__ == "__main__":
    main()
