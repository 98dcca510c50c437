"""Putting stored arrays back in a library, on a device, and in their containers."""

from typing import Any

import numpy as np

from .._front import trees
from .._front.layout import Layout
from .._libraries import Array, library_named, library_of


def place_of(x: Array) -> dict[str, str]:
    return {"library": library_of(x).name, "device": str(x.device)}


def uploaded(stored: list[np.ndarray], like: Array | None, header: dict[str, Any]) -> list[Array]:
    """The arrays in the library and on the device of `like`, or else where the header says."""
    if like is not None:
        library, where = library_of(like), like.device
    else:
        try:
            library = library_named(header["library"])
            library.placed(np.zeros(1, np.float32), where := library.device_named(header["device"]))
        except Exception as error:  # each library raises its own kind of error for a missing device
            raise ValueError(
                f"the state was saved from {header['library']} on {header['device']}, which is not "
                "at hand: pass like=an array of the library and device to load onto, such as "
                "numpy.empty(0)"
            ) from error
    arrays = [library.placed(w, where) for w in stored]
    for array, w in zip(arrays, stored, strict=True):
        if array.dtype != getattr(library.xp, w.dtype.name) or not _fits(like, stored):
            raise ValueError(
                f"the state was saved in {w.dtype.name}: load it like an array of that dtype "
                "(JAX needs jax_enable_x64 for float64)"
            )
    return arrays


def _fits(like: Array | None, stored: list[np.ndarray]) -> bool:
    precisions = {w.dtype.name for w in stored}
    return like is None or any(like.dtype == getattr(library_of(like).xp, p) for p in precisions)


def saved_outline(saved: dict[str, Any], like: Layout | None) -> trees.Node | None:
    """The containers of a saved x. If JSON could not represent them, they come from `like`."""
    if saved["outline"]:
        return trees.outline_from(saved["outline"])
    if like is None or like.paths != [path.removeprefix("x") for path in saved["paths"]]:
        raise ValueError(
            "x was saved from containers of your own: pass like=x0, or another such tree, with "
            f"arrays of the same shapes at {', '.join(saved['paths'])}"
        )
    return like.outline
