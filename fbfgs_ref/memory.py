"""The model of the inverse Hessian, H̃ = S L Sᵀ (the paper's §3.1)."""

from dataclasses import dataclass, field
from typing import Any, Self

from . import host
from .arrays import Array, fetch, namespace
from .storage import Ring, Rows, empty_store


@dataclass(frozen=True, eq=False)
class Memory:
    """The last m rescaled steps s̃ and an m×m matrix. No y is stored.

    The small arrays are ordered oldest step first, as in the paper.
    """

    rule: host.Rule
    store: Ring | Rows = field(default_factory=Rows)  # the paper's S̃ₖ, a step to a row
    slots: tuple[int, ...] = ()  # the row of each step
    L: host.Small = field(default_factory=lambda: host.small([]).reshape(0, 0))  # L̃ₖ₋₁
    gram: host.Small = field(default_factory=lambda: host.small([]).reshape(0, 0))  # SᵀS
    Sg: host.Small = field(default_factory=lambda: host.small([]))  # Sᵀg, for the current g

    def __len__(self) -> int:
        return len(self.slots)

    def step(self, index: int) -> Array:
        """One stored s̃: 0 is the oldest and −1 the newest."""
        return self.store.row(self.slots[index])

    def Hg(self) -> Array:
        """H̃g = S(L(Sᵀg)), for the current g."""
        by_slot = sorted(zip(self.slots, (self.L @ self.Sg).tolist(), strict=True))
        return self.store.combine([weight for _, weight in by_slot])

    def gHg(self) -> float:
        return float(self.Sg @ self.L @ self.Sg)

    def at(self, g: Array) -> Self:
        """The same model, with g as the current gradient."""
        return self.but(Sg=self._inner_products((), (g,))[1][0]) if self else self

    def add(self, s: Array, y: Array, g: Array) -> Self:
        """The model after a step s that changed the current gradient by y, to g.

        s and y may be overwritten.
        """
        (sy, ss, sg), (Ss, Sg) = self._inner_products((s @ y, s @ s, s @ g), (s, g))
        # Sᵀy is the difference of two values of Sᵀg, which saves a pass over S.
        return self._with_pair(s, sy, ss, sg, Ss, Sg - self.Sg, Sg)

    def cleared(self) -> Self:
        return type(self)(self.rule)

    def copy(self) -> Self:
        """The same model in storage of its own."""
        return self.with_rows(self.rows())

    def rows(self) -> list[Array]:
        """The stored steps, in slot order."""
        return [self.store.row(slot) for slot in range(len(self))]

    def with_rows(self, rows: list[Array]) -> Self:
        """This model over new storage that holds copies of `rows`, given in slot order."""
        store: Ring | Rows = Rows()
        for slot, row in enumerate(rows):
            row = namespace(row).astype(row, row.dtype, copy=True)
            store = (store if slot else empty_store(row, self.rule.m)).with_row(slot, row)
        return self.but(store=store)

    def but(self, **changes: Any) -> Self:
        """`dataclasses.replace`, at half the cost."""
        return type(self)(**(vars(self) | changes))

    def _inner_products(
        self, scalars: tuple[Array, ...], vectors: tuple[Array, ...]
    ) -> tuple[list[float], list[host.Small]]:
        """The scalars, and Sᵀw for each w of `vectors`, on the host in one transfer."""
        values = fetch(*scalars, *[self.store.dots(w) for w in vectors if self])
        starts = [len(scalars) + i * len(self) for i in range(len(vectors))]
        by_age = [host.small([values[start + slot] for slot in self.slots]) for start in starts]
        return values[: len(scalars)], by_age

    def _with_pair(
        self,
        s: Array,
        sy: float,
        ss: float,
        sg: float,
        Ss: host.Small,
        Sy: host.Small,
        Sg: host.Small,
    ) -> Self:
        """Store s̃ and update L, given the inner products that the names spell."""
        if not self.rule.accepts(sy, ss):
            return self.but(Sg=Sg)
        c = rescaling(sy)
        s *= c
        gram = host.bordered(self.gram, c * Ss, c * ss * c)
        L, kept = self.rule.update(self.L, c * Sy, gram)

        slots = [self.slots[column] for column in kept.tolist()[:-1]]
        free = min(set(range(len(kept))).difference(slots))
        store = self.store if self else empty_store(s, self.rule.m)
        return self.but(
            store=store.with_row(free, s),
            slots=(*slots, free),
            L=L,
            gram=host.submatrix(gram, kept),
            Sg=host.appended(Sg, c * sg)[kept],
        )


def rescaling(sy: float) -> float:
    """The factor that turns (s, y) into (s̃, ỹ): 1/√|sᵀy|."""
    return abs(sy) ** -0.5 if sy else float("inf")
