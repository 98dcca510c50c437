"""Counting array operations and transfers to the host, on the backends that let us see them."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any
from unittest.mock import patch

from array_api_compat import is_cupy_array, is_torch_array

from fbfgs_ref._backends import Backend

from ..adapter import Function
from ..outcomes import Unjudgeable

# The methods of an array that copy it to the host, in one library or another.
_TO_HOST = {"__bool__", "__float__", "__int__", "__index__", "__array__", "__dlpack__"}
_TO_HOST |= {"item", "tolist", "tobytes", "get", "numpy", "cpu", "to_device"}
_DLPACK_HOST = 1


@dataclass
class Meter:
    transfers: list[int] = field(default_factory=list)  # how many numbers each moved
    operations: int = 0  # torch alone: calls that give a tensor, views included
    work: int = 0  # torch alone: the numbers that they write, or a matrix product's multiplications
    on: bool = True

    def unmetered(self, fun: Function) -> Function:
        def wrapped(x: Any) -> Any:
            self.on = False
            try:
                return fun(x)
            finally:
                self.on = True

        return wrapped


def can_watch(backend: Backend) -> bool:
    """Whether there are transfers to watch for. NumPy and JAX on a CPU have no host to visit."""
    return backend.hardware != "CPU" or backend.library.__name__ in ("torch", "array_api_strict")


def watch(backend: Backend, meter: Meter) -> AbstractContextManager[object]:
    """If the library has no way to show its transfers, the case says so in the report."""
    x = backend.asarray([0], backend.dtypes[-1])
    if is_torch_array(x):
        return _torch(meter)
    if is_cupy_array(x) or backend.library.__name__ == "array_api_strict":
        return _patched(type(x), meter)
    raise Unjudgeable(f"the suite cannot watch the transfers of {backend.library.__name__}")


def _patched(array_type: type, meter: Meter) -> AbstractContextManager[object]:
    """`cupy.ndarray` is a Python class over a compiled base, so its methods can be replaced."""

    def counted(name: str) -> Any:
        method = getattr(array_type, name)

        def call(array: Any, *args: Any, **kwargs: Any) -> Any:
            if meter.on and (name != "__dlpack__" or _exports_to_host(array, kwargs)):
                meter.transfers.append(array.size)
            return method(array, *args, **kwargs)

        return call

    names = [name for name in _TO_HOST if hasattr(array_type, name)]
    return patch.multiple(array_type, **{name: counted(name) for name in names})


def _exports_to_host(array: Any, options: dict[str, Any]) -> bool:
    """DLPack can also hand an array to another library on the same GPU."""
    return (options.get("dl_device") or array.__dlpack_device__())[0] == _DLPACK_HOST


def _torch(meter: Meter) -> AbstractContextManager[object]:
    import torch

    class Counting(torch.overrides.TorchFunctionMode):
        def __torch_function__(
            self, func: Any, types: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            result, name = func(*args, **(kwargs or {})), func.__name__
            if not meter.on:
                return result
            left_gpu = name == "to" and result.is_cpu and not args[0].is_cpu
            if name in _TO_HOST or left_gpu:
                meter.transfers.append(args[0].numel())
            elif name == "detach":
                pass  # it does nothing on the device
            elif isinstance(result, torch.Tensor) or name == "__setitem__":
                meter.operations += 1
                if "matmul" in name:
                    meter.work += result.numel() * args[0].shape[-1]
                elif name != "__getitem__":
                    meter.work += torch.as_tensor(args[2] if result is None else result).numel()
            return result

    return Counting()
