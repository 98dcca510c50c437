"""Saving a state, and loading it. docs/interface.md gives the format."""

import copyreg
import io
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from ._extensions.diagnosis import matches_value
from ._extensions.monitor import Monitor
from ._memory import unpacked
from ._result import Cause, Status
from ._runtime import archive, host
from ._runtime.arrays import namespace, on_device_of, to_numpy
from ._runtime.box import box_for
from ._runtime.compiler import untraced
from ._runtime.inputs import describe
from ._runtime.objective import Functions, Point
from ._runtime.placement import place_of, uploaded
from ._runtime.structure import structure_from, structured
from ._settings import Settings
from ._state import State, UserInputs
from ._versions import setup_for
from .method.loop import Iterate
from .method.stopping import Progress, status_at

_LIMITS = ("gtol", "max_iter", "max_eval")
_COUNTS = ("nit", "nfev", "njev", "nhev")
# Release 0.2.0 knows only these causes, and refuses any other in the header's `watch` field. So
# that it can still read our files, a newer cause is stored in a separate field, `cause`.
_FIRST_CAUSES = (None, "WRONG_GRADIENT", "NOISE", "KINK", "PRECISION", "OTHER_FUNCTION")


@untraced
def save(state: State, path: archive.Place) -> None:
    """Write `state` to a path, or to a file that is open in binary mode.

    A write to a path that fails leaves an earlier file there as it was.
    """
    if not isinstance(state, State):
        raise TypeError(
            f"save takes a State, from init, step or a callback, got {describe(state)}. "
            "For a state of the parallel form, use parallel.save"
        )
    point, (numbers, vectors) = state.iterate.point, state.memory_in_place.packed()
    objective, structure, monitor = state.setup.objective, state.inputs.structure, state.monitor
    cause = monitor.cause and monitor.cause.name
    header = {
        # Version 2 is written only for a tree, whose structure a reader of version 1 would lose.
        "format_version": 2 if structure else 1,
        **place_of(point.x),
        "shape": objective.shape,
        "eps": objective.eps,
        "settings": asdict(state.settings),
        "point": {"f": point.f, "x_norm": point.x_norm, "g_norm": point.g_norm},
        "progress": state.iterate.progress._asdict(),
        "watch": monitor._asdict() | {"cause": cause if cause in _FIRST_CAUSES else None},
        **({} if cause in _FIRST_CAUSES else {"cause": cause}),
        "status": state.status.name,
        **{count: getattr(state, count) for count in _COUNTS},
        "memory": numbers,
        "bounded": objective.box is not None,
        **({"structure": structure.described()} if structure else {}),
    }
    arrays = {f"vector_{i}": w for i, w in enumerate([point.x, point.g, *vectors])}
    arrays |= objective.box._asdict() if objective.box else {}
    archive.write(path, header, {name: to_numpy(array) for name, array in arrays.items()})


@untraced
def load(
    path: archive.Place,
    fun: Callable[..., Any],
    *,
    jac: Callable[..., Any] | bool | None = None,
    args: tuple[Any, ...] = (),
    hessp: Callable[..., Any] | None = None,
    like: Any = None,
    check: bool = False,
    **limits: Any,
) -> State:
    """The state that `save` wrote, for `step` or `resume`.

    Args:
        path: A path, or a file that is open in binary mode.
        fun: The objective. Functions are not saved, so pass it again, with `jac`, `args` and
            `hessp`.
        jac: As for `minimize`.
        args: As for `minimize`.
        hessp: As for `minimize`.
        like: An array of the library and device to load onto, or a tree such as x0. By default,
            the state goes back to the library and device that it was saved from.
        check: Call `fun` once, and raise ValueError unless it gives the saved f. The call is not
            counted in `nfev`. Without `check`, nothing is evaluated.
        **limits: A new `gtol`, `max_iter` or `max_eval`, which lets a run that has ended go on.
    """
    if unknown := [name for name in limits if name not in _LIMITS]:
        raise TypeError(f"load can change {', '.join(_LIMITS)}, but not {', '.join(unknown)}")
    header, arrays = archive.read(path)
    like_structure, like = (None, None) if like is None else structured(like, "like", True)
    functions = Functions(fun, jac, hessp, args)
    with archive.blaming(path):
        shape, settings = tuple(header["shape"]), Settings(**header["settings"])
        sides = [arrays.pop("lower"), arrays.pop("upper")] if header.get("bounded") else []
        bounds = [side.reshape(shape) if side.ndim else side for side in sides] or None
        stored = [arrays[f"vector_{i}"].reshape(shape) for i in range(len(arrays))]
        status, progress = Status[header["status"]], Progress(**header["progress"])
        point = Point(x=stored[0], g=stored[1], eps=header["eps"], **header["point"])
        nit, *counts = (int(header[count]) for count in _COUNTS)
        monitor, place = _saved_monitor(header, progress), (header["library"], header["device"])
        described = header.get("structure")
        if (described is not None) != (header["format_version"] > 1):
            raise ValueError("its format version and its structure do not agree")
        if len({w.dtype for w in stored}) > 1:
            raise ValueError("its vectors differ in precision")

    settings = replace(settings, **limits)
    with archive.naming(path):
        shaped = uploaded(stored, like, *place)
    with on_device_of(shaped[0]):
        x, g, *vectors = (namespace(w).reshape(w, (-1,)) for w in shaped)
        with archive.blaming(path):
            stored_memory = unpacked(settings, header["memory"], vectors)
        with archive.naming(path):
            box = box_for(bounds, shaped[0])
            structure = structure_from(described, x, like_structure) if described else None
        setup = setup_for(settings, functions, structure, box, shaped[0])
        memory = stored_memory.copied()
    objective, point = setup.objective, point._replace(x=x, g=g)
    objective.eps = point.eps
    if check:
        with host.quiet(), on_device_of(x):
            _require_the_saved_f(objective.at(x).f, point, progress.f_start)
    objective.nfev, objective.njev, objective.nhev = counts
    if limits:
        status = status_at(nit, point, progress, setup.limits)
        monitor = monitor._replace(cause=None)
    iterate = Iterate(nit, point, memory, progress, status)
    return State(UserInputs(settings, functions, structure), setup, iterate, monitor)


def _saved_monitor(header: dict[str, Any], progress: Progress) -> Monitor:
    if "watch" not in header:
        return Monitor(header["njev"], progress.lowest_f, progress.lowest_g_norm)
    cause = header.get("cause", header["watch"]["cause"])
    return Monitor(**header["watch"] | {"cause": cause and Cause[cause]})


def _require_the_saved_f(f: float, point: Point, f_start: float) -> None:
    if not matches_value(f, point, f_start):
        raise ValueError(
            f"fun gives {f!r} at the saved x, where the saved run had {point.f!r}: it is another "
            "function, or has other data, or is noisy"
        )


def _pickled(state: State) -> tuple[Callable[..., State], tuple[Any, ...]]:
    """Pickle a state as the bytes that `save` writes, so that later releases can open it too."""
    save(state, file := io.BytesIO())
    return _unpickled, (file.getvalue(), *state.inputs.functions, state.x)


def _unpickled(saved: bytes, fun: Any, jac: Any, hessp: Any, args: Any, like: Any) -> State:
    return load(io.BytesIO(saved), fun, jac=jac, hessp=hessp, args=args, like=like)


copyreg.pickle(State, _pickled)
