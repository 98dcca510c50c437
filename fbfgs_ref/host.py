"""The m×m algebra of the update, done on the host in float64. No n-vector comes here.

It is too small to gain from a device, and array libraries disagree on what a singular `solve` does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Small = NDArray[np.float64]
Columns = NDArray[np.intp]


def small(values: Sequence) -> Small:
    return np.array(values, dtype=np.float64)


def from_dlpack(values: Any) -> list[float]:
    return np.from_dlpack(values, device="cpu").tolist()


def quiet() -> np.errstate:
    """Silence NumPy's overflow warnings: the solver tests its own results for finiteness."""
    return np.errstate(all="ignore")


def unquieted(function: Callable) -> Callable:
    """A user's function, wrapped to keep the user's warning settings inside `quiet`."""
    settings: dict[str, Any] = dict(np.geterr())
    return np.errstate(**settings)(lambda *args: function(*args))


def bordered(gram: Small, row: Small, corner: float) -> Small:
    """The Gram matrix with one more vector, given its inner products with the rest and itself."""
    grown = np.empty((len(row) + 1, len(row) + 1))
    grown[:-1, :-1] = gram
    grown[-1, :-1] = grown[:-1, -1] = row
    grown[-1, -1] = corner
    return grown


def appended(values: Small, last: float) -> Small:
    return np.array([*values.tolist(), last])


def submatrix(matrix: Small, indices: Columns) -> Small:
    return matrix.take(indices, 0).take(indices, 1)


@dataclass(frozen=True)
class Rule:
    """How a pair changes L: the paper's L̃ₖ = Tₖ L̃ₖ₋₁ Tₖᵀ + eeᵀ."""

    m: int
    reorder: bool = False  # §3.2: drop a vector that the others span, not the oldest
    secant_fit: bool = False  # constrain t so that H̃y = s
    eps: float = 2.0**-52  # the precision in which inner products were computed
    discount: float = 1.0  # version C's ρ, which weighs down the earlier pairs

    def accepts(self, sy: float, ss: float) -> bool:
        """Whether a pair keeps H̃ positive semidefinite and finite."""
        return sy > 0 and 0 < ss / sy < np.inf

    def update(self, L: Small, b: Small, gram: Small) -> tuple[Small, Columns]:
        """The new L, and which columns of [S, s̃] make up the new S.

        b is Sᵀỹ over the old S, and `gram` is the Gram matrix of [S, s̃].
        """
        k = len(b)
        kept = np.arange(k + 1)
        T = np.eye(k + 1, k)  # (I − s̃ỹᵀ)S = [S, s̃]·T
        T[k] = -b
        if k == self.m:
            dropped = self.redundant(gram) if self.reorder else 0
            kept = kept[kept != dropped]
            # The dropped vector is replaced by its fit S_new·t.
            T = T.take(kept, 0)
            T[:, dropped] += self.fit(gram, b, kept, dropped)
        L = T @ L @ T.T
        L = (L + L.T) * (self.discount / 2)  # rounding must not break the symmetry
        L[-1, -1] += 1.0
        return L, kept

    def fit(self, gram: Small, b: Small, kept: Columns, dropped: int) -> Small:
        """t = argmin ‖S_new·t − s̃_dropped‖₂, from the normal equations."""
        # Steps differ in length by many orders and are often parallel, so the matrix is scaled to
        # a unit diagonal and given a ridge above its rounding errors.
        scale = gram.diagonal() ** -0.5
        cosines = gram * scale * scale[:, None]
        normal = submatrix(cosines, kept)
        normal.flat[:: self.m + 1] += max(1e-12, 10 * self.eps)
        t = np.linalg.solve(normal, cosines[dropped][kept])
        if self.secant_fit:
            Sy = appended(b, 1.0) * scale  # [S, s̃]ᵀỹ
            z = np.linalg.solve(normal, Sy[kept])
            t += z * (Sy[dropped] - Sy[kept] @ t) / (Sy[kept] @ z)
        return t * (scale[kept] / scale[dropped])

    def redundant(self, gram: Small) -> int:
        """The old column of [S, s̃] that the others span best (§3.2)."""
        scale = gram.diagonal() ** -0.5
        # The Gram matrix's first eigenvector is the last right singular vector of the columns.
        c = np.linalg.eigh(gram * scale * scale[:, None]).eigenvectors[:, 0]
        return int(np.argmax(np.abs(c[:-1])))
