"""The array libraries and devices that the commands and the test suites run on.

A backend's name is LIBRARY or LIBRARY:DEVICE. The library is one of `NAMES`, or any module that
follows the array API standard.
"""

from functools import cache
from importlib.util import find_spec

from .._runtime.spelling import match
from . import health, libraries
from .backend import Backend, BackendUnavailable

__all__ = ["HELP", "NAMES", "Backend", "BackendUnavailable", "load", "spelling"]

CPU = ("numpy", "torch", "jax", "strict")
GPU = ("cupy", "torch-cuda")
# Each stand-in runs on the CPU, and exposes one kind of mistake that would otherwise need a GPU to
# find. `strict` does that too.
STAND_INS = ("numpy-readonly", "strict-float32", "torch-meta", "cupy-mock", "reordered")
NAMES = CPU + GPU + STAND_INS
HELP = f"{', '.join(CPU + GPU)} or an array API module, with :DEVICE if you like"


def spelling(name: str) -> str:
    """The name, spelt as in reports. Raises ValueError if there is no such library."""
    library, colon, device = name.partition(":")
    if colon and not device:
        raise ValueError(f"backend {name!r} has no device after its colon")
    if library.lower() in NAMES or not _is_installed(library):
        try:
            library = match("backend", library, NAMES)
        except ValueError as error:
            raise ValueError(f"{error} (no module of that name is installed)") from None
    return library + colon + device.lower()


def _is_installed(module: str) -> bool:
    return all(map(str.isidentifier, parts := module.split("."))) and bool(find_spec(parts[0]))


def load(name: str) -> Backend:
    """The backend, after a check that it works. It never falls back to another in silence."""
    return _load(spelling(name))


@cache
def _load(name: str) -> Backend:
    try:
        backend = libraries.make(name)
    except BackendUnavailable as error:
        raise BackendUnavailable(f"backend {name}: {error}") from error
    except Exception as error:  # libraries and their drivers fail in ways of their own
        raise BackendUnavailable(f"backend {name} cannot start: {health.advice(error)}") from error
    if fault := health.examine(backend):
        raise BackendUnavailable(f"backend {name}: {fault}")
    return backend
