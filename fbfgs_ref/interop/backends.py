"""The one list of array libraries and devices that the commands and the test suites run on."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from array_api_compat import array_namespace, device

from ..arrays import Array
from ..names import match

CPU = ("numpy", "torch", "jax", "strict")
GPU = ("cupy", "torch-cuda")
# Each shows, with no GPU, one kind of mistake that a GPU would. So does `strict`.
STAND_INS = ("numpy-readonly", "strict-float32", "torch-meta")
NAMES = CPU + GPU + STAND_INS


class BackendUnavailable(RuntimeError):
    """The library or the device that was asked for is missing."""


@dataclass(frozen=True)
class Backend:
    name: str
    library: Any
    upload: Callable[[Any], Array]  # from a NumPy array
    hardware: str = "CPU"
    dtypes: tuple[str, ...] = ("float64", "float32")
    wait: Callable[[Array], object] = lambda x: None  # until the device has computed x
    active: Callable[[], AbstractContextManager] = nullcontext  # hold this while computing

    def asarray(self, values: Any, dtype: str = "float64") -> Array:
        if dtype not in self.dtypes:
            raise ValueError(f"backend {self.name} has no {dtype}")
        return self.upload(np.array(values, dtype=dtype, order="C"))

    def describe(self) -> dict[str, str]:
        return {
            "library": f"{self.library.__name__} {self.library.__version__}",
            "device": str(device(self.asarray([0], "float32"))),
            "hardware": self.hardware,
        }


def to_numpy(x: Any) -> np.ndarray:
    """A copy on the host of an array from any library or device."""
    if hasattr(x, "detach"):
        x = x.detach().cpu().numpy()
    elif hasattr(x, "__cuda_array_interface__") and hasattr(x, "get"):
        x = x.get()
    elif hasattr(x, "__dlpack__") and not hasattr(x, "tolist"):
        x = np.from_dlpack(x, device="cpu")
    return np.array(x)


@cache
def load(name: str) -> Backend:
    """The backend of that name. One that is missing is an error, never a silent fallback."""
    name = match("backend", name, NAMES)
    family = name.partition("-")[0]
    module = "array_api_strict" if family == "strict" else family
    try:
        library = import_module(module)
    except ImportError as error:
        raise BackendUnavailable(
            f"backend {name} needs {module}, which the extra [{family}] installs ({error})"
        ) from error
    makers = {"numpy": _numpy, "torch": _torch, "jax": _jax, "strict": _strict, "cupy": _cupy}
    return makers[family](name, library)


def _numpy(name: str, numpy: Any) -> Backend:
    def upload(values: np.ndarray) -> Array:
        values.flags.writeable = name != "numpy-readonly"
        return values

    return Backend(name, numpy, upload)


def _strict(name: str, strict: Any) -> Backend:
    narrow = name == "strict-float32"
    where = strict.Device("no_float64" if narrow else "device1")
    dtypes = ("float32",) if narrow else Backend.dtypes
    return Backend(name, strict, lambda values: strict.asarray(values, device=where), dtypes=dtypes)


def _jax(name: str, jax: Any) -> Backend:
    jax.config.update("jax_enable_x64", True)  # off by default
    cpu = jax.devices("cpu")[0]
    return Backend(
        name, jax, lambda values: jax.device_put(values, cpu), wait=jax.block_until_ready
    )


def _torch(name: str, torch: Any) -> Backend:
    if name != "torch-cuda":
        array_namespace(torch.empty(0))  # import the compatibility layer outside the meta device
        # Under the meta device, a tensor that is made without `device=` holds no values.
        active = (lambda: torch.device("meta")) if name == "torch-meta" else nullcontext
        return Backend(name, torch, torch.from_numpy, active=active)
    if not torch.cuda.is_available():
        raise BackendUnavailable(f"backend {name}: torch {torch.__version__} finds no CUDA device")
    return Backend(
        name,
        torch,
        lambda values: torch.from_numpy(values).to("cuda"),
        hardware=torch.cuda.get_device_name(),
        wait=lambda x: torch.cuda.synchronize(x.device),
        active=lambda: without_tf32(torch),
    )


@contextmanager
def without_tf32(torch: Any) -> Iterator[None]:
    """TF32 keeps 10 bits of a float32 product, far too few for the Gram matrix."""
    before = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(before)


def _cupy(name: str, cupy: Any) -> Backend:
    runtime = cupy.cuda.runtime
    try:
        properties = runtime.getDeviceProperties(runtime.getDevice())
    except runtime.CUDARuntimeError as error:
        raise BackendUnavailable(f"backend {name}: CuPy finds no CUDA device ({error})") from error
    hardware = properties["name"].decode()
    return Backend(name, cupy, cupy.asarray, hardware, wait=lambda x: x.device.synchronize())
