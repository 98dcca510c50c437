"""Recompute the paper's Table 2 or 3 with the published profile."""

from argparse import Namespace
from typing import Any

from .. import _backends as backends
from .. import published
from ..problems import PROBLEMS
from ..problems._tables import TABLES, Cell
from .text import columns, with_progress

LEGEND = """\
Each cell is computed/printed. The paper's "nfg" counts iterates, x0 included, not evaluations:
`fbfgs evaluations` counts those. >1000: not solved in 1000 iterates; --: nor is |g| below 1.
A stable cell is a printed count that reruns under rounding gave too.
* stable, and as printed   ! stable, and NOT as printed
Some other cells also had one mark in every recorded rerun, which may not be the printed one.
= such a cell, with that mark   ? such a cell, with another mark   no sign: rounding moves it"""


def compute(args: Namespace) -> dict[str, Any]:
    """Rerun each cell, and compare its mark with the one that the paper prints.

    A cell is one method on one problem. Its mark is what the table shows there: a count of
    iterates, ">1000" or "--". A cell is stable if rounding does not move its printed count, and
    only the stable cells decide success. `problems/_tables.py` has the details.
    """
    backend = backends.load(args.backend)
    cells = [
        _recomputed(cell, backend)
        for name in with_progress(list(dict.fromkeys(args.problem or PROBLEMS)))
        for cell in TABLES[args.number]
        if cell.problem == name
    ]
    success = all(cell["computed"] == cell["printed"] for cell in cells if cell["stable"])
    return {"table": args.number, "backend": backend.name, "success": success, "cells": cells}


def _recomputed(cell: Cell, backend: backends.Backend) -> dict[str, Any]:
    problem = PROBLEMS[cell.problem]
    with backend.active():
        run = published.run(problem.fun, backend.asarray(problem.start()), cell.method, cell.m or 8)
    return {
        "problem": cell.problem,
        "n": problem.n,
        "method": cell.method,
        "m": cell.m,
        "computed": run.mark,
        "printed": cell.printed,
        "stable": cell.stable,
        "always": cell.always,
        "evaluations": run.evaluations,
    }


def _sign(cell: dict[str, Any]) -> str:
    """The symbol after a cell, which `LEGEND` explains."""
    if cell["stable"]:
        return "*" if cell["computed"] == cell["printed"] else "!"
    if cell["always"]:
        return "=" if cell["computed"] == cell["always"] else "?"
    return " "


def show(data: dict[str, Any]) -> str:
    rows: dict[str, list[str]] = {}
    headings = {}
    for cell in data["cells"]:
        row = rows.setdefault(cell["problem"], [cell["problem"], str(cell["n"])])
        row.append(f"{cell['computed']}/{cell['printed']}{_sign(cell)}")
        headings[cell["method"], cell["m"]] = cell["method"] + (f"({cell['m']})" * bool(cell["m"]))
    tallies = []
    for label, stable in [("Stable", True), ("Other", False)]:
        same = [c["computed"] == c["printed"] for c in data["cells"] if c["stable"] == stable]
        tallies.append(f"{label} cells as printed: {sum(same)} of {len(same)}.")
    header = ["problem", "n", *(f"{heading} " for heading in headings.values())]
    grid = columns([header, *rows.values()])
    return f"Table {data['table']}, on {data['backend']}\n\n{grid}\n\n{LEGEND}\n{' '.join(tallies)}"
