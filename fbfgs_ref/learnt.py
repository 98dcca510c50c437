"""A version's memory as users hold it: to hand on to another run, to copy and to store."""

from dataclasses import dataclass
from typing import Any

from .extensions.version_c import MemoryC
from .extensions.version_l import MemoryL
from .method.update import Memory
from .runtime.arrays import Array
from .runtime.columns import Columns
from .runtime.host import Small, to_list, xp
from .runtime.inputs import alike, describe
from .runtime.steps import Steps
from .settings import Settings
from .versions import version_for


@dataclass(frozen=True, eq=False)
class Learnt:
    settings: Settings
    memory: Any
    in_place: bool = False  # whether a run that starts from it may write over its storage

    def __len__(self) -> int:
        return len(self.memory.S)

    def step(self, index: int) -> Array:
        """One stored s̃: 0 is the oldest and −1 the newest."""
        return self._columns[index]

    @property
    def _columns(self) -> Columns:
        return self.memory.S if isinstance(self.memory, MemoryL) else self.memory.S.columns

    def require_use_in(self, settings: Settings, x: Array) -> None:
        if _kind(self.settings) != _kind(settings) or not alike(self.step(0), x):
            raise ValueError(
                "memory must come from a run with the same version, m and update options, "
                f"on vectors like x0's: {describe(self.step(0))} against {describe(x)}"
            )

    def at(self, g: Array) -> Any:
        """The memory, for a run whose gradient is now g."""
        if isinstance(self.memory, MemoryL):
            return self.memory._replace(Sg=self.memory.S.products(g))
        return self.memory._replace(S=self.memory.S.at(g))

    def for_a_run(self) -> "Learnt":
        """The memory in storage that a run may write over, which is a copy unless it is so now."""
        return self if self.in_place else Learnt(self.settings, self.copied(), in_place=True)

    def copied(self) -> Any:
        """The memory, in storage of its own."""
        parts = self.memory._asdict().items()
        stored = {name: part.copy() for name, part in parts if isinstance(part, Steps | Columns)}
        return self.memory._replace(**stored)

    def packed(self) -> tuple[dict[str, list], list[Array]]:
        """The small arrays as lists, and the n-vectors: S by slot, then any D and ỹ.

        The steps keep their slots, so that sums are taken in the same order after `unpacked`, and
        a run resumes bit for bit.
        """
        memory, vectors = self.memory, self._columns.by_slot()
        if self and isinstance(memory, MemoryC):
            vectors += [memory.D, *memory.ys]
        elif self and isinstance(memory, MemoryL):
            vectors += [memory.D, *memory.Y.by_slot()]
        numbers = {name: to_list(array) for name, array in _small_arrays(memory).items()}
        if self.settings.version == "auto":
            numbers["choice"] = [memory.scalar, memory.score]
        return {"slots": list(self._columns.slots), **numbers}, vectors


def unpacked(
    settings: Settings, numbers: dict[str, list], vectors: list[Array], g: Array = None
) -> Any:
    """The memory that was packed. Without g, the gradient that it was at, it needs `at`.

    The vectors are neither read nor copied, as `torch.load` may fill them in only later.
    """
    empty = version_for(settings).empty
    if not (k := len(slots := numbers["slots"])) and not vectors:
        return empty
    small = {name: xp.asarray(numbers[name]) for name in _small_arrays(empty)}
    if (
        sorted(slots) != list(range(min(k, settings.m)))
        or len(vectors) != k + {MemoryC: 1 + min(2, k), MemoryL: 1 + k}.get(type(empty), 0)
        or any(set(array.shape) != {k} for array in small.values())
    ):
        raise ValueError("the parts of the stored memory do not fit together")
    columns, ys = Columns.of(settings.m, slots, vectors[:k]), tuple(vectors[k + 1 :])
    if isinstance(empty, MemoryL):
        if settings.version == "auto":
            scalar, score = numbers["choice"]
            small |= {"scalar": scalar and float(scalar), "score": float(score)}
        return MemoryL(columns, Columns.of(settings.m, slots, ys), vectors[k], **small)
    S = Steps(columns, small.pop("gram"), g, small.pop("Sg"))
    if isinstance(empty, MemoryC):
        return MemoryC(S, D=vectors[k], ys=ys, **small)
    return Memory(S, **small)


def _small_arrays(memory: Any) -> dict[str, Small]:
    if isinstance(memory, MemoryL):
        return {"U_inverse": memory.U_inverse, "Sy": memory.Sy, "Sg": memory.Sg}
    papers = {"L": memory.L, "gram": memory.S.gram, "Sg": memory.S.Sg}
    return papers | {"Sy": memory.Sy} if isinstance(memory, MemoryC) else papers


def _kind(settings: Settings) -> tuple:
    """Versions A and B learn alike."""
    return settings.version.replace("A", "B"), settings.m, settings.reorder, settings.secant_fit
