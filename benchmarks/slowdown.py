"""A planted slowdown, for showing that a comparison catches one."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

from .clocks import Clock

P = ParamSpec("P")
T = TypeVar("T")


def slowed(function: Callable[P, T], factor: float, clock: Clock) -> Callable[P, T]:
    """Wrap `function` so that it takes `factor` times as long by `clock`."""

    def slow(*args: P.args, **keywords: P.kwargs) -> T:
        start = clock()
        result = function(*args, **keywords)
        until = start + factor * (clock() - start)
        while clock() < until:
            pass
        return result

    return slow
