"""The figures of a run as text, each ratio beside its target."""

from statistics import geometric_mean
from typing import Any

from fbfgs_ref.cli.text import columns

Row = dict[str, Any]
PROBLEM_SETS = {
    "papers": "the paper's problems",
    "applied": "applied problems",
    "large": "the paper's problems at n = 120,000",
}


def of_kind(rows: list[Row], kind: str) -> list[Row]:
    return [row for row in rows if row.get("kind") == kind]


def _against(figure: float, target: float | None) -> str:
    verdict = f" ({'met' if figure <= target else 'MISSED'}: {target:g})" if target else ""
    return f"{figure:.3g}{verdict}"


def _step_target(row: Row) -> float | None:
    if (row["kind"], row["m"]) != ("step", 8) or row["solver"] == "A":
        return None
    if row["backend"] == "numpy":
        return 1.5 if row["n"] == 2**10 else {"B": 0.4, "C": 0.5}[row["solver"]]
    return 1 if row["backend"].startswith("torch") else None


def _times(rows: list[Row]) -> list[list[str]]:
    return [["own time a step", "n", "m", "ms", "peer's ms", "ratio"]] + [
        [
            f"{row['solver']} over {row['peer']}",
            *(str(row[key]) for key in ("n", "m")),
            *(f"{1e3 * row[key]:.3g}" for key in ("seconds", "peer_seconds")),
            _against(row["ratio"], _step_target(row)),
        ]
        for row in rows
    ]


def _memory(rows: list[Row]) -> list[list[str]]:
    return [["peak n-vectors", *rows[0]["vectors"]]] + [
        [f"n = {row['n']}, m = {row['m']}"]
        + [
            _against(peak, 20 if row["m"] == 8 and solver != "SciPy" else None)
            for solver, peak in row["vectors"].items()
        ]
        for row in rows
    ]


def _counts(rows: list[Row]) -> list[list[str]]:
    return [["operations, transfers", *rows[0]["counts"]]] + [
        [
            f"m = {row['m']}",
            *("{operations}, {transfers}".format(**c) for c in row["counts"].values()),
        ]
        for row in rows
    ]


def _solutions(rows: list[Row]) -> list[list[str]]:
    """Geometric means. At large n, they are over the problems that both solve."""
    kind, peer = rows[0]["kind"], rows[0]["peer"]
    table = [[f"{PROBLEM_SETS[kind]}, over {peer}", "solved", "compared", "evaluations", "time"]]
    for solver in rows[0]["runs"]:
        pairs = [(row["runs"][solver], row["runs"][peer]) for row in rows]
        solved = sum(ours["solved"] for ours, _ in pairs)
        pairs = [(a, b) for a, b in pairs if kind != "large" or (a["solved"] and b["solved"])]
        targets = {"seconds": 0.6} if kind == "large" else {"evaluations": 1.0}
        means = [
            _against(
                geometric_mean(a[key] / b[key] for a, b in pairs),
                (solver == "C") * targets.get(key, 0),
            )
            if pairs
            else "-"
            for key in ("evaluations", "seconds")
        ]
        table.append([solver, f"{solved} of {len(rows)}", str(len(pairs)), *means])
    return table


def text(rows: list[Row]) -> str:
    tables = {"step": _times, "growth": _times, "memory": _memory, "counts": _counts}
    tables |= dict.fromkeys(PROBLEM_SETS, _solutions)
    found = ((table, of_kind(rows, kind)) for kind, table in tables.items())
    return "\n\n".join(columns(table(chosen)) for table, chosen in found if chosen)
