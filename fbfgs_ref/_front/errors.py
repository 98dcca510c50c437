"""Telling users of a slip."""

import sys
import warnings
from itertools import takewhile
from traceback import walk_stack
from typing import Any

from array_api_compat import is_array_api_obj


class BadValueOrType(ValueError, TypeError):
    """For a slip that some programs catch as the one kind of error, and others as the other."""


def describe(value: Any) -> str:
    if is_array_api_obj(value):
        return f"a {type_name(value)} of shape {tuple(value.shape)} and dtype {value.dtype}"
    if isinstance(value, tuple | list) and not hasattr(value, "_fields"):
        return f"a {type(value).__name__} of length {len(value)}"
    return "None" if value is None else f"a {type(value).__name__}"


def type_name(value: Any) -> str:
    return f"{type(value).__module__.partition('.')[0]}.{type(value).__name__}"


def require_function(name: str, value: Any) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be a function or None, got {describe(value)}")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the nearest line that is outside this package and the frameworks that call it."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
    inside = takewhile(lambda name: name.startswith(("fbfgs_ref.", "torch.", "scipy.")), modules)
    warnings.warn(message, category, stacklevel=1 + len(list(inside)))
