import os

import pytest

# Before NumPy is imported: BLAS threads in parallel test processes only fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(params=["numpy", "torch", "jax", "strict"])
def backend(request):
    from fbfgs_ref import _backends as backends

    return backends.load(request.param)


@pytest.fixture(params=["A", "B", "C", "L", "auto"])
def version(request):
    return request.param
