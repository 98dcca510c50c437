"""Lets pickle open files from earlier releases, whose modules and classes have since moved.

A pickle names each class by its module. Importing this module puts a stand-in for each old module
into `sys.modules`, where pickle looks for it.
"""

import pickle
import sys
from collections import namedtuple
from functools import partial
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

from ._memory import ReusableMemory, unpacked
from ._runtime.array_types import Array
from ._runtime.columns import StaleStateError
from ._runtime.host import to_list
from ._settings import Settings


class _MemoryOfRelease1(ReusableMemory):
    """Receives the pickled fields of a memory of release 0.1, and becomes a `ReusableMemory`."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        rule, version = old["rule"], "C" if "D" in old else "B"  # A and B share their memory
        settings = Settings(version, rule.m, reorder=rule.reorder, secant_fit=rule.secant_fit)
        _convert(self, settings, old)


class _MemoryOfRelease2(ReusableMemory):
    """The same for 0.2.0, which kept the steps inside one or two further objects."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        fields, steps = old["memory"]._asdict(), old["memory"].S
        if hasattr(steps, "columns"):
            fields |= {"gram": steps.gram, "Sg": steps.Sg}
            steps = steps.columns
        else:
            fields["ys"] = _by_slot(fields["Y"].store)
        _convert(self, old["settings"], fields | vars(steps))


def _convert(target: ReusableMemory, settings: Settings, old: dict[str, Any]) -> None:
    """Turn `target` into the `ReusableMemory` that the old fields describe."""
    small = ("L", "gram", "Sg", "Sy", "U_inverse")
    numbers = {name: to_list(old[name]) for name in small if name in old} | {"slots": old["slots"]}
    vectors = _by_slot(old["store"]) if old["slots"] else []
    if vectors and "D" in old:
        vectors += [old["D"], *old["ys"]]
    vars(target).update(vars(unpacked(settings, numbers, vectors)))
    object.__setattr__(target, "__class__", ReusableMemory)


def _by_slot(store: SimpleNamespace) -> list[Array]:
    """The vectors in an old `Rows` or `Ring`. A ring may hold its newest outside its array."""
    if hasattr(store, "rows"):
        return list(store.rows)
    if store._block.writer not in (store._token, store._parent):
        raise pickle.UnpicklingError("a later step had reused this memory before it was pickled")
    unwritten: dict[int, Array] = dict([store._unwritten] if store._unwritten else [])
    return [unwritten[i] if i in unwritten else store._block.array[i, :] for i in range(store.size)]


# Each old module maps to the name of its successor, or to a table of stand-ins for its classes.
_STORAGE: dict[str, object] = dict.fromkeys(["Ring", "Rows", "_Block"], SimpleNamespace)
_STORAGE["StaleStateError"] = StaleStateError
_OLD_MODULES: dict[str, str | dict[str, object]] = {
    "api": "_api",
    "result": "_result",
    "settings": "_settings",
    "problems.formulas": "problems._formulas",
    "published.loop": "published._loop",
    # Only in release 0.1
    "interop.checkpoint": "_checkpoint",
    "host": {"Rule": SimpleNamespace},
    "memory": {"Memory": _MemoryOfRelease1},
    "storage": _STORAGE,
    "version_c": {"MemoryC": _MemoryOfRelease1},
    # Only in release 0.2.0. Its `method.update.Memory` is still where it was.
    "checkpoint": "_checkpoint",
    "interop.inverse_hessian": "interop.scipy._inverse_hessian",
    "interop.torch_memory": "interop.torch._saving",
    "learnt": {"Learnt": _MemoryOfRelease2},
    "extensions": {},
    "extensions.version_c": {"MemoryC": namedtuple("MemoryC", "S L D ys Sy")},
    "extensions.version_l": {"MemoryL": namedtuple("MemoryL", "S Y D U_inverse Sy Sg")},
    "runtime": {},
    "runtime.columns": {"Columns": SimpleNamespace},
    "runtime.steps": {"Steps": SimpleNamespace},
    "runtime.storage": _STORAGE,
}


def _from_successor(successor: str, name: str) -> object:
    if name.startswith("__"):  # a tool that inspects every module must not make us import torch
        raise AttributeError(name)
    return getattr(import_module(f"{__package__}.{successor}"), name)


for _name, _contents in _OLD_MODULES.items():
    _module = sys.modules[f"{__package__}.{_name}"] = ModuleType(f"{__package__}.{_name}")
    if isinstance(_contents, str):
        _contents = {"__getattr__": partial(_from_successor, _contents)}
    vars(_module).update(_contents)
