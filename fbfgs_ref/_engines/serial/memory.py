"""A version's memory outside a run: to hand it to another run, to copy it, or to store it."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from ..._extensions.version_c import MemoryC
from ..._extensions.version_l import MemoryL
from ..._front.errors import describe
from ..._front.settings import Settings
from ..._libraries import Array, library_of
from ..._runtime.columns import Columns
from ..._runtime.host import to_list, xp
from ...method.update import Memory
from ...stored import pickled_as
from .versions import version_for

VersionMemory: TypeAlias = Memory | MemoryC | MemoryL
Numbers: TypeAlias = dict[str, list[Any]]  # the small arrays of a memory, as JSON can hold them

# The fields of each memory that are small arrays. Saved states use the same names.
_SMALL_ARRAYS = {
    Memory: ("L", "gram", "Sg"),
    MemoryC: ("L", "gram", "Sg", "Sy"),
    MemoryL: ("U_inverse", "Sy", "Sg"),
}


@dataclass(frozen=True, eq=False)
class ReusableMemory:
    """A memory, and the settings of the run that built it. `State.memory` is one of these."""

    settings: Settings
    memory: VersionMemory
    in_place: bool = False  # whether a run that starts from it may overwrite its storage

    def __len__(self) -> int:
        return len(self.memory.S)

    def require_compatible(self, settings: Settings, x: Array) -> None:
        """Raise ValueError unless a run from x with these settings can use this memory."""
        ours, theirs, oldest = _kind(self.settings), _kind(settings), self.memory.S[0]
        rule = "memory must come from a run with the same version, m and update options"
        if differences := [name for name in ours if ours[name] != theirs[name]]:
            raise ValueError(f"{rule}, but it differs in {' and '.join(differences)}")
        is_alike = library_of(oldest) is library_of(x) and library_of(x).same_device(oldest, x)
        if not (is_alike and (oldest.shape, oldest.dtype) == (x.shape, x.dtype)):
            both = f"{describe(oldest)} against {describe(x)}"
            raise ValueError(f"{rule}, on vectors like x0's: {both}")

    def at(self, g: Array) -> VersionMemory:
        """The memory with Sᵀg recomputed, for a run whose current gradient is g."""
        return self.memory._replace(Sg=self.memory.S.products(g))

    def writable(self) -> "ReusableMemory":
        """The memory in storage that a run may overwrite. It is copied only if it has to be."""
        return self if self.in_place else ReusableMemory(self.settings, self.copied(), True)

    def copied(self) -> VersionMemory:
        """The memory, in storage of its own."""
        fields = self.memory._asdict().items()
        copies: dict[str, Any] = {
            name: field.copy() for name, field in fields if isinstance(field, Columns)
        }
        return self.memory._replace(**copies)

    def packed(self) -> tuple[Numbers, list[Array]]:
        """The small arrays as lists, and the n-vectors: first S, and then any D and ỹ.

        The columns keep their slots. Sums are therefore taken in the same order after `unpacked`,
        and a run resumes bit for bit.
        """
        memory, vectors = self.memory, self.memory.S.by_slot()
        numbers = {name: to_list(getattr(memory, name)) for name in _SMALL_ARRAYS[type(memory)]}
        if not isinstance(memory, Memory) and memory.D is not None:
            vectors += [
                memory.D,
                *(memory.ys if isinstance(memory, MemoryC) else memory.Y.by_slot()),
            ]
        if isinstance(memory, MemoryL) and self.settings.version == "auto":
            numbers["choice"] = [memory.scalar, memory.score]
        return {"slots": list(memory.S.slots), **numbers}, vectors

    def __reduce__(self) -> tuple[Any, ...]:
        return pickled_as("memory", self.settings.stored(), *self.packed())


def unpacked(settings: Settings, numbers: Numbers, vectors: list[Array]) -> ReusableMemory:
    """Rebuild a memory from the result of `packed`.

    The vectors are neither read nor copied, because `torch.load` may fill them in only later.
    """
    empty, slots = version_for(settings).empty, tuple(numbers["slots"])
    if not (k := len(slots)) and not vectors:
        return ReusableMemory(settings, empty)
    fields: dict[str, Any] = {
        name: xp.asarray(numbers[name]) for name in _SMALL_ARRAYS[type(empty)]
    }
    if (
        sorted(slots) != list(range(min(k, settings.m)))
        or len(vectors) != k + {MemoryC: 1 + min(2, k), MemoryL: 1 + k}.get(type(empty), 0)
        or any(set(array.shape) != {k} for array in fields.values())
    ):
        raise ValueError("the parts of the stored memory do not fit together")
    fields["S"], ys = Columns(settings.m, slots, vectors[:k]), tuple(vectors[k + 1 :])
    if isinstance(empty, MemoryC):
        fields |= {"D": vectors[k], "ys": ys}
    elif isinstance(empty, MemoryL):
        fields |= {"D": vectors[k], "Y": Columns(settings.m, slots, ys)}
    if settings.version == "auto":
        scalar, score = numbers["choice"]
        fields |= {"scalar": scalar and float(scalar), "score": float(score)}
    return ReusableMemory(settings, empty._replace(**fields))


def unpickled(settings: dict[str, Any], numbers: Numbers, vectors: list[Array]) -> ReusableMemory:
    return unpacked(Settings(**settings), numbers, vectors)


def _kind(settings: Settings) -> dict[str, object]:
    """The settings that two runs must share to exchange a memory."""
    # Versions A and B build the same memory, so they count as one.
    version = "B" if settings.version == "A" else settings.version
    options = {"m": settings.m, "reorder": settings.reorder, "secant_fit": settings.secant_fit}
    return {"version": version, **options}
