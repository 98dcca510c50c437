"""Compare the costs that machine load cannot change: evaluations, operations, transfers, memory."""

from statistics import median

from fbfgs_conformance.recorded.rules import tally_of

from .cases import PROBLEM_SETS, Case, name_of
from .solvers import OURS

Counts = dict[str, dict[str, float]]  # by a case's name, and then by what is counted

MORE_EVALUATIONS = 1.05  # allow 5% more, so that a rise of 10% is clearly caught
UNKNOWN_SPREAD = 2  # the factor allowed on a problem that the studies of rounding do not cover
MORE_VECTORS = 0.5  # allow half a vector more, as the peak includes Python's own small objects
LEAST_FOR_A_MEDIAN = 5


def counts_of(cases: list[Case]) -> Counts:
    return {name_of(case): _counts(case) for case in cases if case["solver"] in OURS}


def _counts(case: Case) -> dict[str, float]:
    """The case's counts. An unsolved run is marked, or stopping early would look like a gain."""
    return case["counts"] | ({} if case.get("solved", True) else {"unsolved": 1})


def rises(before: Counts, cases: list[Case]) -> list[str]:
    """A line for each count that has risen by more than its allowance, and each lost solution."""
    lines = []
    changes: dict[tuple[str, str], list[float]] = {}
    for case in (case for case in cases if name_of(case) in before):
        old, new = before[name_of(case)], _counts(case)
        # Older baselines do not mark unsolved runs. If the count of evaluations is unchanged, we
        # take it that the run was unsolved then too.
        if "unsolved" in new.keys() - old.keys() and new["evaluations"] != old.get("evaluations"):
            lines.append(f"{name_of(case)}: the problem is no longer solved")
        if "unsolved" in old | new:
            continue
        for what in old.keys() & new.keys():
            if new[what] > (most := _most(case, what, old[what])):
                was = f"{old[what]:g} to {new[what]:g}"
                lines.append(f"{name_of(case)}: {what} rose from {was}, and {most:.4g} is allowed")
        if "evaluations" in old:
            ratios = changes.setdefault((case["solver"], case["kind"]), [])
            ratios.append(new["evaluations"] / old["evaluations"])
    # Rounding can move one problem's count up or down, but hardly moves the median of many.
    for (solver, kind), ratios in changes.items():
        if len(ratios) >= LEAST_FOR_A_MEDIAN and (change := median(ratios)) > MORE_EVALUATIONS:
            where = f"{solver} on {PROBLEM_SETS[kind]}"
            lines.append(f"{where}: the median problem's evaluations rose by {change - 1:.0%}")
    return sorted(lines)


def _most(case: Case, what: str, old: float) -> float:
    if what != "evaluations":
        return old + MORE_VECTORS * (what == "vectors")
    if case["kind"] != "papers":
        return old * UNKNOWN_SPREAD
    # "auto" is not in the study, as its iterates may change. It is given the spread of version L.
    seen = tally_of("evaluations", f"{case['case']}-{case['solver'].replace('auto', 'L')}")
    counts = [int(one) if one.isdigit() else float("inf") for one in seen]
    return old * MORE_EVALUATIONS * max(counts) / min(counts)
