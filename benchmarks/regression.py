"""Baselines: each step time is kept as its ratio to the peer's, which a busy machine moves less."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .solvers import own_clock

FORMAT_VERSION = 1
SLOWDOWN = 2**0.5  # halfway, as a ratio, between no change and twice as slow


def save(path: Path, ratios: dict[str, float]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"format_version": FORMAT_VERSION, "ratios": ratios}, indent=1))


def load(path: Path) -> dict[str, float]:
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] != FORMAT_VERSION:
            raise ValueError(f"its format version is {content['format_version']}")
        return {name: float(ratio) for name, ratio in content["ratios"].items()}
    except (AttributeError, KeyError, OSError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is no baseline ({error}); --save-baseline makes one") from None


def compare(baseline: dict[str, float], ratios: dict[str, float]) -> tuple[list[str], bool]:
    """A line for each case, and whether all are in the baseline and none has slowed down."""
    lines, passed = [], bool(ratios)
    for name, ratio in ratios.items():
        if name not in baseline:
            lines.append(f"{name}: NOT IN THE BASELINE")
            passed = False
            continue
        change = ratio / baseline[name]
        lines.append(f"{name}: {change:.2f} of the baseline{'  SLOWER' * (change > SLOWDOWN)}")
        passed &= change <= SLOWDOWN
    return lines, passed


def twice_as_slow(function: Callable) -> Callable:
    """For showing that a slowdown is caught."""

    def slowed(*args: Any) -> Any:
        start = own_clock()
        result = function(*args)
        until = time.perf_counter() + own_clock() - start
        while time.perf_counter() < until:
            pass
        return result

    return slowed
