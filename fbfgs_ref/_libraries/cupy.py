"""CuPy, which computes on the current GPU, wherever the operands are."""

from typing import Any

import cupy
import numpy as np
from array_api_compat import cupy as xp

from .standard import NO_CONTEXT, Context, Standard


class CuPy(Standard):
    writes_by_index = True

    def computing_on(self, x: Any) -> Any:
        return x.device

    def quiet(self) -> Context:
        return NO_CONTEXT

    def taken_in(self, x: Any) -> Any:
        return x if x.flags.c_contiguous else cupy.ascontiguousarray(x)

    def to_numpy(self, x: Any) -> np.ndarray:
        return np.array(x.get())


LIBRARY = CuPy("cupy", xp)
