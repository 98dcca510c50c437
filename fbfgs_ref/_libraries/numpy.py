"""NumPy, whose values are free to read, and whose calls cost more than a short vector's work."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .array_types import Array
from .standard import Standard

PIECE = 2**14  # entries in a piece of a long vector. A few pieces fit in one core's cache
LEAST_TO_SPLIT = 8 * PIECE


class NumPy(Standard):
    writes_by_index = True

    def same_device(self, a: Array, b: Array) -> bool:
        return True

    def is_on_the_host(self, x: Array) -> bool:
        return True

    def keeps_subnormals(self, x: Array) -> bool:
        return sys.float_info.min / 2 > 0  # another library may have told the CPU to flush them

    def copy(self, x: Any) -> Any:
        return x.copy()

    def taken_in(self, x: Any) -> Any:
        return np.asarray(x, order="C")  # it converts subclasses and scalars too

    def to_numpy(self, x: Any) -> np.ndarray:
        return np.array(x)

    def uploaded(self, values: Any, like: Any) -> Any:
        return np.asarray(values, like.dtype)

    def empty_rows(self, count: int, vector: Any) -> Any:
        return np.empty((count, len(vector)), vector.dtype)

    def pieces(self, w: Any) -> Sequence[slice]:
        if len(w) < LEAST_TO_SPLIT:
            return ()
        return [slice(start, start + PIECE) for start in range(0, len(w), PIECE)]

    def dot(self, u: Any, w: Any) -> Any:
        return np.vecdot(u, w)

    def batch_last(self, M: Any) -> Any:
        return np.ascontiguousarray(super().batch_last(M))

    def is_known_empty(self, mask: Any) -> bool:
        return not mask.any()


LIBRARY = NumPy("numpy", np)  # NumPy follows the standard, so it needs no wrapper
