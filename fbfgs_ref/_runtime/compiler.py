"""Keeping `torch.compile` from tracing the solver.

The solver branches on values all the time, so the compiler would spend seconds on tracing it, and
find nothing to speed up. If the user has compiled their function separately, it stays compiled.
"""

import sys
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def untraced(function: Callable[P, T]) -> Callable[P, T]:
    """Like `torch.compiler.disable`, but it does not import torch."""
    disabled: Callable[P, T] | None = None

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        nonlocal disabled
        if "torch._dynamo" not in sys.modules:  # the compiler has not been loaded
            return function(*args, **kwargs)
        if disabled is None:
            disabled = sys.modules["torch"].compiler.disable(function)
        return disabled(*args, **kwargs)

    return call
