"""How near the comparisons that a case passed came to failing."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from math import inf


@dataclass
class Worst:
    """The comparison with the largest error over its tolerance. It has None until there is one."""

    error: float | None = None
    tolerance: float | None = None
    ratio: float = -inf


_WATCHED: ContextVar[Worst | None] = ContextVar("worst", default=None)


@contextmanager
def watching() -> Iterator[Worst]:
    token = _WATCHED.set(worst := Worst())
    try:
        yield worst
    finally:
        _WATCHED.reset(token)


def record(error: float, tolerance: float) -> None:
    """Note a comparison that has passed. One that must be exact has no margin."""
    worst, error, tolerance = _WATCHED.get(), float(error), float(tolerance)
    if worst and 0 < tolerance < inf and error / tolerance > worst.ratio:
        worst.error, worst.tolerance, worst.ratio = error, tolerance, error / tolerance
