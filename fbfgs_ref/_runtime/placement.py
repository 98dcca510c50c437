"""Putting stored arrays back in a library and on a device."""

from importlib import import_module
from typing import cast

import numpy as np
from array_api_compat import device

from .array_types import Array, Namespace
from .arrays import library_of, namespace

# A file names its library by a key of this table, so that a malicious file cannot make us import a
# module of its choice.
_LIBRARIES = {
    "numpy": "numpy",
    "torch": "torch",
    "jax": "jax.numpy",
    "cupy": "array_api_compat.cupy",
}


def place_of(x: Array) -> dict[str, str]:
    return {"library": library_of(x), "device": str(device(x))}


def uploaded(stored: list[np.ndarray], like: Array | None, library: str, where: str) -> list[Array]:
    """The stored arrays in the library and on the device of `like`.

    If `like` is None, they go to the library and the device that they were saved from.
    """
    if like is not None:
        arrays = [namespace(like).asarray(w, device=device(like)) for w in stored]
    else:
        xp, found = _saved_place(library, where)
        arrays = [xp.asarray(w) if found is None else xp.asarray(w, device=found) for w in stored]
    precision = stored[0].dtype.name
    if (arrays[0] if like is None else like).dtype != getattr(namespace(arrays[0]), precision):
        raise ValueError(
            f"the state was saved in {precision}: load it like an array of that dtype "
            "(JAX needs jax_enable_x64 for float64)"
        )
    return arrays


def _saved_place(library: str, name: str) -> tuple[Namespace, object]:
    """The library's namespace, and its device of that name, where None means the default device."""
    try:
        xp = cast(Namespace, import_module(_LIBRARIES[library]))
        found = name if library == "torch" else _device_called(name, library, xp)
        xp.zeros(1, device=found)
    except Exception as error:  # each library raises its own kind of error for a missing device
        raise ValueError(
            f"the state was saved from {library} on {name}, which is not at hand: pass like=an "
            "array of the library and device to load onto, such as numpy.empty(0)"
        ) from error
    return xp, found


def _device_called(name: str, library: str, xp: Namespace) -> object:
    """The device of that name, or None if it is the default device or this machine lacks it."""
    devices = [] if library == "numpy" else xp.__array_namespace_info__().devices()
    # Naming a device commits a JAX array to it, so the default device is left unnamed.
    if library == "jax":
        devices = [one for one in devices if one != import_module("jax").devices()[0]]
    return next((one for one in devices if str(one) == name), None)
