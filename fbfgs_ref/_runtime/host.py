"""The m×m algebra, which runs on the host in float64. No n-vector comes here.

These matrices are too small to gain from a GPU. The host also gives one behaviour everywhere,
whereas array libraries disagree on what `solve` does with a singular matrix.
"""

from functools import lru_cache
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._libraries import Array

xp = np  # any array API namespace on the CPU will do, if its default dtype is float64
Small: TypeAlias = NDArray[np.float64]  # a vector or a matrix with at most m + 1 rows and columns
Indices: TypeAlias = NDArray[np.intp]


def to_list(values: Array) -> list[Any]:
    """The entries as Python's floats, in lists that are nested as the array's axes are."""
    return list(np.from_dlpack(values, device="cpu").tolist())  # type: ignore[arg-type]


@lru_cache(maxsize=4)
def _identity(xp: ModuleType, size: int) -> Small:
    matrix: Small = xp.eye(size)
    return matrix


def identity(size: int) -> Small:
    """The identity matrix. All callers share it, so none may write to it."""
    return _identity(xp, size)


def appended(values: Small, last: float) -> Small:
    longer = xp.empty(values.shape[0] + 1)
    longer[:-1] = values
    longer[-1] = last
    return longer


def bordered(matrix: Small, row: Small | float, column: Small, corner: float) -> Small:
    """The k×k matrix, extended to (k + 1)×(k + 1) by a last row, a last column and their corner."""
    size = matrix.shape[0] + 1
    grown = xp.empty((size, size))
    grown[:-1, :-1] = matrix
    grown[-1, :-1] = row
    grown[:-1, -1] = column
    grown[-1, -1] = corner
    return grown


def quiet() -> np.errstate:
    """Silence NumPy's overflow warnings: the solver tests its own results for finiteness."""
    return np.errstate(all="ignore")
