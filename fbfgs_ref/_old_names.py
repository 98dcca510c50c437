"""Lets pickle open files from earlier releases, whose modules and classes have since moved.

A pickle names each class by its module. When it asks for a module that is gone, `stored.py` gets a
stand-in from here. New pickles name nothing private, so these tables need not grow.
"""

import pickle
from collections import namedtuple
from functools import partial
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any

from ._engines.parallel import saving
from ._engines.parallel.state import State
from ._engines.serial.memory import ReusableMemory, unpacked
from ._front.settings import Settings
from ._libraries import Array
from ._runtime.columns import StaleStateError
from ._runtime.host import to_list
from .stored import restore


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


class _StateOfRelease3(State):
    """Receives the tuple (x, done, run) that a parallel state was, and gives a `State`."""

    def __new__(cls, x: Any, done: Any, run: Any) -> Any:
        return saving.unpickled(x, _by_field(run))

    def __getattribute__(self, name: str) -> Any:  # pickle's protocols 0 and 1 go around `__new__`
        state = _StateOfRelease3(*self)
        return (
            (lambda _: saving.pickled(state)) if name == "__reduce_ex__" else getattr(state, name)
        )


def _by_field(part: Any) -> dict[str, Array]:
    fields = zip(getattr(part, "_fields", ()), part, strict=True)
    inner = (_by_field(one) if isinstance(one, tuple) else {name: one} for name, one in fields)
    return {name: array for arrays in inner for name, array in arrays.items()}


def _tuples(**fields: str) -> dict[str, object]:
    return {name: namedtuple(name, names) for name, names in fields.items()}


# These old modules have all that is in their successors.
_SUCCESSORS = {"result": "._result", "settings": "._front.settings"}
_SUCCESSORS |= dict.fromkeys(["api", "_api", "_state", "_checkpoint"], ".")
_SUCCESSORS |= dict.fromkeys(["checkpoint", "interop.checkpoint"], ".")
_SUCCESSORS |= {f"_parallel.{name}": ".parallel" for name in ("api", "checkpoint", "state")}
_SUCCESSORS |= {"problems.formulas": ".problems._formulas", "published.loop": ".published._loop"}
_SUCCESSORS["interop.inverse_hessian"] = ".interop.scipy._inverse_hessian"
_SUCCESSORS["interop.torch_memory"] = ".interop.torch._saving"

_STORAGE: dict[str, object] = dict.fromkeys(["Ring", "Rows", "_Block"], SimpleNamespace)
_STORAGE["StaleStateError"] = StaleStateError
_STAND_INS: dict[str, dict[str, object]] = {
    # Release 0.1
    "host": {"Rule": SimpleNamespace},
    "memory": {"Memory": _MemoryOfRelease1},
    "storage": _STORAGE,
    "version_c": {"MemoryC": _MemoryOfRelease1},
    # Release 0.2.0. Its `method.update.Memory` is still where it was.
    "checkpoint": {"_unpickled": partial(restore, "state", 1)},
    "learnt": {"Learnt": _MemoryOfRelease2},
    "extensions": {},
    "extensions.version_c": _tuples(MemoryC="S L D ys Sy"),
    "extensions.version_l": _tuples(MemoryL="S Y D U_inverse Sy Sg"),
    "runtime": {},
    "runtime.columns": {"Columns": SimpleNamespace},
    "runtime.steps": {"Steps": SimpleNamespace},
    "runtime.storage": _STORAGE,
    # Release 0.3.0
    "_checkpoint": {"_unpickled": partial(restore, "state", 1)},
    "_memory": {"_unpickled": partial(restore, "memory")},
    "_runtime.box": _tuples(Box="lower upper"),
    "_parallel": {},
    "_parallel.state": {"State": _StateOfRelease3},
    "_parallel.run_state": _tuples(
        RunState="point asked stage p search memory escape box limits progress status nit nfev"
    ),
    "_parallel.direction": _tuples(
        EscapeA="distance length residual v", EscapeB="distance length residual"
    ),
    "_parallel.lbfgs": _tuples(Choice="score scalar", BatchMemoryL="k S Y D U_inverse s y choice"),
    "_parallel.update": _tuples(BatchMemory="k S L gram s"),
    "_parallel.search": _tuples(
        BatchSearch="slope0 tau lo change_lo slope_lo hi change_hi trials resolution rise"
    ),
    "_parallel.stopping": _tuples(
        BatchPoint="x f g g_norm",
        BatchLimits="gtol max_iter max_eval eps",
        BatchProgress="f_start lowest_f lowest_g_norm gained_at",
    ),
}


class _StandInLoader(Loader):
    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]
        found = vars(import_module(_SUCCESSORS[old], __package__)) if old in _SUCCESSORS else {}
        vars(module).update(found | vars(module) | _STAND_INS.get(old, {}))


def spec_for(name: str) -> ModuleSpec | None:
    is_known = name.partition(".")[2] in _SUCCESSORS | _STAND_INS
    return ModuleSpec(name, _StandInLoader(), is_package=True) if is_known else None
