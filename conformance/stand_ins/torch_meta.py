"""A stand-in for torch on a GPU: tensors that say they are on the device "meta", yet hold values.

They follow the rules of a CUDA tensor. They have no `numpy()`, and do not mix with a CPU tensor,
unless it is a scalar or an index. They change device only on request, and that makes a copy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

DEVICE, _HOST = torch.device("meta"), torch.device("cpu")
_WHERE = {torch.Tensor.device: DEVICE, torch.Tensor.is_cpu: False}
# These accept operands on both the host and the device. The result is where the first operand is.
_CROSSING = {"__getitem__", "__setitem__", "copy_"}


class Tensor(torch.Tensor):
    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        with torch._C.DisableTorchFunctionSubclass():
            return _call(func, args, kwargs or {})

    def __reduce_ex__(self, protocol: Any) -> Any:
        """It is saved as a CPU tensor, which any process can load."""
        return self.detach().cpu().__reduce_ex__(protocol)


class MetaDeviceMode(torch.overrides.TorchFunctionMode):
    """In this context, `device=DEVICE` works even in a call that takes none of these tensors."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return Tensor.__torch_function__(func, types, args, kwargs)


def upload(values: np.ndarray) -> Tensor:
    tensor: Tensor = _on_device(torch.from_numpy(values))
    return tensor


def _call(func: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    name, first = func.__name__, args[0] if args else None
    is_on_device = type(first) is Tensor
    if name == "__get__":  # an attribute is read
        if is_on_device and (attribute := func.__self__) in _WHERE:  # type: ignore[attr-defined]
            return _WHERE[attribute]
    elif is_on_device and name in ("numpy", "__array__"):
        raise TypeError("can't convert a meta tensor to numpy. Use Tensor.cpu() first.")
    elif (target := _target(name, args, kwargs)) is not None:
        if is_on_device != (target == DEVICE) and isinstance(first, torch.Tensor | np.ndarray):
            args = (_copy(first, name), *args[1:])
        if is_on_device := target == DEVICE:
            args = tuple(_HOST if _is_device(one) else one for one in args)
            kwargs = kwargs | {"device": _HOST} if "device" in kwargs else kwargs
    elif name not in _CROSSING:
        is_on_device = _runs_on_device(name, [*args, *kwargs.values()])
    result = func(*args, **kwargs)
    return _on_device(result) if is_on_device else result


def _target(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> torch.device | None:
    """The device that the call asks for, if any."""
    if kwargs.get("device") is not None:
        return torch.device(kwargs["device"])
    if name in ("to", "type_as") and len(args) > 1:
        if isinstance(args[1], torch.Tensor):
            return DEVICE if type(args[1]) is Tensor else _HOST
        return torch.device(args[1]) if _is_device(args[1]) else None
    return _HOST if name == "cpu" else None


def _is_device(value: Any) -> bool:
    return isinstance(value, str | torch.device)


def _copy(source: Any, name: str) -> Any:
    if isinstance(source, np.ndarray):
        return source.copy()
    # After this point, the suite's counter of transfers sees only CPU tensors. The call of `cpu` is
    # made so that it counts this transfer.
    return (source.cpu() if name == "to" and type(source) is Tensor else source).clone()


def _runs_on_device(name: str, arguments: list[Any]) -> bool:
    on_device = on_host = False
    for argument in arguments:
        listed = type(argument) in (list, tuple)
        for one in argument if listed else (argument,):
            if type(one) is Tensor:
                on_device = True
            elif isinstance(one, torch.Tensor) and (listed or one.ndim):
                on_host = True
    if on_device and on_host:
        raise RuntimeError(
            f"Expected all tensors to be on the same device, but {name} found meta and cpu"
        )
    return on_device


def _on_device(result: Any) -> Any:
    for one in result if isinstance(result, tuple | list) else (result,):
        if type(one) is torch.Tensor:
            one.__class__ = Tensor
    return result
