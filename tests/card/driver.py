"""Replacing CuPy's calls to the CUDA runtime and driver.

CuPy's compiled modules find each other's functions in a table, `__pyx_capi__`, when they are
imported. So an entry that is changed before `import cupy` takes the place of the real function.
"""

import ctypes
from collections.abc import Callable
from ctypes import c_int, c_ssize_t, c_void_p, py_object
from types import ModuleType
from typing import Any

from .build import HERE, built

NAME = "EMULATED on the CPU, not a GPU"
CARDS, CUDA_VERSION, MEMORY = 2, 12090, 2**33
# By their numbers in `cudaDeviceAttr`: the most threads in a block, the size of a warp, the number
# of multiprocessors, and the major compute capability. They are an A100's.
ATTRIBUTES = {1: 1024, 10: 32, 16: 108, 75: 8}

# Fortified _longjmp refuses to jump to another stack. The kernels look up `threadIdx` globally.
_FLAGS = ["-O2", "-shared", "-U_FORTIFY_SOURCE", "-fcf-protection=none", "-x", "c++"]
card = ctypes.CDLL(built((HERE / "card.cpp").read_text(), _FLAGS, ".so"), ctypes.RTLD_GLOBAL)
kernels, host_reads = (ctypes.c_long.in_dll(card, name) for name in ("kernels", "host_reads"))

# Each function of card.cpp, and the functions of CuPy's runtime that it replaces.
_NATIVE = {
    "get_device": "getDevice",
    "set_device": "setDevice",
    "allocate": "malloc hostAlloc",
    "release": "free freeHost",
    "copy": "memcpy memcpyAsync",
    "copy_between_cards": "memcpyPeer memcpyPeerAsync",
    "fill": "memset memsetAsync",
    # All work is done at once, so there is never anything to wait for.
    "nothing": "deviceSynchronize streamSynchronize eventSynchronize streamWaitEvent "
    "eventRecord eventDestroy _ensure_context",
}
_kept_alive: list[object] = []


def replace(module: ModuleType, name: str, function: Callable[..., Any], *types: Any) -> None:
    """Replace a Cython function by one in Python. `types` are those of its result and arguments."""
    setattr(module, name, function)
    replace_in_table(module, name, ctypes.PYFUNCTYPE(*types)(function))


def replace_in_table(module: ModuleType, name: str, function: Any) -> None:
    table = vars(module)["__pyx_capi__"]
    if name not in table:  # releases of CuPy differ in what they have there
        return
    signature_of, capsule = ctypes.pythonapi.PyCapsule_GetName, ctypes.pythonapi.PyCapsule_New
    signature_of.restype, signature_of.argtypes = c_void_p, [py_object]
    capsule.restype, capsule.argtypes = py_object, [c_void_p] * 3
    _kept_alive.extend([function, table[name]])
    table[name] = capsule(ctypes.cast(function, c_void_p), signature_of(table[name]), None)


def install() -> None:
    from cupy_backends.cuda.api import driver, runtime

    for ours, names in _NATIVE.items():
        for name in names.split():
            replace_in_table(runtime, name, card[ours])
    replace_in_table(driver, "launchKernel", card.launch)
    replace_in_table(driver, "moduleUnload", card.nothing)

    # Python code does not use the table, and calls these as attributes of the module.
    device = c_int.in_dll(card, "device")
    runtime.getDevice = lambda: device.value
    runtime.setDevice = lambda index: setattr(device, "value", index)
    runtime.deviceSynchronize = lambda: None

    properties = {"name": NAME.encode(), "major": ATTRIBUTES[75], "minor": 0}

    def attributes(pointer: int) -> Any:
        return runtime.PointerAttributes(device.value, pointer, 0, 0)

    replace(runtime, "getDeviceCount", lambda: CARDS, c_int)
    replace(runtime, "getDeviceProperties", lambda _: properties, py_object, c_int)
    replace(runtime, "deviceGetAttribute", lambda a, _: ATTRIBUTES.get(a, 0), c_int, c_int, c_int)
    replace(runtime, "deviceCanAccessPeer", lambda *_: False, c_int, c_int, c_int)
    replace(runtime, "driverGetVersion", lambda: CUDA_VERSION, c_int)
    replace(runtime, "runtimeGetVersion", lambda: CUDA_VERSION, c_int)
    replace(runtime, "memGetInfo", lambda: (MEMORY, MEMORY), py_object)
    replace(runtime, "pointerGetAttributes", attributes, py_object, c_ssize_t)
    replace(runtime, "pointerGetMemoryType", lambda _: 0, c_int, c_ssize_t)
    replace(runtime, "streamIsCapturing", lambda _: False, c_int, c_ssize_t)
    replace(runtime, "eventCreate", lambda: 1, c_ssize_t)
    replace(runtime, "eventCreateWithFlags", lambda _: 1, c_ssize_t, c_int)
    replace(runtime, "eventQuery", lambda _: 0, py_object, c_ssize_t)
    replace(driver, "funcGetAttribute", lambda *_: ATTRIBUTES[1], c_int, c_int, c_ssize_t)
