import os

import pytest

# Before NumPy is imported: BLAS threads in parallel test processes only fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

PRODUCTS_A_STEP = {"A": 4, "B": 2, "C": 0, "L": 0, "auto": 0}  # Hessian products, in each version


@pytest.fixture(params=["numpy", "torch", "jax", "strict"])
def backend(request):
    from fbfgs_ref import _backends as backends

    return backends.load(request.param)


@pytest.fixture(params=PRODUCTS_A_STEP)
def version(request):
    return request.param
