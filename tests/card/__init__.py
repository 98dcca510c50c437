"""Two CUDA cards that are emulated on the CPU, under the real CuPy. `nox -s emulated` uses them.

CuPy's own code runs, with its rules for dtypes, indexing and devices, and so does the CUDA C that
it generates. Only the bottom layer is replaced:

    driver.py    CuPy's calls to the CUDA runtime and driver, most of which go to card.cpp
    card.cpp     memory, copies, and launches that run a block's threads in turn
    compiler.py  g++ in place of NVRTC, with cuda.h for the words that CUDA adds to C++
    blas.py      NumPy in place of cuBLAS

There are no streams, warps, atomics or CUB, and grids and blocks have one dimension. Threads never
run at the same time, so a race shows only if it matters in that order. Nothing here can be timed.
To start any Python process on these cards, put the folder `startup` on PYTHONPATH.
"""

import os
import sys


def install() -> None:
    """Put the cards under CuPy. This must come before `import cupy`."""
    if "cupy" in sys.modules:
        raise RuntimeError("the emulated cards must be installed before CuPy is imported")
    os.environ["CUPY_ACCELERATORS"] = ""  # the kernels of CUB are compiled for real cards
    from . import blas, compiler, driver

    driver.install()
    blas.install()
    compiler.install()
