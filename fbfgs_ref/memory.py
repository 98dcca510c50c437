"""The model of the inverse Hessian, H̃ = S L Sᵀ (the paper's §3.1)."""

from dataclasses import dataclass, field, replace
from typing import Self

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
        weights = dict(zip(self.slots, (self.L @ self.Sg).tolist(), strict=True))
        return self.store.combine([weights[slot] for slot in range(len(self))])

    def gHg(self) -> float:
        return float(self.Sg @ self.L @ self.Sg)

    def at(self, g: Array) -> Self:
        """The same model, with g as the current gradient."""
        return replace(self, Sg=fetch(self.store.dots(g)).take(self.slots)) if self else self

    def add(self, s: Array, y: Array, g: Array) -> Self:
        """The model after a step s that changed the current gradient by y, to g.

        s and y may be overwritten.
        """
        (sy, ss, sg), (Ss, Sg) = self._inner_products(s, (y, s, g), (s, g))
        # Sᵀy is the difference of two values of Sᵀg, which saves a pass over S.
        return self._with_pair(s, sy, ss, sg, Ss, Sg - self.Sg, Sg)

    def cleared(self) -> Self:
        return type(self)(self.rule)

    def copy(self) -> Self:
        """The same model in storage of its own."""
        return self.with_rows([self.store.row(slot) for slot in range(len(self))])

    def with_rows(self, rows: list[Array]) -> Self:
        """This model over new storage that holds copies of `rows`, given in slot order."""
        store: Ring | Rows = Rows()
        for slot, row in enumerate(rows):
            row = namespace(row).astype(row, row.dtype, copy=True)
            store = (store if slot else empty_store(row, self.rule.m)).with_row(slot, row)
        return replace(self, store=store)

    def _inner_products(
        self, s: Array, with_s: tuple[Array, ...], with_S: tuple[Array, ...]
    ) -> tuple[list[float], host.Small]:
        """sᵀw for each w of `with_s`, and Sᵀw for each of `with_S`, in one transfer."""
        passes = [self.store.dots(w) for w in with_S if self]
        values = fetch(*[s @ w for w in with_s], *passes)
        by_slot = values[len(with_s) :].reshape(len(with_S), len(self))
        return values[: len(with_s)].tolist(), by_slot[:, list(self.slots)]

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
            return replace(self, Sg=Sg)
        c = rescaling(sy)
        s *= c
        gram = host.bordered(self.gram, host.appended(c * Ss, c * ss * c))
        L, kept = self.rule.update(self.L, c * Sy, gram)

        slots = [self.slots[column] for column in kept[:-1]]
        free = min(set(range(len(kept))).difference(slots))
        store = self.store if self else empty_store(s, self.rule.m)
        return replace(
            self,
            store=store.with_row(free, s),
            slots=(*slots, free),
            L=L,
            gram=host.submatrix(gram, kept),
            Sg=host.appended(Sg, c * sg).take(kept),
        )


def rescaling(sy: float) -> float:
    """The factor that turns (s, y) into (s̃, ỹ): 1/√|sᵀy|."""
    return abs(sy) ** -0.5 if sy else float("inf")
