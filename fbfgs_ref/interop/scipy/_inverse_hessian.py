"""`hess_inv` of `scipy_method`. Importing this module imports SciPy."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._memory import ReusableMemory
from ..._runtime.objective import Point
from ..._versions import version_for


class InverseHessian(LinearOperator):
    """The symmetric positive definite model of version C or L. Before any step it is I."""

    def __init__(self, memory: ReusableMemory, x: np.ndarray) -> None:
        super().__init__(x.dtype, (len(x), len(x)))
        self.learnt = memory  # pickles hold it under this name

    def _matvec(self, w: np.ndarray) -> np.ndarray:
        g = np.array(w, self.dtype).ravel()
        if not self.learnt:
            return g
        point = Point(g, np.nan, g, np.nan, np.nan, np.nan)  # these versions need g alone
        return -version_for(self.learnt.settings).direction(self.learnt.at(g), np.copy, point)

    def _adjoint(self) -> "InverseHessian":
        return self

    def todense(self) -> np.ndarray:
        return self @ np.eye(self.shape[0])
