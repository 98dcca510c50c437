"""Saving a state, and loading it. docs/parallel.md gives the format."""

from typing import Any

import numpy as np

from .._runtime import archive, trees
from .._runtime.array_types import Array
from .._runtime.arrays import namespace, on_device_of, to_numpy
from .._runtime.header import PARALLEL
from .._runtime.placement import place_of, uploaded
from .api import init, require_state
from .direction import EscapeA
from .inputs import starting_point
from .layout import arrays_of, leaves
from .lbfgs import BatchMemoryL
from .run_state import RunState
from .state import State, state_of


def save(state: State, path: archive.Place) -> None:
    """Write `state` to a path, or to a file that is open in binary mode.

    If writing to a path fails, any earlier file at that path is left as it was.
    """
    require_state("save", state)
    run, x = state.run, leaves(state.x, state.x, "x")
    header = {
        "format_version": 1,
        **place_of(run.asked),
        "version": _version_of(run),
        "m": run.memory.S.shape[-2],
        "batch": run.status.ndim > 0,
        "bounded": bool(run.box),
        "outline": trees.described(trees.outline(state.x)),
        "paths": list(x),
    }
    arrays = {f"x_{i}": array for i, array in enumerate(x.values())} | _by_name(run, "run")
    archive.write(path, header, {name: to_numpy(one) for name, one in arrays.items()}, PARALLEL)


def load(path: archive.Place, *, like: Any = None) -> State:
    """The state that `save` wrote, for `ask` and `tell`.

    Args:
        path: A path, or a file that is open in binary mode.
        like: An array of the library and device to load onto, or a tree such as x0. By default,
            the state returns to the library and device that it was saved from. You must pass a
            tree if x0 was in containers of your own.
    """
    header, stored = archive.read(path, PARALLEL)
    with archive.blaming(path):
        saved_x = [stored[f"x_{i}"] for i in range(len(header["paths"]))]
        options = {name: header[name] for name in ("version", "m", "batch")}
    with archive.naming(path):
        like = None if like is None else starting_point(like, False, may_be_empty=True)[0]
        first = None if like is None else arrays_of(like)[0]
        parts = uploaded(saved_x, first, header["library"], header["device"])
        x = trees.filled(_outline(header, like), iter(parts))
    with archive.blaming(path), on_device_of(parts[0]):
        # A fresh state is the template, which gives each array's shape, dtype and device.
        fresh = init(x, bounds=(None, None) if header["bounded"] else None, **options)
        return state_of(_refilled(fresh.run, "run", stored), x)


def _version_of(run: RunState) -> str:
    if isinstance(run.memory, BatchMemoryL):
        return "auto" if run.memory.choice else "L"
    return "A" if isinstance(run.escape, EscapeA) else "B"


def _outline(header: dict[str, Any], like: Any) -> trees.Node | None:
    if header["outline"]:
        return trees.outline_from(header["outline"])
    if like is None or list(leaves(like, like, "x")) != header["paths"]:
        raise ValueError(
            "x was saved from containers of your own: pass like=x0, or another such tree, with "
            f"the arrays {', '.join(header['paths'])}"
        )
    return trees.outline(like)


def _by_name(part: Any, name: str) -> dict[str, Array]:
    """The arrays in nested named tuples, by names such as run.memory.S."""
    if not isinstance(part, tuple):
        return {name: part}
    fields = zip(getattr(part, "_fields", ()), part, strict=True)
    return {k: v for field, one in fields for k, v in _by_name(one, f"{name}.{field}").items()}


def _refilled(part: Any, name: str, stored: dict[str, np.ndarray]) -> Any:
    """`part`, which is an array or a named tuple, with the stored values in place of its own."""
    if isinstance(part, tuple):
        fields = zip(getattr(part, "_fields", ()), part, strict=True)
        return type(part)(*[_refilled(one, f"{name}.{field}", stored) for field, one in fields])
    values = stored[name]
    # The fresh box has one number for each side, where the stored one may have n.
    wanted = stored["run.asked"].shape if name.startswith("run.box") else part.shape
    if values.shape not in (wanted, part.shape):
        raise ValueError(f"{name} has the shape {values.shape}, and not {tuple(wanted)}")
    return namespace(part).asarray(values, dtype=part.dtype, device=part.device)
