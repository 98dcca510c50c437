"""A stand-in for CuPy on two cards. It computes with NumPy on the CPU, under CuPy's rules.

- Only `get` turns an array into a NumPy array, and a kernel refuses a NumPy array as an operand.
- A kernel runs on the current card, and raises an error if an operand is on the other card.
  `asarray` silently copies to the current card. Taking a view needs no kernel, so it always works.
- In float32, a kernel reads and writes a subnormal number as zero. A mere copy keeps it.
- Nothing warns of an overflow or a NaN.
"""

import sys
from collections.abc import Callable
from functools import cache
from operator import attrgetter
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from fbfgs_ref._backends import BackendUnavailable

__version__ = f"(a mock of CuPy, over NumPy {np.__version__})"
_TINY = np.finfo(np.float32).smallest_normal
# These only move numbers about, so they keep a subnormal one.
_COPIES = {"array", "asarray", "concat", "concatenate", "copy", "reshape", "stack", "where"}
_cards = [0]  # the stack of cards that have been entered, with the current one last


def install() -> ModuleType:
    """Make `import cupy` give this module, as array-api-compat recognises CuPy by that name."""
    this = sys.modules[__name__]
    if (sys.modules.get("cupy") or this) is not this:
        raise BackendUnavailable("CuPy itself is in use, so run its mock in another process")
    parts = {"cuda": cuda, "cuda.device": cuda, "linalg": linalg, "fft": fft}
    sys.modules.update({"cupy": this} | {f"cupy.{name}": part for name, part in parts.items()})
    return this


class Device:
    def __init__(self, device: "Device | int | None" = None) -> None:
        index = device.id if isinstance(device, Device) else device
        self.id: int = _cards[-1] if index is None else index

    def __enter__(self) -> "Device":
        _cards.append(self.id)
        return self

    def __exit__(self, *error: object) -> None:
        _cards.pop()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Device) and self.id == other.id

    def __hash__(self) -> int:
        return self.id

    def __repr__(self) -> str:
        return f"<mock CUDA Device {self.id}>"

    def synchronize(self) -> None:
        pass


_DEVICES = Device(0), Device(1)


class ndarray:
    __slots__ = ("_values", "device")
    __array_ufunc__ = None  # so that NumPy's scalars leave an operation to this class

    def __init__(self, values: Any, device: Device | None = None) -> None:
        self._values, self.device = np.asarray(values), device or _DEVICES[_cards[-1]]

    dtype = property(attrgetter("_values.dtype"))
    shape = property(attrgetter("_values.shape"))
    ndim = property(attrgetter("_values.ndim"))
    size = property(attrgetter("_values.size"))
    flags = property(attrgetter("_values.flags"))
    T = property(lambda self: ndarray(self._values.T, self.device))
    mT = property(lambda self: ndarray(self._values.mT, self.device))

    def __repr__(self) -> str:
        return repr(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __array__(self, *args: Any, **keywords: Any) -> None:
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def get(self) -> np.ndarray:
        return self._values.copy()

    def tolist(self) -> Any:
        return self._values.tolist()

    def item(self) -> Any:
        return self._values.item()

    def __float__(self) -> float:
        return float(self._values)

    def __int__(self) -> int:
        return int(self._values)

    def __bool__(self) -> bool:
        return bool(self._values)

    def __getitem__(self, index: Any) -> "ndarray":
        return ndarray(self._values[_indices(index)], self.device)

    @np.errstate(all="ignore")
    def __setitem__(self, index: Any, value: Any) -> None:
        _operand(self)[_indices(index)] = _operand(value)

    def astype(self, dtype: Any, copy: bool = True) -> "ndarray":
        if dtype != self.dtype:
            converted: ndarray = _convert(self, dtype)
            return converted
        return ndarray(_operand(self).copy()) if copy else self

    def reshape(self, *shape: Any) -> "ndarray":
        values = self._values if self._values.flags.c_contiguous else _operand(self)
        return ndarray(values.reshape(*shape), self.device)


def _operand(value: Any) -> Any:
    """The value in NumPy's terms. Raises if a kernel on the current card cannot read it."""
    if type(value) is ndarray:
        if value.device.id != _cards[-1]:
            raise ValueError(
                f"The device where the array resides ({value.device.id}) is different from the "
                f"current device ({_cards[-1]}). Peer access is unavailable between these devices."
            )
        return value._values
    if isinstance(value, np.ndarray):
        raise TypeError(f"Unsupported type {type(value)}")
    return type(value)(map(_operand, value)) if type(value) in (list, tuple) else value


def _indices(index: Any) -> Any:
    """Unlike an operand, an index may be a NumPy array."""
    if type(index) is tuple:
        return tuple(map(_indices, index))
    return _operand(index) if type(index) is ndarray else index


def _flushed(value: Any) -> Any:
    """The value, with zero in place of each subnormal float32."""
    single = isinstance(value, np.ndarray | np.generic) and value.dtype == np.float32
    return np.asarray(value * (abs(value) >= _TINY)) if single else value


def _kernel(function: Callable[..., Any], flushes: bool = True) -> Callable[..., Any]:
    @np.errstate(all="ignore")
    def run(*args: Any, **keywords: Any) -> Any:
        operands = list(map(_operand, args))
        if flushes and any(type(one) is np.ndarray and one.dtype == np.float32 for one in operands):
            # A Python float takes the array's precision before the kernel reads it.
            operands = [_flushed(np.float32(w) if type(w) is float else w) for w in operands]
        result = function(*operands, **{name: _operand(one) for name, one in keywords.items()})
        if not isinstance(result, np.ndarray | np.generic):
            return result
        return ndarray(_flushed(result) if flushes else result)

    return run


def _in_place(kernel: Callable[..., Any]) -> Callable[..., Any]:
    def run(self: ndarray, other: Any) -> ndarray:
        self[...] = kernel(self, other)
        return self

    return run


def _product(a: np.ndarray, b: np.ndarray) -> Any:
    """CuPy multiplies two vectors in a kernel of its own, which flushes each term."""
    if a.dtype == np.float32 and a.ndim == 1 and a.shape == b.shape:
        return np.add.reduce(_flushed(a * b))
    return a @ b


_convert = _kernel(np.ndarray.astype)
matmul = _kernel(_product)
_methods = {"__matmul__": matmul, "__rmatmul__": lambda self, other: matmul(other, self)}
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"):
    _methods[f"__{_name}__"] = _kernel(getattr(np.ndarray, f"__{_name}__"))
    _methods[f"__r{_name}__"] = _kernel(getattr(np.ndarray, f"__r{_name}__"))
    _methods[f"__i{_name}__"] = _in_place(_methods[f"__{_name}__"])
for _name in ("neg", "pos", "abs", "invert", "lt", "le", "gt", "ge", "eq", "ne"):
    _methods[f"__{_name}__"] = _kernel(getattr(np.ndarray, f"__{_name}__"))
for _name in ("all", "any", "copy", "dot", "max", "min", "sum"):
    _methods[_name] = _kernel(getattr(np.ndarray, _name), _name not in _COPIES)
for _name, _method in _methods.items():
    setattr(ndarray, _name, _method)


def array(values: Any, dtype: Any = None, copy: bool = True) -> ndarray:
    if type(values) is not ndarray:
        with np.errstate(all="ignore"):
            return ndarray(np.array(values, dtype))
    here = values if values.device.id == _cards[-1] else ndarray(values._values.copy())
    return here.astype(here.dtype if dtype is None else dtype, copy)


def asarray(values: Any, dtype: Any = None) -> ndarray:
    return array(values, dtype, copy=False)


def asnumpy(x: Any) -> np.ndarray:
    return x.get() if type(x) is ndarray else np.asarray(x)


def reshape(x: ndarray, shape: Any) -> ndarray:
    return x.reshape(shape)


def _mock_of(module: ModuleType, name: str) -> Any:
    found = getattr(module, name)
    is_function = callable(found) and not isinstance(found, type)
    return _kernel(found, name not in _COPIES) if is_function else found


def _mock_submodule(module: ModuleType) -> Any:
    part = ModuleType(module.__name__.replace("numpy", "cupy"))
    vars(part).update({name: _mock_of(module, name) for name in module.__all__})
    return part


@cache
def __getattr__(name: str) -> Any:
    """Every other function is NumPy's, run as a kernel."""
    if name not in __all__:
        raise AttributeError(name)
    return _mock_of(np, name)


# These are NumPy's public names, without its submodules. A submodule that has not been imported yet
# is missing from `vars(np)`, so a missing name is treated as a module.
__all__ = [
    name
    for name in np.__all__
    if not (name.startswith("_") or isinstance(vars(np).get(name, np), ModuleType))
]
linalg, fft = _mock_submodule(np.linalg), _mock_submodule(np.fft)
cuda: Any = SimpleNamespace(
    Device=Device,
    runtime=SimpleNamespace(
        getDevice=lambda: _cards[-1],
        getDeviceCount=lambda: len(_DEVICES),
        getDeviceProperties=lambda i: {"name": b"CPU, as mock card %d" % i, "major": 0, "minor": 0},
        driverGetVersion=lambda: 0,
        runtimeGetVersion=lambda: 0,
    ),
)
