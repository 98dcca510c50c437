"""Save a run's counts and step times as a baseline, and compare a later run with it.

A step time is stored as a ratio to the peer's, which depends less on the machine's load.
Format 1 of the file has `ratios`, and format 2 adds `counts`. If a run did not reach the solution,
its counts include the key `unsolved`.
"""

import json
from pathlib import Path
from typing import NamedTuple

from .cases import Case, step_ratios
from .counts import Counts, counts_of, rises

FORMAT_VERSION = 2
SLOWDOWN = 2**0.5  # the geometric mean of no change (1) and twice as slow (2)


class Baseline(NamedTuple):
    ratios: dict[str, float]
    counts: Counts


def load(path: Path) -> Baseline:
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise ValueError(f"its format version is {content['format_version']}")
        counts = content["counts"] if content["format_version"] > 1 else {}
        return Baseline(_numbers(content["ratios"]), {k: _numbers(v) for k, v in counts.items()})
    except (AttributeError, KeyError, OSError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is no baseline ({error}); --save-baseline makes one") from None


def _numbers(named: dict[str, float]) -> dict[str, float]:
    if bad := [key for key, one in named.items() if type(one) not in (int, float) or not one > 0]:
        raise ValueError(f"{bad[0]} is not a positive number")
    return named


def save(path: Path, cases: list[Case]) -> None:
    """Update what these cases measured, and keep the rest. A write that fails changes nothing."""
    old = load(path) if path.exists() else Baseline({}, {})
    new = Baseline(old.ratios | step_ratios(cases), old.counts | counts_of(cases))
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    content = {"format_version": FORMAT_VERSION, **new._asdict()}
    try:
        partial.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def compare(baseline: Baseline, cases: list[Case]) -> tuple[list[str], list[str]]:
    """Return a line of report for each step time, and a list of the reasons to fail the run."""
    lines, faults, ratios = [], rises(baseline.counts, cases), step_ratios(cases)
    for name, ratio in ratios.items():
        if name not in baseline.ratios:
            lines.append(f"{name}: not in the baseline")
            continue
        change = ratio / baseline.ratios[name]
        lines.append(f"{name}: {change:.2f} of the baseline{'  SLOWER' * (change > SLOWDOWN)}")
        if change > SLOWDOWN:
            faults.append(f"{name} is slower than in the baseline")
    if not (ratios.keys() & baseline.ratios or counts_of(cases).keys() & baseline.counts):
        faults.append("no case of this run is in the baseline")
    return lines, faults
