"""The matrix of stored vectors. This is the one layer between the equations and their storage.

Each column lives in a numbered slot. A new column takes the slot of the column that leaves, so no
other column has to move.
"""

from collections.abc import Sequence
from functools import lru_cache
from types import ModuleType

from array_api_compat import is_writeable_array

from .._libraries import Array, library_of, namespace
from .arrays import fetch
from .host import Indices, Small, to_list, xp


class StaleStateError(RuntimeError):
    """A later step has reused this state's storage."""


class Columns:
    """An n×k matrix whose columns are n-vectors, oldest first, with k at most `capacity`.

    No method changes the matrix's value. This class keeps each column as a separate array, which
    suits a library such as JAX, whose arrays cannot be written to. For other libraries, `appended`
    returns the subclass below, whose matrices share one array and write to it.
    """

    __slots__ = ("_vectors", "capacity", "slots")

    def __init__(
        self, capacity: int, slots: tuple[int, ...] = (), by_slot: Sequence[Array] = ()
    ) -> None:
        self.capacity, self.slots, self._vectors = capacity, slots, by_slot

    def __len__(self) -> int:
        return len(self.slots)

    @property
    def full(self) -> bool:
        return len(self.slots) == self.capacity

    def __getitem__(self, index: int) -> Array:
        """One column, where −1 is the newest. It is valid only for as long as this matrix is."""
        return self._in_slot(self.slots[index])

    def __matmul__(self, weights: Small) -> Array:
        """The n-vector that is the sum of the k columns, each times its weight."""
        return self._weighted_sum(weights[_permutations(xp, self.slots)[1]])

    def products(self, w: Array) -> Small:
        """The k inner products of the columns with the n-vector w, on the host."""
        return self.fetch_with((), w)[1][0]

    def fetch_with(
        self, scalars: Sequence[Array], *vectors: Array
    ) -> tuple[list[float], list[Small]]:
        """The scalars as floats, and each vector's `products`, in one transfer to the host."""
        if not self.slots:
            return fetch(scalars)[0] if scalars else [], [xp.zeros(0) for _ in vectors]
        numbers, by_slot = fetch(scalars, [self._dots(w) for w in vectors])
        slots = _permutations(xp, self.slots)[0]
        return numbers, [products[slots] for products in by_slot]

    def appended(self, vector: Array, leaving: int = 0) -> "Columns":
        """A matrix with the vector as its last column. If this one is full, it drops `leaving`."""
        slots, j = self.slots, leaving
        if len(slots) == self.capacity:
            return self._with_newest(vector, (*slots[:j], *slots[j + 1 :], slots[j]))
        return self._with_newest(vector, (*slots, len(slots)))

    def by_slot(self) -> list[Array]:
        """The columns in the order of their slots, which may not be the order of their age."""
        return [self._in_slot(slot) for slot in range(len(self))]

    def copy(self) -> "Columns":
        """The same matrix in storage of its own."""
        columns = Columns(self.capacity)
        for vector in self.by_slot():
            columns = columns.appended(library_of(vector).copy(vector))
        columns.slots = self.slots
        return columns

    def _in_slot(self, slot: int) -> Array:
        return self._vectors[slot]

    def _dots(self, w: Array) -> Array:
        return namespace(w).stack([vector @ w for vector in self._vectors])

    def _weighted_sum(self, weights: Small) -> Array:
        first, *others = map(float, to_list(weights))
        total = first * self._vectors[0]
        for weight, vector in zip(others, self._vectors[1:], strict=True):
            total += weight * vector
        return total

    def _with_newest(self, vector: Array, slots: tuple[int, ...]) -> "Columns":
        if not self.slots and bool(is_writeable_array(vector)):
            return _ColumnsInOneArray(self.capacity, slots, vector, rows=None, last_writer=[None])
        old, slot = self._vectors, slots[-1]
        return Columns(self.capacity, slots, (*old[:slot], vector, *old[slot + 1 :]))


class _ColumnsInOneArray(Columns):
    """Each slot is a row of one m×n array, so a pass over the matrix is a single product.

    A matrix shares that array with the matrices that `appended` makes from it. A new column is
    written to the array only when the new matrix is first used, which is in the next iteration. So
    if an iteration is interrupted, the state that it started from is still intact.
    """

    __slots__ = ("_last_writer", "_parent", "_rows", "_token", "_unwritten")

    def __init__(
        self,
        capacity: int,
        slots: tuple[int, ...],
        newest: Array,
        rows: Array | None,
        last_writer: list[object],
    ) -> None:
        self.capacity, self.slots, self._rows = capacity, slots, rows
        self._unwritten: tuple[int, Array] | None = slots[-1], newest
        # The matrices that share the rows also share this list, which holds the token of the last
        # one that wrote to them. This matrix is valid only while that writer is itself or its
        # parent.
        self._last_writer, self._token, self._parent = last_writer, object(), last_writer[0]

    def _in_slot(self, slot: int) -> Array:
        self._refuse_if_stale()
        if self._unwritten and self._unwritten[0] == slot:
            return self._unwritten[1]
        assert self._rows is not None  # the other columns were written before this matrix was made
        return self._rows[slot, :]

    def _dots(self, w: Array) -> Array:
        return self._rows_in_use() @ w

    def _weighted_sum(self, weights: Small) -> Array:
        rows = self._rows_in_use()
        return library_of(rows).uploaded(weights, like=rows) @ rows

    def _with_newest(self, vector: Array, slots: tuple[int, ...]) -> Columns:
        return _ColumnsInOneArray(self.capacity, slots, vector, self._written(), self._last_writer)

    def _rows_in_use(self) -> Array:
        rows, k = self._written(), len(self.slots)
        return rows if k == self.capacity else rows[:k, :]

    def _written(self) -> Array:
        """The m×n array, with the newest column in it."""
        self._refuse_if_stale()
        if self._unwritten:
            slot, vector = self._unwritten
            self._last_writer[0] = self._token
            if self._rows is None:
                self._rows = library_of(vector).empty_rows(self.capacity, vector)
            self._rows[slot, :] = vector
            self._unwritten = None
        assert self._rows is not None
        return self._rows

    def _refuse_if_stale(self) -> None:
        if self._last_writer[0] not in (self._token, self._parent):
            raise StaleStateError(
                "a later step has reused this state's storage; "
                "to come back to a state, keep state.copy() before stepping on"
            )


@lru_cache(maxsize=128)
def _permutations(xp: ModuleType, slots: tuple[int, ...]) -> tuple[Indices, Indices]:
    """The slot of each column, and the column in each slot."""
    indices = xp.asarray(slots)
    return indices, xp.argsort(indices)
