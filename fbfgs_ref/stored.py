"""How this package's objects are pickled. A pickle names `restore`, which never moves.

It names no private module, class or field, so a later release is free to change those. Pickles of
the releases up to 0.3.0 did name them, and `_old_names.py` says what has become of each.
"""

from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from typing import Any

__all__ = ["restore"]

# The latest format of each kind of object, and the function that rebuilds one from its parts.
_KINDS = {
    "state": (1, "_engines.serial.saving:unpickled"),
    "memory": (1, "_engines.serial.memory:unpickled"),
    "record": (1, "_result:Record"),
    "parallel state": (1, "_engines.parallel.saving:unpickled"),
    "inverse Hessian": (1, "interop.scipy._inverse_hessian:InverseHessian"),
}


def restore(kind: str, format_version: int, *parts: Any) -> Any:
    """Rebuild a pickled object. Only `pickle` needs to call this."""
    if kind not in _KINDS or format_version > _KINDS[kind][0]:
        raise ValueError(f"this {kind} was pickled by a later release: upgrade fbfgs-ref")
    return resolve_name(f"{__package__}.{_KINDS[kind][1]}")(*parts)


def pickled_as(kind: str, *parts: Any) -> tuple[Any, ...]:
    """The result for a `__reduce__`."""
    return restore, (kind, _KINDS[kind][0], *parts)


def name_as_public(module: dict[str, Any]) -> None:
    """Make pickle name a public module's classes and functions by it. Pass its `globals()`."""
    for name in module["__all__"]:
        module[name].__module__ = module["__name__"]


class OldModuleFinder:
    """Finds a module of an earlier release, once Python has looked for it in vain."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(f"{__package__}."):
            return None
        spec: ModuleSpec | None = import_module("._old_names", __package__).spec_for(name)
        return spec
