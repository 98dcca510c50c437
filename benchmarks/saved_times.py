"""Apply the limits of --benchmark-compare-fail to our cases, with the machine's drift taken out."""

from collections.abc import Sequence
from typing import Protocol

from .cases import Case, name_of
from .solvers import OURS

FIELDS = ("min", "mean", "median")  # pytest-benchmark's others measure the machine's noise


class Limit(Protocol):
    """What pytest-benchmark makes of a limit such as min:50% or mean:0.001."""

    field: str

    def fails(self, current: dict[str, float], compared: dict[str, float]) -> str | None: ...


def compare(
    saved: list[Case], cases: list[Case], limits: Sequence[Limit]
) -> tuple[list[str], list[str]]:
    """Return a line of report for each of our times, and a list of the reasons to fail the run."""
    ours = {name_of(case): case for case in cases if case["solver"] in OURS and "seconds" in case}
    pairs = [(then, ours[name_of(then)]) for then in saved if name_of(then) in ours]
    lines, faults = [], []
    for then, now in pairs:
        name = name_of(now)
        if "yardsticks" in then:
            change, unit = now["yardsticks"] / then["yardsticks"], "yardsticks"
            fault = f"{name} is slower than in the saved run"
        else:
            change, unit = now["seconds"] / then["seconds"], "seconds"
            fault = f"cannot tell whether {name} is slower, or the machine is: save a new run"
        lines.append(f"{name}: {change:.2f} of the saved time, in {unit}")
        if any(_is_broken(limit, then["seconds"], change) for limit in limits):
            faults.append(fault)
    if any("yardsticks" not in then for then, _ in pairs):
        lines.append(
            "WARNING: the saved run has no yardstick, so its seconds are compared, and they drift "
            "with the machine's speed. --benchmark-autosave saves a run that has one."
        )
    elif limits and pairs and not faults:
        lines.append("No time has risen past the limit.")
    if limits and not pairs:
        faults.append("--benchmark-compare-fail found no time of ours to compare")
    return lines, faults


def _is_broken(limit: Limit, seconds: float, change: float) -> bool:
    return bool(limit.fails({limit.field: change * seconds}, {limit.field: seconds}))
