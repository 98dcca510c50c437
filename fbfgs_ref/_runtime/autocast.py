"""Inside `torch.autocast`, only the user's functions compute in half precision."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_suspended_on: ContextVar[str | None] = ContextVar("suspended_on", default=None)


def is_on(device_type: str) -> bool:
    torch = sys.modules["torch"]
    return torch.amp.is_autocast_available(device_type) and torch.is_autocast_enabled(device_type)


@contextmanager
def switched(device_type: str, on: bool) -> Iterator[None]:
    torch, token = sys.modules["torch"], _suspended_on.set(None if on else device_type)
    torch.set_autocast_enabled(device_type, on)
    torch.clear_autocast_cache()  # or a model would go on using its casts of older weights
    try:
        yield
    finally:
        torch.clear_autocast_cache()
        torch.set_autocast_enabled(device_type, not on)
        _suspended_on.reset(token)


def restoring(function: Callable) -> Callable:
    """A user's function, wrapped to have autocast back if the solver has switched it off."""

    def call(*arguments: Any) -> Any:
        if (device_type := _suspended_on.get()) is None:
            return function(*arguments)
        with switched(device_type, on=True):
            return function(*arguments)

    return call
