"""All that is special to an array library. The rest of the solver uses the standard alone.

`Standard`, in standard.py, lists what the solver needs beyond plain arithmetic, and does it with
the array API standard. Each other module overrides what its library does in another way. It is
imported only when an array of that library turns up.
"""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

import numpy as np
from array_api_compat import array_namespace, is_array_api_obj

from .array_types import Array, Holds, Mask, Namespace, Number
from .numpy import LIBRARY as NUMPY
from .standard import SHORT, Standard, StoppedElsewhere, with_users_modes

__all__ = ["NUMPY", "SHORT", "Array", "Holds", "Mask", "Namespace", "Number"]
__all__ += ["StoppedElsewhere", "with_users_modes"]

P = ParamSpec("P")
T = TypeVar("T")

SPECIAL = ("numpy", "torch", "jax", "cupy")
_by_type: dict[type, Standard] = {np.ndarray: NUMPY}


def library_of(x: Array | Mask) -> Standard:
    """It is cached by type, as finding an array's namespace costs as much as a small product."""
    return _by_type.get(type(x)) or _by_type.setdefault(type(x), _found(x))


def namespace(x: Array | Mask) -> Namespace:
    return (_by_type.get(type(x)) or library_of(x)).xp


def library_named(name: str) -> Standard:
    """One of `SPECIAL`. Nothing else is imported, as the name may come from a file."""
    if name not in SPECIAL:
        raise KeyError(name)
    library: Standard = import_module(f".{name}", __name__).LIBRARY
    return library


def libraries_in_use() -> list[Standard]:
    return [library_named(name) for name in ("torch", "jax") if sys.modules.get(name)]


def _found(x: Array | Mask) -> Standard:
    return NUMPY if isinstance(x, (np.ndarray, np.generic)) else _with_namespace(array_namespace(x))


@cache
def _with_namespace(xp: Any) -> Standard:
    name = xp.__name__.removeprefix("array_api_compat.").partition(".")[0]
    return library_named(name) if name in SPECIAL else Standard(name, xp)


def computing_on(x: Array) -> AbstractContextManager[object]:
    return library_of(x).computing_on(x)


def to_numpy(x: Any) -> np.ndarray:
    """A copy on the host of an array from any library or device, or of plain numbers."""
    return library_of(x).to_numpy(x) if is_array_api_obj(x) else np.array(x)


def untraced(function: Callable[P, T]) -> Callable[P, T]:
    """Like `torch.compiler.disable`, but it does not import torch.

    torch would spend seconds on tracing a loop that branches on values, and find nothing to speed
    up. If the user has compiled their function separately, it stays compiled.
    """
    disabled: Callable[P, T] | None = None

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        nonlocal disabled
        if "torch._dynamo" not in sys.modules:  # the compiler has not been loaded
            return function(*args, **kwargs)
        disabled = disabled or sys.modules["torch"].compiler.disable(function)
        return disabled(*args, **kwargs)

    return call
