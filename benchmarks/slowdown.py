"""A planted slowdown, for showing that a comparison catches one."""

import time
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from .solvers import own_clock

P = ParamSpec("P")
T = TypeVar("T")


def slowed(function: Callable[P, T], factor: float) -> Callable[P, T]:
    """Wrap `function` so that its own time is `factor` times as long."""

    def slow(*args: P.args, **keywords: P.kwargs) -> T:
        start = own_clock()
        result = function(*args, **keywords)
        until = time.perf_counter() + (factor - 1) * (own_clock() - start)
        while time.perf_counter() < until:
            pass
        return result

    return slow
