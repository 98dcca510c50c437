"""Connect the port to the suite. Grade it with `--impl cuda_adapter.py:Adapter`."""

from typing import Any

import cupy as cp
from cuda_batch import VERSIONS, CudaBatch


class Adapter:
    """The port is fused, so the suite makes all its runs through `batch`."""

    backends = ("cupy",)
    dtypes = ("float64", "float32")
    extensions = ("L",)
    stages = False

    def batch(self, x0: cp.ndarray, options: Any) -> CudaBatch:
        if options.version not in VERSIONS or options.reorder or options.secant_fit:
            raise NotImplementedError("the port has versions A, B and L, with the plain update")
        return CudaBatch(
            x0, options.version, options.m, options.gtol, options.max_iter, options.max_eval
        )
