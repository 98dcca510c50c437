"""A memory as plain numbers and vectors, for saved states and torch's `state_dict`.

The rows keep their slots, so that sums are taken in the same order and a run resumes bit for bit.
"""

from typing import Any

from .. import host
from ..arrays import Array
from ..memory import Memory
from ..version_c import MemoryC


def pack(memory: Memory) -> tuple[dict[str, list], list[Array]]:
    """The small arrays as lists, and the n-vectors: S by slot, then version C's D and ỹ."""
    numbers = {name: getattr(memory, name).tolist() for name in _small_arrays(memory)}
    vectors = memory.rows()
    if memory and isinstance(memory, MemoryC):
        vectors += [memory.D, *memory.ys]
    return {"slots": list(memory.slots), **numbers}, vectors


def unpack(empty: Memory, numbers: dict[str, list], vectors: list[Array]) -> Memory:
    """The memory that was packed, given an empty one with the same settings."""
    if not (k := len(numbers["slots"])):
        return empty
    fields: dict[str, Any] = {name: host.small(numbers[name]) for name in _small_arrays(empty)}
    extra = 1 + min(2, k) if isinstance(empty, MemoryC) else 0
    if (
        sorted(numbers["slots"]) != list(range(min(k, empty.rule.m)))
        or len(vectors) != k + extra
        or any(set(array.shape) != {k} for array in fields.values())
    ):
        raise ValueError("the parts of the stored memory do not fit together")
    if extra:
        fields |= {"D": vectors[k], "ys": tuple(vectors[k + 1 :])}
    return empty.but(slots=tuple(numbers["slots"]), **fields).with_rows(vectors[:k])


def _small_arrays(memory: Memory) -> tuple[str, ...]:
    return ("L", "gram", "Sg", "Sy") if isinstance(memory, MemoryC) else ("L", "gram", "Sg")
