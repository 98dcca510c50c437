"""Inside `torch.autocast`, the solver keeps its precision, and the user's functions autocast."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
_suspended_on: ContextVar[str | None] = ContextVar("suspended_on", default=None)


def is_on(device_type: str) -> bool:
    torch = sys.modules["torch"]
    is_available = torch.amp.is_autocast_available(device_type)
    return bool(is_available and torch.is_autocast_enabled(device_type))


@contextmanager
def switched(device_type: str, on: bool) -> Iterator[None]:
    torch, token = sys.modules["torch"], _suspended_on.set(None if on else device_type)
    torch.set_autocast_enabled(device_type, on)
    torch.clear_autocast_cache()  # otherwise a model would reuse its casts of older weights
    try:
        yield
    finally:
        torch.clear_autocast_cache()
        torch.set_autocast_enabled(device_type, not on)
        _suspended_on.reset(token)


def restoring(function: Callable[..., T]) -> Callable[..., T]:
    """Wrap a user's function so that it gets autocast back, if the solver has switched it off."""

    def call(*arguments: Any) -> T:
        if (device_type := _suspended_on.get()) is None:
            return function(*arguments)
        with switched(device_type, on=True):
            return function(*arguments)

    return call
