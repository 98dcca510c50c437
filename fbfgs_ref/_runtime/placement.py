"""Putting stored arrays back in a library and on a device."""

from importlib import import_module
from typing import Any

import numpy as np
from array_api_compat import device

from .array_types import Array
from .arrays import namespace

# A file names its library by a key of this table, so that it cannot have any module imported.
_LIBRARIES = {
    "numpy": "numpy",
    "torch": "torch",
    "jax": "jax.numpy",
    "cupy": "array_api_compat.cupy",
}


def place_of(x: Array) -> dict[str, str]:
    library = namespace(x).__name__.removeprefix("array_api_compat.").split(".")[0]
    return {"library": library, "device": str(device(x))}


def uploaded(stored: list[np.ndarray], like: Array, library: str, where: str) -> list[Array]:
    """In the place of `like`, or without it in the place that they were saved from."""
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


def _saved_place(library: str, name: str) -> tuple[Any, Any]:
    """The namespace, and the device of that name, or None for the default."""
    try:
        xp = import_module(_LIBRARIES[library])
        found = name if library == "torch" else _device_called(name, library, xp)
        xp.zeros(1, device=found)
    except Exception as error:  # each library has errors of its own for a device that is not here
        raise ValueError(
            f"the state was saved from {library} on {name}, which is not at hand: pass like=an "
            "array of the library and device to load onto, such as numpy.empty(0)"
        ) from error
    return xp, found


def _device_called(name: str, library: str, xp: Any) -> Any:
    """None for the default device, and for one that is not here."""
    devices = [] if library == "numpy" else xp.__array_namespace_info__().devices()
    if library == "jax":  # an array that is put on a device is bound to it, and others are not
        devices = [one for one in devices if one != import_module("jax").devices()[0]]
    return next((one for one in devices if str(one) == name), None)
