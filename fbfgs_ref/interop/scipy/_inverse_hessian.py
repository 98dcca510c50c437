"""`hess_inv` of `scipy_method`. Importing this module imports SciPy."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._memory import ReusableMemory
from ..._runtime.arrays import copy_of
from ..._runtime.objective import Point
from ..._versions import version_for


class InverseHessian(LinearOperator):  # type: ignore[misc]  # SciPy ships no types
    """The symmetric positive definite model of version C or L. Before any step it is I."""

    def __init__(self, memory: ReusableMemory, x: np.ndarray) -> None:
        super().__init__(x.dtype, (len(x), len(x)))
        self.learnt = memory  # existing pickles use this attribute's name, so it must stay

    def _matvec(self, w: np.ndarray) -> np.ndarray:
        g = np.array(w, self.dtype).ravel()
        if not self.learnt:
            return g
        # In these versions p = −Hg, which needs no Hessian product, and only g from the point.
        point = Point(g, np.nan, g, np.nan, np.nan, np.nan)
        p = version_for(self.learnt.settings).direction(self.learnt.at(g), copy_of, point)
        return np.asarray(-p)

    def _adjoint(self) -> "InverseHessian":
        return self

    def todense(self) -> np.ndarray:
        return np.asarray(self @ np.eye(self.shape[0]))
