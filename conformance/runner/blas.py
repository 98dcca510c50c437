"""The threads of the linear algebra libraries, and their names for the report."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

_SETTINGS = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "GOTO", "MKL", "BLIS")]
_FACTS = ("internal_api", "version", "architecture", "num_threads")


def one_thread() -> AbstractContextManager[object]:
    """Limit the libraries that are loaded, unless the user has chosen a number of threads.

    The suite's matrices are small, and on a busy machine threads spend most of their time waiting.
    """
    return nullcontext() if any(map(os.environ.get, _SETTINGS)) else threadpool_limits(1)


def describe() -> dict[str, Any]:
    """The BLAS that NumPy was built with, and each one that is loaded and can be asked."""
    built = np.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    loaded = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {
        "numpy": f"{built.get('name', 'unknown')} {built.get('version', '')}".strip(),
        "loaded": [{fact: pool.get(fact) for fact in _FACTS} for pool in loaded],
    }
