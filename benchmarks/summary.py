"""The figures of a run as text: ratios to the peer, and counts."""

from statistics import geometric_mean

from fbfgs_ref._cli.text import columns

from .cases import PARALLEL_KINDS, PROBLEM_SETS, Case, groups, peer_of
from .solvers import OURS

Group = dict[str, Case]


def _times(found: list[Group]) -> list[list[str]]:
    peer = peer_of(found[0])["solver"]
    ours = sorted({solver for group in found for solver in group} - {peer})
    table = [[f"own time a step, over {peer}", *ours, f"{peer}, ms"]]
    for group in found:
        theirs = group[peer]
        ratios = [
            f"{group[s]['seconds'] / theirs['seconds']:.2f}" if s in group else "" for s in ours
        ]
        table.append([theirs["case"], *ratios, f"{1e3 * theirs['seconds'] / theirs['steps']:.3g}"])
    return table


def _parallel(kind: str, found: list[Group]) -> list[list[str]]:
    """A step's time is in microseconds, and a batch's in milliseconds."""
    peers = [solver for solver in found[0] if solver not in OURS]
    unit, factor = ("us", 1e6) if kind == "parallel step" else ("ms", 1e3)
    table = [[kind, unit, *(f"over {peer}" for peer in peers), "peak vectors", "compiling, s"]]
    for group in found:
        for solver, case in group.items():
            time = factor * case["seconds"] / case.get("steps", 1)
            ratios = [case["seconds"] / group[p]["seconds"] if p in group else None for p in peers]
            figures = [*ratios, case["counts"].get("vectors"), case.get("compile_seconds")]
            shown = ["-" if figure is None else f"{figure:.3g}" for figure in figures]
            table.append([f"{case['case']}, {solver}", f"{time:,.1f}", *shown])
    return table


def _costs(cases: list[Case]) -> list[list[str]]:
    names = ("vectors", "operations", "transfers")
    costs = {
        (case["m"], case["solver"]): case["counts"]
        for case in cases
        if case["kind"] in ("step", "growth")
    }
    return [["counts", "peak vectors", "operations a step", "transfers a step"]] + [
        [f"{solver}, m={m}", *(f"{counts[name]:g}" if name in counts else "-" for name in names)]
        for (m, solver), counts in costs.items()
    ]


def _solutions(kind: str, found: list[Group]) -> list[list[str]]:
    """Each solver's evaluations and time over the peer's, as geometric means.

    They cover the problems that the solver solves. At large n, the peer must solve them too.
    """
    peer = peer_of(found[0])["solver"]
    table = [[f"{PROBLEM_SETS[kind]}, over {peer}", "solved", "compared", "evaluations", "time"]]
    for solver in sorted({solver for group in found for solver in group}):
        pairs = [(group[solver], group[peer]) for group in found if solver in group]
        solved = f"{sum(ours['solved'] for ours, _ in pairs)} of {len(pairs)}"
        pairs = [(a, b) for a, b in pairs if a["solved"] and (kind != "large" or b["solved"])]
        evaluations = [a["counts"]["evaluations"] / b["counts"]["evaluations"] for a, b in pairs]
        times = [a["seconds"] / b["seconds"] for a, b in pairs if "seconds" in a]
        means = [f"{geometric_mean(one):.3g}" if one else "-" for one in (evaluations, times)]
        table.append([solver, solved, str(len(pairs)), *means])
    return table


def text(cases: list[Case]) -> str:
    timed = [case for case in cases if "seconds" in case]
    tables = [_times(found) for kind in ("step", "growth") if (found := groups(timed, kind))]
    tables += [_parallel(kind, found) for kind in PARALLEL_KINDS if (found := groups(timed, kind))]
    tables += [_costs(cases)]
    tables += [_solutions(kind, found) for kind in PROBLEM_SETS if (found := groups(cases, kind))]
    return "\n\n".join(columns(table) for table in tables if len(table) > 1)
