"""A batch of Fast-BFGS runs on a GPU. This file allocates the state, and tell.cu does the rest.

It has run only on an emulated card, and never on a real one.
"""

import re
from functools import cache
from pathlib import Path
from typing import Any

import cupy as cp
import numpy as np

# member.cuh lists the versions and the statuses in the same order.
VERSIONS = ("A", "B", "L")
STATUSES = (
    "RUNNING",
    "CONVERGED",
    "MAX_ITER",
    "MAX_EVAL",
    "NOT_FINITE",
    "SEARCH_FAILED",
    "STALLED",
)
C_TYPES = {"float32": "float", "float64": "double"}
NO_LIMIT = 2**63 - 1


def _read(name: str) -> str:
    """A source file with its headers pasted in, so that the compiler needs no include path."""
    text = Path(__file__).with_name(name).read_text(encoding="utf-8")
    return re.sub(r'^#include "(.+)"$', lambda line: _read(line[1]), text, flags=re.MULTILINE)


@cache
def _kernel(real: str, threads: int) -> cp.RawKernel:
    """Only these two are compiled in, so another m, version or limit needs no new kernel."""
    source = f"typedef {real} real;\n#define THREADS {threads}\n{_read('tell.cu')}"
    return cp.RawKernel(source, "tell")


def _block_size(n: int) -> int:
    """A thread gets at least four entries, as a sum's barriers cost more than a few additions."""
    return next((threads for threads in (256, 32, 4) if n >= 4 * threads), 1)


class CudaBatch:
    """One run from each row of x0, on x0's device and in its dtype (ARR-1)."""

    def __init__(
        self,
        x0: cp.ndarray,
        version: str = "B",
        m: int = 8,
        gtol: float = 1e-5,
        max_iter: int = 15_000,
        max_eval: int | None = None,
    ) -> None:
        if not isinstance(x0, cp.ndarray) or x0.dtype.name not in C_TYPES:
            raise TypeError("x0 must be a CuPy array of float32 or float64")
        if x0.ndim != 2 or x0.size == 0:
            raise ValueError(f"x0 must have a row for each member, but its shape is {x0.shape}")
        if version not in VERSIONS:
            raise ValueError(f"version must be one of {VERSIONS}, got {version!r}")
        if max_eval is None:
            max_eval = NO_LIMIT
        if m < 1 or max_eval < 1:
            raise ValueError("m and max_eval must be at least 1")

        members, n = x0.shape
        with x0.device:
            # These shapes must agree with `Scalars` in member.cuh, and with `locate` in tell.cu.
            self._scalars = cp.zeros((members, 21), np.int64)
            vectors = cp.zeros((10, members, n), x0.dtype)
            rings = cp.empty((members, 2 * m if version == "L" else m, n), x0.dtype)
            small = cp.empty((members, 4 * m + 3, m), np.float64)
            vectors[:2] = x0  # The kernel works on copies, so x0 is never written to (ARR-3).
        self._asked, self._x, self._g = vectors[:3]
        self._threads = _block_size(n)
        self._kernel = _kernel(C_TYPES[x0.dtype.name], self._threads)
        # RawKernel does not check its arguments, so each number is given the kernel's own type.
        self._arguments = (
            *(self._scalars, vectors, rings, small),
            *(np.int64(n), np.int64(m), np.int64(VERSIONS.index(version))),
            *(np.float64(gtol), np.int64(max_iter), np.int64(max_eval)),
        )

    def ask(self) -> cp.ndarray:
        """The points at which to evaluate. Do not write to them. The next `tell` replaces them."""
        return self._asked

    def tell(self, f: cp.ndarray, g: cp.ndarray) -> None:
        """Take one round in one launch. The host reads nothing back, so it does not wait."""
        x = self._x
        with x.device:
            # These copy only an array that the kernel could not read as it is.
            f, g = cp.asarray(f, x.dtype, order="C"), cp.asarray(g, x.dtype, order="C")
            if (f.shape, g.shape) != (x.shape[:1], x.shape):
                raise ValueError(f"f and g must have the shapes {x.shape[:1]} and {x.shape}")
            self._kernel((len(x),), (self._threads,), (f, g, *self._arguments))

    def done(self) -> bool:
        """Whether every member has ended. This waits for the card, so ask only now and then."""
        with self._x.device:
            return bool(self._scalars[:, 0].get().all())

    def result(self) -> dict[str, Any]:
        """A copy of each member's result so far. x and jac stay on the device (ARR-2)."""
        with self._x.device:
            status, nit, nfev, f = self._scalars[:, :4].get().T
            return {
                "x": self._x.copy(),
                "fun": f.view(np.float64).astype(self._x.dtype),
                "jac": self._g.copy(),
                "status": [STATUSES[code] for code in status],
                "nit": nit,
                "nfev": nfev,
            }
