"""g++ in place of NVRTC. A kernel is compiled when CuPy first asks for it by name."""

import ctypes
import re
import sys
from ctypes import c_ssize_t, py_object
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from . import driver
from .build import CACHE, HERE, built

# Like nvcc, g++ may fuse a product and a sum into one operation, if this CPU can.
_FLAGS = ["-O1", "-fexpensive-optimizations", "-march=native", "-ffp-contract=fast"]
_FLAGS += ["-fno-strict-aliasing", "-fno-exceptions", "-fcf-protection=none", "-fpermissive", "-w"]
_UNREADABLE_HEADERS = ("atomics.cuh", "complex.cuh")  # g++ gets empty files in place of CuPy's
_ENTRY = """
static void run(void **arguments) {{ call({name}, arguments); }}
extern "C" {{ Kernel emulated = {{run, {synchronises:d}, {strides:d}, {flushes:d}}}; }}
"""
_sources: list[str] = []  # a module's handle is its place in this list, counted from 1


def install() -> None:
    from cupy_backends.cuda.api import driver as cuda
    from cupy_backends.cuda.libs import nvrtc

    driver.replace(nvrtc, "getVersion", lambda: divmod(driver.CUDA_VERSION // 10, 100), py_object)
    driver.replace(cuda, "moduleLoadData", int, c_ssize_t, py_object)
    driver.replace(cuda, "moduleGetFunction", _address_of, c_ssize_t, c_ssize_t, py_object)
    from cupy.cuda import compiler

    compiler._compile_module_with_cache = _module


def _module(source: str, *_: Any, **__: Any) -> Any:
    from cupy.cuda.function import Module

    # An error would be lost inside a callback from C, so the kernels are compiled here.
    _sources.append(source)
    for name in re.findall(r"__global__\s+void\s+(?:__launch_bounds__\(.*?\)\s*)?(\w+)", source):
        _kernel(source, name)
    (module := Module()).load(str(len(_sources)).encode())
    return module


def _address_of(module: int, name: str) -> int:
    return ctypes.addressof(ctypes.c_char.in_dll(_kernel(_sources[module - 1], name), "emulated"))


@cache
def _kernel(source: str, name: str) -> ctypes.CDLL:
    synchronises = "__syncthreads" in source
    entry = _ENTRY.format(
        name=name,
        synchronises=synchronises,
        strides="CUPY_FOR" in source and not synchronises,
        # The CPU can flush only both precisions at once, so a kernel with a double flushes neither.
        flushes="typedef float " in source
        and not re.search("typedef double |CArray<double", source),
    )
    text = re.sub(r'extern "C"\s+__global__', "__global__", source) + entry
    flags = [*_flags(), "-include", _header(), "-shared", "-nostdlib", "-x", "c++"]
    return ctypes.CDLL(built(text, flags, ".so", links=("-lm",)))


@cache
def _flags() -> list[str]:
    (empty := CACHE / "empty" / "cupy").mkdir(parents=True, exist_ok=True)
    for name in _UNREADABLE_HEADERS:
        (empty / name).touch()
    spec = find_spec("cupy")
    headers = Path(str(spec and spec.origin)).parent / "_core" / "include"
    release = f"-DCUPY={sys.modules['cupy'].__version__}"  # so that a new one gets a new cache
    return [*_FLAGS, f"-I{empty.parent}", f"-I{headers}", release]


@cache
def _header() -> str:
    """cuda.h, compiled in advance. g++ finds that file by adding .gch to this name."""
    compiled = built((HERE / "cuda.h").read_text(), [*_flags(), "-x", "c++-header"], ".h.gch")
    return str(compiled.with_suffix(""))
