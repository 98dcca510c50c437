"""Checking that a device works, so that its faults are not blamed on the algorithm."""

import re
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from .._libraries import Array, Namespace, namespace, to_numpy
from .._runtime.arrays import fetch
from .._runtime.columns import Columns
from .backend import Backend

Operation = Callable[[Namespace, Array, Array], object]

_OTHER_BUILD = "Install a build for this card and driver: `nox -s gpu` picks one"
# Each pattern matches a library's message about a faulty device or driver, and maps to a remedy.
_REMEDIES = {
    r"out.?of.?(device.|host.)?(memory|resources)|RESOURCE_EXHAUSTED|ALLOC_FAILED|USM allocation": (
        "The device is out of memory: stop what else is using it, or name another device"
    ),
    r"no kernel image|NO_BINARY_FOR_GPU|invalid device function|--gpu-architecture|ARCH_MISMATCH": (
        f"This build has no kernels for the card. {_OTHER_BUILD}"
    ),
    r"driver version is insufficient|driver .* too old|unsupported toolchain|UNSUPPORTED_PTX": (
        "The driver is missing, or is older than this build needs: update it, or let `nox -s gpu` "
        "pick an older build"
    ),
    r"no CUDA-capable device|No CUDA GPUs|no NVIDIA driver|invalid device ordinal": (
        "No such GPU is visible: check `nvidia-smi -L` and CUDA_VISIBLE_DEVICES"
    ),
    r"(lib)?(nvrtc|cublas|cudart)\w*\.(so|dll)|CUDA headers": (
        "Part of the CUDA toolkit is missing: `nox -s gpu` installs it, by CuPy's extra [ctk]"
    ),
    r"illegal (memory|instruction)|misaligned address|device-side assert|launch failure": (
        "A kernel crashed: run again with CUDA_LAUNCH_BLOCKING=1 to see which"
    ),
    r"\bECC\b|DEVICE_LOST|launch timed out|busy or unavailable": (
        "The device is faulty or busy: reset it, or name another"
    ),
    r"CUDA (driver )?error|cudaError|CUDA_ERROR_|CUBLAS_STATUS_|UR_RESULT_ERROR": (
        "Check the driver and the library's build: `nox -s gpu` installs builds that suit"
    ),
}
_UNKNOWN = "Check that the library is installed whole, and is a build for this device"


def advice(error: BaseException) -> str:
    """The error's first line, and a remedy."""
    return known_fault(error) or f"{_first_line(error)}. {_UNKNOWN}"


def known_fault(error: BaseException) -> str | None:
    """The first line and the remedy, if the error or one of its causes is a known device fault."""
    for one in _causes(error):
        for pattern, remedy in _REMEDIES.items():
            said = f"{type(one).__name__}: {one}"
            if not isinstance(one, AssertionError) and re.search(pattern, said, re.IGNORECASE):
                return f"{_first_line(one)}. {remedy}"
    return None


def _causes(error: BaseException) -> list[BaseException]:
    found = [error]
    for one in found:
        earlier = [one.__cause__, one.__context__, *getattr(one, "exceptions", [])]
        found += [cause for cause in earlier if cause is not None and cause not in found]
    return found


def _first_line(error: BaseException) -> str:
    line = str(error).strip().partition("\n")[0][:200].rstrip(". ")
    return f"{type(error).__name__}: {line}"


def whereabouts(backend: Backend) -> str:
    """The device and the library's build, in words."""
    facts = backend.facts
    card = [f"{key.replace('_', ' ')} {facts[key]}" for key in facts if key != "build"]
    device = f"{backend.hardware} ({', '.join(card)})" if card else backend.hardware
    build = f" ({facts['build']})" if "build" in facts else ""
    return f"on {device} with {backend.release}{build}"


def examine(backend: Backend) -> str | None:
    """Try the operations that the solver needs in each dtype, and describe the first failure."""
    if not backend.dtypes:
        return f"there is neither float32 nor float64 {whereabouts(backend)}"
    for dtype in backend.dtypes:
        for what, compute, expected in _operations(backend, dtype):
            try:
                with backend.active():
                    got = to_numpy(compute())
            except Exception as error:
                return f"{what} in {dtype} fails {whereabouts(backend)}: {advice(error)}"
            # A quotient may go through a reciprocal, which rounds twice. All else here is exact.
            tolerance = 2 * np.finfo(dtype).eps * np.abs(expected)
            if got.shape != np.shape(expected) or not np.all(np.abs(got - expected) <= tolerance):
                return (
                    f"{what} in {dtype} gives a wrong value {whereabouts(backend)}. Turn off TF32 "
                    f"and fast maths. {_UNKNOWN}"
                )
    return None


def _operations(
    backend: Backend, dtype: str
) -> Iterator[tuple[str, Callable[[], object], ArrayLike]]:
    """The name of each operation, a function that runs it, and the value that it should give.

    The inputs make every sum exact. `x` uses nearly all of the dtype's digits, so that a device
    which drops some is noticed.
    """
    y = np.arange(40.0) % 3 - 1
    x = y + np.finfo(dtype).eps.item() * 64 * (np.arange(40) % 2)

    def on_device(operation: Operation) -> Callable[[], object]:
        def compute() -> object:
            u, v = backend.asarray(x, dtype), backend.asarray(y, dtype)
            return operation(namespace(u), u, v)

        return compute

    def stored(u: Array, v: Array) -> Columns:
        # The product makes an array that can be written to, as the solver's own vectors can.
        return Columns(2).appended(1.0 * v).appended(u)

    def fetched(u: Array, v: Array) -> list[float]:
        scalars, (vector,) = fetch((u[2], u[3]), [v])
        return [float(u[1]), *scalars, *vector]

    weights = np.array([1.0, -2.0])
    operations: list[tuple[str, Operation, ArrayLike]] = [
        ("a copy", lambda xp, u, v: xp.astype(u, u.dtype, copy=True), x),
        ("arithmetic", lambda xp, u, v: (2.0 * u - v * v) / 3.0, (2 * x - y * y) / 3),
        ("a product", lambda xp, u, v: u @ v, x @ y),
        ("a matrix product", lambda xp, u, v: stored(u, v).products(v), [y @ y, x @ y]),
        ("a matrix product", lambda xp, u, v: stored(u, v) @ weights, y - 2 * x),
        ("a reduction", lambda xp, u, v: xp.sum(u) + xp.max(xp.abs(v)), x.sum() + 1),
        ("a test", lambda xp, u, v: xp.astype(xp.all(xp.isfinite(u)), u.dtype), 1.0),
        ("a transfer", lambda xp, u, v: fetched(u, v), [*x[1:4], *y]),
    ]
    for what, operation, expected in operations:
        yield what, on_device(operation), expected
