"""Orders in which a device may add up a product or a sum. All of them are equally valid."""

from dataclasses import dataclass
from functools import cache

import numpy as np

KINDS = ("blocked", "pairwise", "strided", "seeded")
_SEEDED_LANES = 64


@dataclass(frozen=True)
class Order:
    """An order of addition. With w for `number`, the kinds are these:

    blocked    runs of w terms are summed, and their sums are added one after another
    pairwise   runs of w terms are summed, and their sums are added in a tree
    strided    w lanes each take every w-th term, and the lanes are added in a tree
    seeded     the lanes are added in an order drawn from the seed w, like atomic additions
    """

    kind: str
    number: int

    @classmethod
    def named(cls, text: str) -> "Order":
        kind, _, number = text.partition("-")
        if kind not in KINDS or not number.isdecimal() or int(number) < 1:
            raise ValueError(f"an order is {', '.join(KINDS)} and a number, such as strided-32")
        return cls(kind, int(number))

    def __str__(self) -> str:
        return f"{self.kind}-{self.number}"

    def dots(self, rows: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Each row's inner product with w."""
        sums = self._partial_sums(rows, w)
        if self.kind in ("pairwise", "strided"):
            return _added_in_a_tree(sums)
        if self.kind == "seeded":
            sums = sums[:, _arrival_order(self.number, sums.shape[1])]
        return np.add.accumulate(sums, axis=1)[:, -1]

    def _partial_sums(self, rows: np.ndarray, w: np.ndarray) -> np.ndarray:
        width = _SEEDED_LANES if self.kind == "seeded" else self.number
        if len(w) <= width:
            return np.asarray(rows * w)
        whole = len(w) - len(w) % width
        grid = rows[:, :whole].reshape(len(rows), -1, width), w[:whole].reshape(-1, width)
        rest = rows[:, whole:] * w[whole:]
        if self.kind in ("blocked", "pairwise"):
            runs = np.einsum("rkw,kw->rk", *grid)
            return np.concatenate([runs, rest.sum(axis=1, keepdims=True)], axis=1)
        lanes: np.ndarray = np.einsum("rkw,kw->rw", *grid)
        lanes[:, : rest.shape[1]] += rest
        return lanes


def _added_in_a_tree(sums: np.ndarray) -> np.ndarray:
    count = sums.shape[1]
    while count > 1:
        half = (count + 1) // 2
        sums[:, : count - half] += sums[:, half:count]
        count = half
    return sums[:, 0]


@cache
def _arrival_order(seed: int, count: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(count)
