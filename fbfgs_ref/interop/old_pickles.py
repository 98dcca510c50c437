"""A stand-in for `pickle` that also opens what release 0.1 pickled.

    torch.load(path, weights_only=False, pickle_module=fbfgs_ref.interop.old_pickles)

Such a pickle names the classes of 0.1's memory, which are gone. As with any pickle, open only a
file that you trust.
"""

import io
import pickle
import sys
from types import SimpleNamespace
from typing import IO, Any

from ..learnt import Learnt, unpacked
from ..runtime.arrays import Array
from ..runtime.host import to_list
from ..settings import Settings

__all__ = ["Unpickler", "load", "loads"]


class Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return _STAND_INS.get((module, name)) or super().find_class(module, name)


def load(file: IO[bytes], **options: Any) -> Any:
    """As `pickle.load`."""
    return Unpickler(file, **options).load()


def loads(data: bytes, /, **options: Any) -> Any:
    """As `pickle.loads`."""
    return load(io.BytesIO(data), **options)


class _OldMemory(Learnt):
    """It takes the fields of 0.1's memory, and becomes today's."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        rule, version = old["rule"], "C" if "D" in old else "B"  # A and B learn alike
        settings = Settings(version, rule.m, reorder=rule.reorder, secant_fit=rule.secant_fit)
        numbers = {name: to_list(old[name]) for name in ("L", "gram", "Sg", "Sy") if name in old}
        vectors = _rows(old["store"]) + ([old["D"], *old["ys"]] if version == "C" else [])
        Learnt.__init__(
            self, settings, unpacked(settings, numbers | {"slots": old["slots"]}, vectors)
        )
        object.__setattr__(self, "__class__", Learnt)


def _rows(store: SimpleNamespace) -> list[Array]:
    """The steps by slot. In a ring, the newest may not have been written to the block yet."""
    if hasattr(store, "rows"):
        return list(store.rows)
    if store._block.writer not in (store._token, store._parent):
        raise pickle.UnpicklingError("a later step had reused this memory before it was pickled")
    slot, newest = store._unwritten or (None, None)
    return [newest if i == slot else store._block.array[i, :] for i in range(store.size)]


_STAND_INS = {
    ("fbfgs_ref.memory", "Memory"): _OldMemory,
    ("fbfgs_ref.version_c", "MemoryC"): _OldMemory,
    ("fbfgs_ref.host", "Rule"): SimpleNamespace,
    ("fbfgs_ref.storage", "Ring"): SimpleNamespace,
    ("fbfgs_ref.storage", "Rows"): SimpleNamespace,
    ("fbfgs_ref.storage", "_Block"): SimpleNamespace,
}


class _Advice:
    """The last of the finders that an import tries. It explains why a module of 0.1 is missing."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> None:
        if any(name == module for module, _ in _STAND_INS):
            raise ModuleNotFoundError(
                f"{name} was a module of fbfgs-ref 0.1. To open a pickle from that release, use "
                f"torch.load(path, weights_only=False, pickle_module={__name__}), or "
                f"{__name__}.load(file)",
                name=name,
            )


def advise_plain_pickle() -> None:
    """Make `pickle` point to this module when it meets a class of 0.1."""
    if _Advice not in sys.meta_path:
        sys.meta_path.append(_Advice)
