"""Twins of the model, each of which rounds in its own way. Their spread is the tolerance.

The model's arrays have one row for each twin. Twin 0 has no error. The others come in pairs with
opposite errors, so that a test which rounding could decide goes both ways among them. The twins
then disagree, and the step is not judged.
"""

import math

import numpy as np

from ..oracles.functions import Matrix, Vector

COUNT = 9
# A twin's errors are this many ε, where a real rounding error is about ε/4.
ERROR = 4
COVERED_TERMS = 64  # That covers sums of up to this many terms.
# A port may be this many times as far from twin 0 as the furthest twin is. A right port is further
# only if all four pairs have errors 250 times smaller than usual, which happens once in 10¹⁰.
MARGIN = 16

_PAIRS = np.random.default_rng(0).standard_normal((COUNT // 2, 1 << 15))
_NOISE = np.vstack([np.zeros(_PAIRS.shape[1]), _PAIRS, -_PAIRS])
_WIDENING = np.array([1, MARGIN, MARGIN, 1, 1, MARGIN, MARGIN, 1, 1])[:, None]


class Twins:
    def __init__(self, eps: float, n: int) -> None:
        # A port may add n terms one by one, and its error then grows as √n.
        self.error, self._used = ERROR * eps * max(1, (n / COVERED_TERMS) ** 0.5), 0

    def noise(self, *shape: int) -> Matrix:
        """Standard normal numbers of this shape for each twin."""
        size = math.prod(shape)
        start = self._used if self._used + size <= _NOISE.shape[1] else self._used % 97
        self._used = start + size
        return _NOISE[:, start : self._used].reshape(COUNT, *shape)

    def rounded(self, values: Matrix, terms: Matrix | float | None = None) -> Matrix:
        """Add rounding errors to `values`. For a sum, `terms` is the total size of its terms."""
        size = values if terms is None else terms
        return values + self.error * size * self.noise(*values.shape[1:])

    def dot(self, u: Matrix, w: Matrix) -> Matrix:
        """uᵀw for each twin, as a column."""
        terms = u * w
        return self.rounded(terms.sum(-1, keepdims=True), np.abs(terms).sum(-1, keepdims=True))

    def times(self, matrix: Matrix, w: Matrix, size_of_w: Matrix | None = None) -> Matrix:
        """matrix·w for each twin. `size_of_w` is larger than |w| if w came from cancellation."""
        size = np.abs(w) if size_of_w is None else size_of_w
        return self.rounded(exact_times(matrix, w), exact_times(np.abs(matrix), size))

    def interval(self, w: Matrix) -> tuple[Vector, Vector]:
        """The least and the greatest value that a right port can have for each entry."""
        room = MARGIN * np.abs(w - w[0]).max(axis=0) + self.error * np.abs(w[0])
        # The twins may differ along just a few directions, and so by chance agree on an entry.
        # So each entry gets at least a quarter of the room that is usual for its size.
        if len(shares := np.sort((room / np.abs(w[0]))[w[0] != 0])):
            room = np.maximum(room, shares[(len(shares) - 1) // 2] / 4 * np.abs(w[0]))
        return w[0] - room, w[0] + room


def widened(values: Matrix) -> Matrix:
    """Multiply the errors of two pairs of twins by the margin, before a test on these values.

    A test that a right port could decide either way then goes both ways among the twins. The
    other twins keep their own values, as they may differ by a free choice and not by rounding.
    """
    return values[0] + _WIDENING * (values - values[0])


def exact_times(matrix: Matrix, w: Matrix) -> Matrix:
    return (matrix @ w[..., None])[..., 0]
