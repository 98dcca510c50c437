"""A stand-in for a GPU's rounding: an array API library, over NumPy, whose device is an `Order`.

Products and sums add their terms in that order. Division by a scalar multiplies by its reciprocal,
as torch does on CUDA.
"""

import operator
import sys
from collections.abc import Callable
from typing import Any

import array_api_compat.numpy as base
import numpy as np

from .orders import Order

__version__ = f"over NumPy {np.__version__}"
__array_api_version__ = base.__array_api_version__
DEFAULT = Order("strided", 128)


class ReorderedArray:
    __slots__ = ("device", "values")
    __array_ufunc__ = None  # stops NumPy from computing on it, which would use NumPy's order

    def __init__(self, values: Any, device: Order) -> None:
        self.values, self.device = np.asarray(values), device

    dtype = property(operator.attrgetter("values.dtype"))
    shape = property(operator.attrgetter("values.shape"))
    ndim = property(operator.attrgetter("values.ndim"))
    size = property(operator.attrgetter("values.size"))
    T = mT = property(lambda self: ReorderedArray(self.values.mT, self.device))

    def __array_namespace__(self, api_version: str | None = None) -> Any:
        return sys.modules[__name__]

    def __repr__(self) -> str:
        return f"Array({self.values!r}, {self.device})"

    def __matmul__(self, other: "ReorderedArray") -> "ReorderedArray":
        return ReorderedArray(_product(self.values, other.values, self.device), self.device)

    def __truediv__(self, other: Any) -> "ReorderedArray":
        if isinstance(other, ReorderedArray):
            return ReorderedArray(self.values / other.values, self.device)
        with np.errstate(all="ignore"):
            return ReorderedArray(self.values * (1 / self.dtype.type(other)), self.device)

    def __itruediv__(self, other: Any) -> "ReorderedArray":
        self.values[...] = (self / other).values
        return self


def _product(a: np.ndarray, b: np.ndarray, order: Order) -> np.ndarray:
    if a.shape[-1] <= 2:  # the sum of two terms does not depend on their order
        return np.asarray(a @ b)
    if b.ndim > 2:  # a batch of matrices on each side
        return np.stack([_product(*pair, order) for pair in zip(a, b, strict=True)])
    if b.ndim == 1:
        return order.dots(a.reshape(-1, len(b)), b).reshape(a.shape[:-1])
    if a.ndim == 1:
        return order.dots(b.T, a)
    return np.stack([_product(a, column, order) for column in b.T], axis=-1)


def _unwrapped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrapped, value))
    return value.values if isinstance(value, ReorderedArray) else value


def _method(name: str) -> Callable[..., Any]:
    numpy_method = getattr(np.ndarray, name)

    def method(self: ReorderedArray, *args: Any, **keywords: Any) -> Any:
        result = numpy_method(self.values, *map(_unwrapped, args), **keywords)
        return (
            ReorderedArray(result, self.device)
            if isinstance(result, np.ndarray | np.generic)
            else result
        )

    return method


_OPERATORS = ("add", "sub", "mul", "pow", "and", "or")
for _name in (
    *(side + name for name in _OPERATORS for side in ("", "r", "i")),
    *("rtruediv", "mod", "floordiv", "neg", "pos", "abs", "invert"),
    *("lt", "le", "gt", "ge", "eq", "ne"),
    *("getitem", "setitem", "bool", "float", "int", "dlpack", "dlpack_device"),
):
    setattr(ReorderedArray, f"__{_name}__", _method(f"__{_name}__"))

matmul, divide = operator.matmul, operator.truediv


def sum(x: ReorderedArray, /, *, axis: int | None = None, keepdims: bool = False) -> ReorderedArray:
    terms = x.values.reshape(-1) if axis is None else np.moveaxis(x.values, axis, -1)
    total = _product(terms, np.ones(terms.shape[-1], terms.dtype), x.device)
    if keepdims:
        total = np.expand_dims(total, tuple(range(x.ndim)) if axis is None else axis)
    return ReorderedArray(total, x.device)


class __array_namespace_info__(base.__array_namespace_info__):  # type: ignore[name-defined, misc]
    def dtypes(self, *, device: Any = None, kind: Any = None) -> Any:
        return super().dtypes(kind=kind)


def __getattr__(name: str) -> Any:
    """Every other function of the standard is NumPy's, with its result wrapped."""
    if name.startswith("_"):
        raise AttributeError(name)
    found = getattr(base, name)
    if isinstance(found, type) or not callable(found):
        return found

    def function(*args: Any, device: Order | None = None, **keywords: Any) -> Any:
        first = args[0][0] if isinstance(args[0], list | tuple) and args[0] else args[0]
        device = device or (first.device if isinstance(first, ReorderedArray) else DEFAULT)
        result = found(*map(_unwrapped, args), **keywords)
        return (
            ReorderedArray(result, device)
            if isinstance(result, np.ndarray | np.generic)
            else result
        )

    globals()[name] = function
    return function
