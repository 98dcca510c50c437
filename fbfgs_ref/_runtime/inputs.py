"""Checks on the arrays that users pass in and that their functions return."""

import math
import sys
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from array_api_compat import device, is_array_api_obj, is_numpy_array

from .array_types import Array
from .arrays import NUMPY, namespace, on_device_of

# These are the parts of the array API that every run uses, besides arithmetic and indexing.
_ATTRIBUTES = ("device", "dtype", "ndim", "shape", "__matmul__", "__float__")
_FUNCTIONS = ("all", "astype", "concat", "finfo", "isdtype", "isfinite", "reshape", "stack")


def lacking(x: Array, *more_functions: str) -> str | None:
    """A sentence that says which required parts of the array API x's library lacks, or None."""
    xp = namespace(x)
    missing = [f"the array attribute {name}" for name in _ATTRIBUTES if not hasattr(x, name)]
    functions = (*_FUNCTIONS, *more_functions)
    missing += [f"the function {name}" for name in functions if not hasattr(xp, name)]
    if not (hasattr(x, "tolist") or hasattr(x, "__dlpack__")):
        missing.append("the array attribute __dlpack__")
    if not missing:
        return None
    return f"{_type_name(x)} lacks what Fast-BFGS needs of the array API: {', '.join(missing)}"


def starting_point(x0: Any, name: str = "x0", may_be_empty: bool = False) -> Array:
    """A floating-point copy of x₀, in its own library and on its own device.  ARR-1, ARR-3"""
    refuse_tracer(x0)
    x = as_floats(x0, name)
    xp = namespace(x)
    with on_device_of(x):
        # Under jit, even the results computed from a constant x0 are traced.
        refuse_tracer(finite := xp.all(xp.isfinite(x)))
    if not finite:
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    if math.prod(x.shape) == 0 and not may_be_empty:
        raise ValueError(f"{name} is empty: it has shape {tuple(x.shape)}")
    return x


def as_floats(x0: Any, name: str) -> Array:
    """A floating-point copy of x0. No entry is read, so this also works while JAX is tracing."""
    if hasattr(x0, "placements"):
        raise TypeError(
            f"{name} is a torch DTensor, whose inner products are partial sums on each rank; "
            "pass x0.full_tensor(), or shard with JAX"
        )
    if is_array_api_obj(x0) and not (is_numpy_array(x0) or is_traced(x0)) and (lack := lacking(x0)):
        raise TypeError(f"{lack}. Convert {name} to another library's array, such as NumPy's")
    with on_device_of(x0):
        return _floating_copy(x0, name)


def is_traced(value: Any) -> bool:
    """Whether JAX is tracing the value, under `jit`, `vmap` or `grad`."""
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].core.Tracer)


def refuse_tracer(value: Any) -> None:
    if is_traced(value):
        raise TypeError(
            "the serial form cannot run under jax.jit, vmap or grad, as it branches on values. "
            "Use fbfgs_ref.parallel.minimize, which compiles and batches, or compile fun alone"
        )


def _floating_copy(x0: Any, name: str) -> Array:
    xp = namespace(x0) if is_array_api_obj(x0) else NUMPY
    try:
        x = np.asarray(x0) if xp is NUMPY else detached(x0)
    except ValueError as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if xp.isdtype(x.dtype, "complex floating"):
        raise ValueError(f"{name} is complex; stack its real and imaginary parts in a real array")
    dtype = x.dtype
    if xp.isdtype(dtype, ("bool", "integral")):
        floats = xp.__array_namespace_info__().dtypes(device=device(x), kind="real floating")
        dtype = floats.get("float64", xp.float32)
    if dtype not in (xp.float32, xp.float64):
        raise ValueError(f"{name} must hold float32, float64 or integers, got {x.dtype}")
    return xp.astype(x, dtype, copy=True)


def require_function(name: str, value: Any) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be a function or None, got {describe(value)}")


def checked_pair(result: Any) -> Sequence[Any]:
    if isinstance(result, (tuple, list)) and len(result) == 2:
        return result
    raise TypeError(f"with jac=True, fun must return (f, gradient), got {describe(result)}")


def checked_value(f: Any) -> float | Array:
    """f as a float or a 0-d array. An array stays on its device, to be fetched with others."""
    if isinstance(f, float):
        return float(f)
    if is_array_api_obj(f):
        xp = namespace(f)
        if math.prod(f.shape) == 1 and xp.isdtype(f.dtype, ("real floating", "integral")):
            return xp.reshape(detached(f), ())
    elif isinstance(f, Real):
        return float(f)
    hint = "; if fun returns (f, gradient), pass jac=True" if isinstance(f, tuple) else ""
    raise TypeError(f"fun must return a real scalar as f, got {describe(f)}{hint}")


def checked_vector(name: str, w: Any, x: Array) -> Array:
    """A gradient or a Hessian product, which must match the x that it was computed at."""
    refuse_tracer(w)
    return matching(name, w, x)


def matching(name: str, w: Any, x: Array) -> Array:
    """Check that w is real and has x's library, shape and device. Return it as a plain array."""
    xp = namespace(x)
    if xp is NUMPY and isinstance(w, list | tuple | Real):
        w = xp.asarray(w)
    if type(w) is not type(x) and not (is_array_api_obj(w) and namespace(w) is xp):
        raise TypeError(f"{name} must be a {_type_name(x)}, as x is, got {describe(w)}")
    if w.shape != x.shape and not math.prod(w.shape) == math.prod(x.shape) == 1:
        raise ValueError(f"{name} must have x's shape {tuple(x.shape)}, got {tuple(w.shape)}")
    if not same_device(w, x):
        raise ValueError(f"{name} must be on x's device {device(x)}, got {device(w)}")
    if w.dtype != x.dtype and not xp.isdtype(w.dtype, ("real floating", "integral")):
        raise TypeError(f"{name} must be real, like x's {x.dtype}, got {w.dtype}")
    return np.asarray(w) if xp is NUMPY else detached(w)  # asarray converts subclasses and scalars


def alike(a: Array, b: Array) -> bool:
    same_kind = namespace(a) is namespace(b) and (a.shape, a.dtype) == (b.shape, b.dtype)
    return same_kind and same_device(a, b)


def same_device(a: Array, b: Array) -> bool:
    if is_traced(a) or is_traced(b):
        return True  # JAX chooses the device when it compiles
    here, there = (w.device if hasattr(w, "device") else device(w) for w in (a, b))
    # A sharded array's "device" is a layout, and layouts over the same devices can be mixed.
    return here == there or getattr(here, "device_set", 0) == getattr(there, "device_set", 1)


def describe(value: Any) -> str:
    if is_array_api_obj(value):
        return f"a {_type_name(value)} of shape {tuple(value.shape)} and dtype {value.dtype}"
    if isinstance(value, tuple | list):
        return f"a {type(value).__name__} of length {len(value)}"
    return "None" if value is None else f"a {type(value).__name__}"


def _type_name(value: Any) -> str:
    return f"{type(value).__module__.partition('.')[0]}.{type(value).__name__}"


def detached(value: Any) -> Array:
    """The array without its autograd graph, which would otherwise grow from step to step."""
    array: Array = value.detach() if getattr(value, "requires_grad", False) else value
    return array
