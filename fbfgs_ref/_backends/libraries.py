"""Making a `Backend` for each library: finding its device, and the facts for a bug report."""

import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from typing import Any, cast

import numpy as np
from array_api_compat import array_namespace, is_array_api_obj

from .._front.start import lacking
from .._libraries import Array
from .._runtime.extras import install_command
from .backend import Backend, BackendUnavailable

_MODULES = {"strict": "array_api_strict"}
_NEEDED_BY_THE_PROBLEMS = ("abs", "arange", "cos", "exp", "eye", "max", "ones_like", "sin", "sum")
_FIXED_DEVICE = ("numpy-readonly", "strict-float32", "torch-meta")


def make(name: str) -> Backend:
    family, _, device = name.partition(":")
    if device and family in _FIXED_DEVICE:
        raise BackendUnavailable(f"{family} takes no device")
    if family in ("reordered", "cupy-mock"):
        return _stand_in(name)
    makers = {"numpy": _numpy, "torch": _torch, "jax": _jax, "strict": _strict}
    makers["cupy"] = cupy_backend
    # A compatibility layer uses the arrays of the library that it wraps, and so the same maker.
    key = family.removeprefix("array_api_compat.").removesuffix(".numpy").partition("-")[0]
    module = _MODULES.get(key, key) if key in makers else family
    try:
        library = import_module(module)
    except ModuleNotFoundError as error:
        hint = f": {install_command(key)}" if key in makers else ""
        hint += ", or with [cupy13] for CUDA 13" * (key == "cupy")
        raise BackendUnavailable(f"it needs {module} ({error}){hint}") from error
    return makers.get(key, _any_library)(name, library, device)


def _numpy(name: str, numpy: Any, device: str) -> Backend:
    if device not in ("", "cpu"):
        raise BackendUnavailable("NumPy has no device but cpu")

    def upload(values: np.ndarray) -> Array:
        values.flags.writeable = name != "numpy-readonly"
        return values

    return Backend(name, numpy, upload)


def _stand_in(name: str, library: Any = None) -> Backend:
    """The mock GPUs belong to the suite, which is installed with the solver."""
    backend: Backend = import_module("fbfgs_conformance.stand_ins").make(name, library)
    return backend


def _strict(name: str, strict: Any, device: str) -> Backend:
    default = "no_float64" if name == "strict-float32" else "device1"
    return replace(_any_library(name, strict, device or default), hardware="CPU")


def _any_library(name: str, library: Any, device: str) -> Backend:
    if not hasattr(library, "asarray") or not is_array_api_obj(x := library.asarray([0.0])):
        raise BackendUnavailable(f"{library.__name__} has no asarray that makes array API arrays")
    if lack := lacking(x, *_NEEDED_BY_THE_PROBLEMS):
        raise BackendUnavailable(lack)
    xp = array_namespace(x)
    info = xp.__array_namespace_info__() if hasattr(xp, "__array_namespace_info__") else None
    where = _find_device(device, xp, list(info.devices()) if info else []) if device else x.device
    offered = info.dtypes(device=where, kind="real floating") if info else dir(xp)
    facts = {}
    if sycl := getattr(xp.asarray([0], device=where), "sycl_device", None):
        facts = {"hardware": sycl.name, "driver": sycl.driver_version}
    return Backend(
        name,
        library,
        lambda values: xp.asarray(values, device=where),
        hardware=facts.pop("hardware", f"the device {where}"),
        dtypes=tuple(dtype for dtype in Backend.dtypes if dtype in offered),
        wait=lambda x: float(xp.reshape(x, (-1,))[0]),
        facts=facts,
        launches=True,
    )


def _find_device(text: str, xp: Any, devices: list[object]) -> Any:
    """The device that `text` names. The standard has no names for devices, so this is lenient.

    It takes an index into `devices`, a name that the library accepts, or a part of the printed form
    of exactly one device.
    """
    if text.isdecimal() and int(text) < len(devices):
        return devices[int(text)]
    with suppress(Exception):
        return xp.asarray([0], device=text).device
    if len(named := [one for one in devices if text in str(one).lower()]) == 1:
        return named[0]
    listed = ", ".join(f"{index} is {one}" for index, one in enumerate(devices))
    raise BackendUnavailable(f"{xp.__name__} has no device {text}: {listed or 'it lists none'}")


def _jax(name: str, jax: Any, device: str) -> Backend:
    jax.config.update("jax_enable_x64", True)  # off by default
    platform, _, index = (device or "cpu").partition(":")
    devices = jax.devices(platform)
    where = devices[_index(index, len(devices), f"JAX finds {len(devices)} on {platform}")]
    backend = Backend(
        name,
        jax,
        lambda values: jax.device_put(values, where),
        wait=jax.block_until_ready,
        launches=True,
    )
    if where.platform == "cpu":
        return backend
    facts = {"build": " ".join(where.client.platform_version.split())}
    if capability := getattr(where, "compute_capability", None):
        facts |= {"compute_capability": capability, "driver": _nvidia_driver()}
    return replace(
        backend,
        hardware=where.device_kind,
        # JAX lists float64 for every device, though a TPU and Apple's Metal do not have it.
        dtypes=("float32",) if where.platform.lower() in ("tpu", "metal") else Backend.dtypes,
        active=lambda: jax.default_matmul_precision("highest"),  # its default on a GPU is TF32
        facts=facts,
    )


def _torch(name: str, torch: Any, device: str) -> Backend:
    kind, _, index = (f"cuda:{device}" if name.startswith("torch-cuda") else device).partition(":")
    if name == "torch-meta":
        return _stand_in(name, torch)
    if kind in ("", "cpu"):
        return Backend(name, torch, torch.from_numpy)
    if not hasattr(runtime := getattr(torch, kind, None), "device_count"):
        raise BackendUnavailable(f"torch has no device {device}: try cpu, cuda:0, mps or xpu:0")
    if kind == "cuda" and not torch.backends.cuda.is_built():
        raise BackendUnavailable(
            f"torch {torch.__version__} was built without CUDA. `nox -s gpu` installs a build for "
            "your card, or gives the command that does"
        )
    if kind == "cuda":
        torch.cuda.init()  # unlike is_available, it says what is wrong with the driver
    count = runtime.device_count()  # type: ignore[union-attr]
    found = f"torch {torch.__version__} finds {count} on {kind}"
    where = torch.device(kind, _index(index, count, found))
    facts = _torch_facts(torch, where)
    lacks_float64 = kind == "mps" or (
        kind == "xpu" and not torch.xpu.get_device_properties(where).has_fp64
    )
    return Backend(
        name,
        torch,
        lambda values: torch.from_numpy(values).to(where),
        hardware=facts.pop("hardware"),
        dtypes=("float32",) if lacks_float64 else Backend.dtypes,
        wait=lambda x: torch.accelerator.synchronize(x.device),
        active=lambda: without_tf32(torch),
        facts=facts,
        launches=True,
    )


def _torch_facts(torch: Any, where: Any) -> dict[str, str]:
    if where.type not in ("cuda", "xpu"):
        return {"hardware": "Apple GPU" if where.type == "mps" else where.type}
    runtime = getattr(torch, where.type)
    card, kernels = runtime.get_device_properties(where), " ".join(runtime.get_arch_list())
    if where.type == "xpu":
        build = f"oneAPI {torch.version.xpu}, kernels for {kernels}"
        return {"hardware": card.name, "driver": card.driver_version, "build": build}
    toolkit = f"ROCm {torch.version.hip}" if torch.version.hip else f"CUDA {torch.version.cuda}"
    return {
        "hardware": card.name,
        "compute_capability": f"{card.major}.{card.minor}",
        "driver": _nvidia_driver(),
        "build": f"{toolkit}, kernels for {kernels}",
    }


@contextmanager
def without_tf32(torch: Any) -> Iterator[None]:
    """Turn off TF32, which keeps 10 bits of a float32 product: far too few for the Gram matrix."""
    before = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(before)


def cupy_backend(name: str, cupy: Any, device: str) -> Backend:
    if cupy.__name__ != "cupy" and not name.startswith("cupy-mock"):
        raise BackendUnavailable("cupy-mock is in use, so run CuPy itself in another process")
    runtime = cupy.cuda.runtime
    count = runtime.getDeviceCount()
    index = _index(device or str(runtime.getDevice()), count, f"CuPy finds {count}")
    where, card = cupy.cuda.Device(index), runtime.getDeviceProperties(index)

    def upload(values: np.ndarray) -> Array:
        with where:
            array: Array = cupy.asarray(values)
        return array

    def cuda(number: int) -> str:
        return f"CUDA {number // 1000}.{number % 1000 // 10}"

    facts = {
        "compute_capability": f"{card['major']}.{card['minor']}",
        "driver": f"{_nvidia_driver()}, for {cuda(runtime.driverGetVersion())}",
        "build": cuda(runtime.runtimeGetVersion()),
    }
    return Backend(
        name,
        cupy,
        upload,
        hardware=card["name"].decode(),
        wait=lambda x: cast(Any, x.device).synchronize(),
        active=lambda: where,  # CuPy computes on the current device, wherever the arrays are
        facts=facts,
        launches=True,
    )


def _index(text: str, count: int, found: str) -> int:
    if (text := text or "0").isdecimal() and int(text) < count:
        return int(text)
    raise BackendUnavailable(
        f"there is no device {text}: {found}. Devices are numbered from 0, among those that "
        "CUDA_VISIBLE_DEVICES or its like leaves visible"
    )


def _nvidia_driver() -> str:
    """The driver's release according to nvidia-smi, as neither CuPy nor torch reports it."""
    if program := shutil.which("nvidia-smi"):
        query = [program, "--query-gpu=driver_version", "--format=csv,noheader"]
        with suppress(OSError, subprocess.SubprocessError, IndexError):
            return subprocess.check_output(query, text=True, timeout=20).split()[0]
    return "not known"
