"""Arithmetic on n-vectors, which stay on their device, and transfers to and from the host."""

import math
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, cast

import numpy as np
from array_api_compat import (
    array_namespace,
    is_cupy_array,
    is_jax_array,
    is_torch_array,
    is_writeable_array,
)

from . import autocast
from .array_types import Array, Mask, Namespace
from .host import Small, to_list, xp

# A sum of squares in this range has neither overflowed nor lost digits, even in float32.
_SAFE_SQUARES = 1e-30, 1e36
NUMPY_TYPES = np.ndarray, np.generic  # a tuple, as torch's compiler cannot follow a union
_ANY_DEVICE = nullcontext()

NUMPY = cast(Namespace, np)  # NumPy follows the standard, so it needs no wrapper
_namespaces: dict[type, Namespace] = {np.ndarray: NUMPY}


def namespace(x: Array | Mask) -> Namespace:
    """`array_namespace(x)`, cached by type, as the look-up costs as much as a small product."""
    if type(x) not in _namespaces:
        found = np if isinstance(x, NUMPY_TYPES) else array_namespace(x)
        _namespaces[type(x)] = cast(Namespace, found)
    return _namespaces[type(x)]


def library_of(array: Array | Mask) -> str:
    """The name of the array's library, such as "numpy", "torch", "jax" or "cupy"."""
    return namespace(array).__name__.removeprefix("array_api_compat.").partition(".")[0]


def on_device_of(x: Array) -> AbstractContextManager[object]:
    """A context in which arithmetic runs on x's device and in x's precision.

    Without it, CuPy would compute on the current GPU, wherever the operands are, and torch would
    lower the precision inside `autocast`.
    """
    if type(x) is np.ndarray:
        return _ANY_DEVICE
    if "torch" in sys.modules and isinstance(x, sys.modules["torch"].Tensor):
        kind = x.device.type
        return autocast.switched(kind, on=False) if autocast.is_on(kind) else nullcontext()
    return cast("AbstractContextManager[object]", x.device) if is_cupy_array(x) else _ANY_DEVICE


def to_numpy(x: Any) -> np.ndarray:
    """A copy on the host of an array from any library or device."""
    if hasattr(x, "detach"):
        x = x.detach().cpu().numpy()
    elif is_cupy_array(x):
        x = x.get()
    elif hasattr(x, "__dlpack__") and not (isinstance(x, np.ndarray) or is_jax_array(x)):
        x = np.from_dlpack(x, device="cpu")
    return np.array(x)


def copy_of(w: Array) -> Array:
    return w.copy() if type(w) is np.ndarray else namespace(w).astype(w, w.dtype, copy=True)


def can_write_to(w: Array) -> bool:
    return is_writeable_array(w)


def epsilon_of(w: Array) -> float:
    return float(namespace(w).finfo(w.dtype).eps)


def fetch(
    scalars: Sequence[Array], vectors: Sequence[Array] = ()
) -> tuple[list[float], list[Small]]:
    """Bring scalars and m-vectors to the host in one transfer, as each one stalls a GPU.  ARR-2"""
    library = namespace(scalars[0] if scalars else vectors[0])
    if library is NUMPY:
        small = [xp.asarray(w, dtype=xp.float64) for w in vectors] if vectors else []
        return list(map(float, scalars)), small
    parts = [library.stack(scalars), *vectors] if scalars else vectors
    joined = library.concat(parts) if len(parts) > 1 else parts[0]
    # The standard transfers by DLPack, but sharded arrays and older CuPy offer only `tolist`.
    values = joined.tolist() if hasattr(joined, "tolist") else to_list(joined)
    start, fetched = len(scalars), []
    for w in vectors:
        fetched.append(xp.asarray(values[start : (start := start + w.shape[0])]))
    return values[: len(scalars)], fetched


def upload(values: Small, like: Array) -> Array:
    """Numbers from the host, in the library, device and dtype of `like`."""
    if type(like) is np.ndarray:
        return np.asarray(values, like.dtype)
    if is_torch_array(like):
        tensor: Array = sys.modules["torch"].from_numpy(np.asarray(values)).to(like)
        return tensor
    return namespace(like).asarray(to_list(values), dtype=like.dtype, device=like.device)


def plus_scaled(x: Array, c: float, w: Array) -> Array:
    """x + c·w, in one new vector where the plain expression would make two."""
    total = c * w
    total += x
    return total


def divided(fresh: Array, by: float) -> Array:
    """fresh/by. This overwrites `fresh`, which must be a temporary that nothing else uses."""
    fresh *= 1 / by if by else math.inf
    return fresh


def unit(w: Array, length: float) -> Array:
    """w/length, even if the length is subnormal.

    CUDA divides by multiplying with the reciprocal, which would overflow for such a length.
    """
    return w / length if abs(length) > 1e-30 else (w * 2.0**64) / (length * 2.0**64)


def norm(w: Array, square: float | None = None) -> float:
    """‖w‖₂, even where wᵀw overflows or underflows. Pass wᵀw if it has been fetched already."""
    square = float(w @ w) if square is None else square
    if _SAFE_SQUARES[0] < square < _SAFE_SQUARES[1]:
        return math.sqrt(square)
    library = namespace(w)
    largest = float(library.max(library.abs(w)))
    if not 0 < largest < math.inf:
        return largest
    w = unit(w, largest)
    return largest * math.sqrt(float(w @ w))


def coefficient(w: Array, along: Array) -> float:
    """The c that minimises ‖w − c·along‖₂; 0 if `along` is zero."""
    inner, square = fetch((along @ w, along @ along))[0]
    if _SAFE_SQUARES[0] < square < _SAFE_SQUARES[1] and math.isfinite(inner):
        return inner / square
    length = norm(along, square)
    return float(unit(along, length) @ w) / length if length else 0.0
