"""`hess_inv` of `scipy_method`. Importing this module imports SciPy."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._engines.serial.memory import ReusableMemory
from ..._engines.serial.versions import version_for
from ..._runtime.objective import Point
from ...stored import pickled_as


class InverseHessian(LinearOperator):  # type: ignore[misc]  # SciPy ships no types
    """The symmetric positive definite model of version C or L. Before any step it is I."""

    def __init__(self, memory: ReusableMemory, dtype: np.dtype, n: int) -> None:
        super().__init__(dtype, (n, n))
        self.learnt = memory  # pickles of the releases up to 0.3.0 use this attribute's name

    def __reduce__(self) -> tuple[Any, ...]:
        return pickled_as("inverse Hessian", self.learnt, self.dtype, self.shape[0])

    def _matvec(self, w: np.ndarray) -> np.ndarray:
        g = np.array(w, self.dtype).ravel()
        if not self.learnt:
            return g
        # In these versions p = −Hg, which needs no Hessian product, and only g from the point.
        point = Point(g, np.nan, g, np.nan, np.nan, np.nan)
        p = version_for(self.learnt.settings).direction(self.learnt.at(g), lambda w: w, point)
        return np.asarray(-p)

    def _adjoint(self) -> "InverseHessian":
        return self

    def todense(self) -> np.ndarray:
        return np.asarray(self @ np.eye(self.shape[0]))
