"""NumPy in place of cuBLAS, of which the solver needs only products of matrices."""

import ctypes
import sys
from ctypes import c_int, c_ssize_t, py_object
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from . import driver

_MODULE = "cupy_backends.cuda.libs.cublas"
_DTYPES = {0: np.dtype(np.float32), 1: np.dtype(np.float64)}  # by their `cudaDataType`
# The constants of cublas_api.h that CuPy's products read.
_CONSTANTS = {"COMPUTE_32F": 68, "COMPUTE_32F_PEDANTIC": 69, "COMPUTE_32F_FAST_TF32": 77}
_CONSTANTS |= {"COMPUTE_64F": 70, "COMPUTE_64F_PEDANTIC": 71}
_CONSTANTS |= {"GEMM_DEFAULT": -1, "GEMM_DEFAULT_TENSOR_OP": 99}


def install() -> None:
    cublas: Any
    try:
        cublas = import_module(_MODULE)
    except ImportError:  # CuPy 13's module is linked to the real library
        cublas = sys.modules[_MODULE] = ModuleType(_MODULE)
        vars(cublas).update({f"CUBLAS_{name}": value for name, value in _CONSTANTS.items()})
        cublas.__pyx_capi__ = {}
        vars(import_module("cupy_backends.cuda.libs"))["cublas"] = cublas
    driver.replace(cublas, "create", lambda: 1, c_ssize_t)
    driver.replace(cublas, "destroy", lambda _: None, py_object, c_ssize_t)
    driver.replace(cublas, "getVersion", lambda _: 10 * driver.CUDA_VERSION, c_int, c_ssize_t)
    cublas.gemmEx, cublas.gemmStridedBatchedEx = _one_product, _products


def _one_product(*given: int) -> None:
    """cublasGemmEx, which has neither strides nor a count."""
    _products(*given[:10], 0, *given[10:13], 0, *given[13:17], 0, 1)


def _products(*given: int) -> None:
    """cublasGemmStridedBatchedEx. CuPy always asks for C ← 1·AB + 0·C."""
    _, flips_A, flips_B, rows, columns, inner, _ = given[:7]
    A, B, C, count = given[7:11], given[11:15], given[16:20], given[20]
    left = _matrices(A, count, (inner, rows)).mT if flips_A else _matrices(A, count, (rows, inner))
    shape = (columns, inner) if flips_B else (inner, columns)
    right = _matrices(B, count, shape).mT if flips_B else _matrices(B, count, shape)
    with np.errstate(all="ignore"):
        _matrices(C, count, (rows, columns))[...] = left @ right
    driver.kernels.value += 1


def _matrices(operand: tuple[int, ...], count: int, shape: tuple[int, int]) -> np.ndarray:
    """A view of `count` matrices on the card, each stored column by column."""
    (address, kind, leading, stride), (rows, columns) = operand, shape
    if leading < max(1, rows):
        raise ValueError("CUBLAS_STATUS_INVALID_VALUE: a leading dimension is too small")
    dtype, entries = _DTYPES[kind], (count - 1) * stride + (columns - 1) * leading + rows
    memory = (ctypes.c_char * (entries * dtype.itemsize)).from_address(address)
    strides = tuple(dtype.itemsize * step for step in (stride, 1, leading))
    return np.ndarray((count, rows, columns), dtype, memory, strides=strides)
