"""Read the cases of a run from the `benchmarks` list in pytest-benchmark's JSON."""

from collections.abc import Iterable
from typing import Any, NotRequired, TypedDict

from .solvers import OURS


class Case(TypedDict):
    """One solver on one problem: a benchmark's `extra_info`, with its time added."""

    kind: str  # "step", "growth", one of PARALLEL_KINDS, or a key of PROBLEM_SETS
    case: str  # the problem's name or size
    backend: str
    solver: str
    counts: dict[str, float]
    seconds: NotRequired[float]  # the fastest round, if the case was timed
    yardsticks: NotRequired[float]  # its own time in that unit, which older runs do not have
    solved: NotRequired[bool]
    n: NotRequired[int]
    m: NotRequired[int]
    steps: NotRequired[int]
    mean_steps: NotRequired[float]
    compile_seconds: NotRequired[float]


PARALLEL_KINDS = ("parallel step", "parallel batch")
PROBLEM_SETS = {
    "papers": "the paper's problems",
    "applied": "applied problems",
    "large": "the paper's problems at n = 120,000",
}


def cases_of(benchmarks: Iterable[dict[str, Any]]) -> list[Case]:
    """The cases that the `record` fixture wrote. Any other benchmark is left out."""
    ours = (one for one in benchmarks if "case" in one.get("extra_info", {}))
    return [one["extra_info"] | {"seconds": one["stats"]["min"]} for one in ours]


def name_of(case: Case) -> str:
    kind = "" if case["kind"] == "step" else f" {case['kind']}"
    return f"{case['backend']} {case['solver']}{kind} {case['case']}"


def groups(cases: list[Case], kind: str) -> list[dict[str, Case]]:
    """Group the cases by backend and problem, keeping the groups that have a peer.

    Each group maps a solver to its case, and lists the peer last.
    """
    found: dict[tuple[str, str], dict[str, Case]] = {}
    for case in sorted(cases, key=lambda case: case["solver"] not in OURS):
        if case["kind"] == kind:
            found.setdefault((case["backend"], case["case"]), {})[case["solver"]] = case
    return [group for group in found.values() if peer_of(group)["solver"] not in OURS]


def peer_of(group: dict[str, Case]) -> Case:
    return list(group.values())[-1]


def step_ratios(cases: list[Case]) -> dict[str, float]:
    """Each version's time over its peer's."""
    timed = [case for case in cases if "seconds" in case]
    return {
        name_of(case): case["seconds"] / peer_of(group)["seconds"]
        for kind in ("step", *PARALLEL_KINDS)
        for group in groups(timed, kind)
        for case in group.values()
        if case["solver"] in OURS
    }
