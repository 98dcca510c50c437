"""The last few vectors of a sequence as the columns of a matrix, oldest first.

A new column takes the slot of the one that leaves, so that no other is moved.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from .arrays import Array, copy_of, fetch
from .host import Small, xp
from .storage import Ring, Rows, empty_store

_NO_ROWS = Rows()


class Columns:
    """A value, which no method changes."""

    __slots__ = ("capacity", "slots", "store")

    def __init__(
        self, capacity: int, slots: tuple[int, ...] = (), store: Ring | Rows = _NO_ROWS
    ) -> None:
        self.capacity, self.slots, self.store = capacity, slots, store

    @classmethod
    def of(cls, capacity: int, slots: Sequence[int], by_slot: Sequence[Array]) -> "Columns":
        """Columns that are these very vectors. A run needs a `copy`, which has faster storage."""
        return cls(capacity, tuple(slots), Rows(tuple(by_slot)))

    def __len__(self) -> int:
        return len(self.slots)

    def __getitem__(self, index: int) -> Array:
        """One column, which is valid only as long as this matrix is. −1 is the newest."""
        return self.store.row(self.slots[index])

    def __matmul__(self, weights: Small) -> Array:
        return self.store.combine(weights[_permutations(xp, self.slots)[1]])

    @property
    def full(self) -> bool:
        return len(self.slots) == self.capacity

    def products(self, w: Array) -> Small:
        """Each column's inner product with w, on the host."""
        return self.fetch_with((), w)[1][0]

    def fetch_with(
        self, scalars: tuple[Array, ...], *vectors: Array
    ) -> tuple[list[float], list[Small]]:
        """The scalars, and each vector's products with the columns, in one transfer to the host."""
        if not self.slots:
            return fetch(scalars)[0] if scalars else [], [xp.zeros(0) for _ in vectors]
        numbers, by_slot = fetch(scalars, [self.store.dots(w) for w in vectors])
        slots = _permutations(xp, self.slots)[0]
        return numbers, [products[slots] for products in by_slot]

    def pushed(self, vector: Array) -> "Columns":
        """With the vector last, and without the first column if there is no room for both."""
        slots = self.slots
        slots = (*slots[1:], slots[0]) if len(slots) == self.capacity else (*slots, len(slots))
        store = self.store if self.slots else empty_store(vector, self.capacity)
        return Columns(self.capacity, slots, store.with_row(slots[-1], vector))

    def with_first(self, j: int) -> "Columns":
        slots = self.slots
        return Columns(self.capacity, (slots[j], *slots[:j], *slots[j + 1 :]), self.store)

    def by_slot(self) -> list[Array]:
        return [self.store.row(slot) for slot in range(len(self))]

    def copy(self) -> "Columns":
        """The same columns in storage of their own."""
        columns = Columns(self.capacity)
        for vector in self.by_slot():
            columns = columns.pushed(copy_of(vector))
        return Columns(self.capacity, self.slots, columns.store)


@lru_cache(maxsize=128)
def _permutations(xp: Any, slots: tuple[int, ...]) -> tuple[Small, Small]:
    """The slot of each column, and the column in each slot."""
    indices = xp.asarray(slots)
    return indices, xp.argsort(indices)
