"""Saving a state, and loading it. docs/interface.md gives the format."""

import copyreg
import io
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..._extensions.diagnosis import matches_value
from ..._extensions.monitor import Monitor, Window, under_tolerances, window_from
from ..._extensions.patience import Patience
from ..._extensions.tolerances import tolerances_of
from ..._front import trees
from ..._front.box import box_for
from ..._front.function import Functions
from ..._front.layout import Layout, layout_of
from ..._front.preconditioner import require_the_same_kind
from ..._front.settings import Settings
from ..._front.start import Start, flat_copy
from ..._libraries import NUMPY, Array, computing_on, library_of, to_numpy, untraced
from ..._result import Cause, Status
from ..._runtime import host
from ..._runtime.objective import Point
from ..._storage import archive
from ..._storage.placement import place_of, saved_outline, uploaded
from ...method.loop import Iterate
from ...method.stopping import Limits, Progress, status_at
from ...stored import pickled_as
from .api import require_state
from .memory import unpacked
from .state import State, UserInputs
from .versions import setup_for

_CHANGEABLE = ("rtol", "ftol", *Limits._fields)
_COUNTS = ("nit", "nfev", "njev", "nhev")
# Release 0.2.0 knows only these causes, and refuses any other in the header's `watch` field. So
# that it can still read our files, a newer cause is stored in a separate field, `cause`.
_FIRST_CAUSES = (None, "WRONG_GRADIENT", "NOISE", "KINK", "PRECISION", "OTHER_FUNCTION")


@untraced
def save(state: State, path: archive.Place) -> None:
    """Write `state` to a path, or to a file that is open in binary mode.

    A write to a path that fails leaves an earlier file there as it was.
    """
    require_state("save", state)
    point, (numbers, vectors) = state.iterate.point, state.memory_in_place.packed()
    objective, layout, monitor = state.setup.objective, state.inputs.layout, state.monitor
    cause = monitor.cause and monitor.cause.name
    watch = monitor.window._asdict() | {"diagnoses": monitor.diagnoses}
    inputs, is_structured = state.inputs, bool(layout.outline or layout.complex)
    newer: dict[str, Any] = {"complex": layout.complex} if layout.complex else {}
    newer |= {"g_start": monitor.tolerances.g_start} if monitor.tolerances else {}
    if inputs.functions.preconditioner is not None:
        newer["preconditioner"] = "function" if inputs.weights is None else "weights"
    header = {
        # The version is the lowest whose readers would lose nothing.
        "format_version": 3 if newer else 2 if is_structured else 1,
        **newer,
        **({} if inputs.names_a_version else {"names_a_version": False}),
        **place_of(point.x),
        "shape": [sum(map(math.prod, layout.shapes))] if is_structured else layout.shapes[0],
        "eps": objective.eps,
        "settings": state.settings.stored(),
        "point": {"f": point.f, "x_norm": point.x_norm, "g_norm": point.g_norm},
        "progress": state.iterate.progress._asdict(),
        "watch": watch | {"cause": cause if cause in _FIRST_CAUSES else None},
        "patience": monitor.patience._asdict(),
        **({} if cause in _FIRST_CAUSES else {"cause": cause}),
        "status": state.status.name,
        **{count: getattr(state, count) for count in _COUNTS},
        "memory": numbers,
        "bounded": objective.box is not None,
        **({"structure": _described(layout)} if is_structured else {}),
    }
    arrays = {f"vector_{i}": w for i, w in enumerate([point.x, point.g, *vectors])}
    arrays |= {} if inputs.weights is None else {"weights": inputs.weights}
    on_host = {name: _whole(array, layout) for name, array in arrays.items()}
    if objective.box:  # one number for all the variables is saved with no axis
        sides = objective.box._asdict().items()
        on_host |= {name: _whole(side, layout, point.x).squeeze() for name, side in sides}
    archive.write(path, header, on_host)


@untraced
def load(
    path: archive.Place,
    fun: Callable[..., Any],
    *,
    jac: Callable[..., Any] | bool | None = None,
    args: tuple[Any, ...] = (),
    hessp: Callable[..., Any] | None = None,
    preconditioner: Any = None,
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
        preconditioner: The run's, if that was a function or an operator. Weights are saved.
        like: An array of the library and device to load onto, or a tree such as x0. By default,
            the state goes back to the library and device that it was saved from.
        check: Call `fun` once, and raise ValueError unless it gives the saved f. The call is not
            counted in `nfev`. Without `check`, nothing is evaluated.
        **limits: A new `gtol`, `rtol`, `ftol`, `max_iter` or `max_eval`, which lets a run that has
            ended go on.
    """
    if unknown := [name for name in limits if name not in _CHANGEABLE]:
        raise TypeError(f"load can change {', '.join(_CHANGEABLE)}, but not {', '.join(unknown)}")
    header, arrays = archive.read(path)
    like_layout, like = (None, None) if like is None else flat_copy(like, "like", reads=True)
    with archive.blaming(path):
        shape, settings = tuple(header["shape"]), Settings(**header["settings"])
        sides: Any = (arrays.pop("lower"), arrays.pop("upper")) if header.get("bounded") else None
        weights: Any = arrays.pop("weights") if header.get("preconditioner") == "weights" else None
        stored = [arrays[f"vector_{i}"].reshape(math.prod(shape)) for i in range(len(arrays))]
        status, progress = Status[header["status"]], Progress(**header["progress"])
        point = Point(x=stored[0], g=stored[1], eps=header["eps"], **header["point"])
        nit, *counts = (int(header[count]) for count in _COUNTS)
        monitor = _saved_monitor(header, progress)
        described = header.get("structure")
        if header["format_version"] == (1 if described is not None else 2):
            raise ValueError("its format version and its structure do not agree")
        if len({w.dtype for w in stored}) > 1:
            raise ValueError("its vectors differ in precision")

    settings = replace(settings, **limits)
    with archive.naming(path):
        require_the_same_kind(preconditioner, header.get("preconditioner"))
        g_start = header.get("g_start", math.inf)
        if limits.get("rtol") is not None and g_start == math.inf:
            raise ValueError("rtol cannot be added, as the run did not keep its first gradient")
        if settings.has_tolerances:
            monitor = monitor._replace(tolerances=tolerances_of(settings, g_start))
        stored += [] if weights is None else [weights]
        x, g, *vectors = uploaded(stored, like, header)
        layout = _saved_layout(header, x, like_layout)
        if layout.local_shapes:
            sides = sides and tuple(
                _own_part(library_of(x).placed(side, x.device) + 0 * x, layout) for side in sides
            )
            x, g, *vectors = (_own_part(w, layout) for w in (x, g, *vectors))
    weights = None if weights is None else vectors.pop()
    functions = Functions(fun, jac, hessp, args, preconditioner if weights is None else weights)
    with computing_on(x):
        with archive.blaming(path):
            stored_memory = unpacked(settings, header["memory"], vectors)
        with archive.naming(path):
            box = sides and box_for(sides, layout_of(None, [x], ()), x, settings.gtol, reads=True)
        memory = stored_memory.copied()
    setup = setup_for(Start(settings, layout, x, box, weights=weights), functions, point.eps)
    objective, point = setup.objective, point._replace(x=x, g=g)
    if check:
        with host.quiet(), computing_on(x):
            _require_the_saved_f(objective.at(x).f, point, progress.f_start)
    objective.nfev, objective.njev, objective.nhev = counts
    iterate = Iterate(nit, point, memory, progress, status)
    if limits:
        iterate = iterate._replace(status=status_at(nit, point, progress, setup.limits))
        monitor = monitor._replace(cause=None, patience=Patience())
        with computing_on(x):
            iterate, monitor = under_tolerances(setup, iterate, monitor)
    inputs = UserInputs(settings, functions, layout, weights, header.get("names_a_version", True))
    return State(inputs, setup, iterate, monitor)


def _whole(w: Array, layout: Layout, x: Array | None = None) -> Any:
    """w on the host, with the entries of all the processes. If x is given, w broadcasts to it."""
    if not layout.local_shapes:
        return to_numpy(w)
    parts = layout.parts(w if x is None else w + library_of(x).zeros_from(x))
    return NUMPY.xp.concat([to_numpy(part).reshape(-1) for part in parts])


def _own_part(whole: Any, layout: Layout) -> Array:
    """The inverse of `_whole`."""
    return layout.flat(layout._replace(devices=(), local_shapes=()).parts(whole), ())


def _described(layout: Layout) -> dict[str, Any]:
    """The layout in JSON's types. `outline` is None if JSON cannot represent it."""
    outline, shapes, float32 = trees.described(layout.outline), layout.shapes, layout.float32
    return {"outline": outline, "paths": layout.paths, "shapes": shapes, "float32": float32}


def _saved_layout(header: dict[str, Any], x: Array, like: Layout | None) -> Layout:
    layout = layout_of(None, [x], ())._replace(shapes=(tuple(header["shape"]),))
    if saved := header.get("structure"):
        shapes = tuple(map(tuple, saved["shapes"]))
        outline = saved_outline(saved, like if like and like.shapes == shapes else None)
        if sum(map(math.prod, shapes)) != x.shape[0] or len(saved["float32"]) != len(shapes):
            raise ValueError("the saved structure does not fit the saved x")
        layout = Layout(
            outline, shapes, tuple(saved["float32"]), complex=tuple(header.get("complex", ()))
        )
    is_alike = like and like._replace(devices=(), local_shapes=()) == layout
    return like if like and is_alike else layout  # `like` knows the devices too


def _saved_monitor(header: dict[str, Any], progress: Progress) -> Monitor:
    patience = Patience(**header.get("patience", {}))
    if not (watch := header.get("watch")):  # release 0.1 had none
        return Monitor(window_from(header["njev"], progress))
    window, cause = Window(*map(watch.get, Window._fields)), header.get("cause", watch["cause"])
    return Monitor(window, patience, cause and Cause[cause], watch["diagnoses"])


def _require_the_saved_f(f: float, point: Point, f_start: float) -> None:
    if not matches_value(f, point, f_start):
        raise ValueError(
            f"fun gives {f!r} at the saved x, where the saved run had {point.f!r}: it is another "
            "function, or has other data, or is noisy"
        )


def _pickled(state: State) -> tuple[Any, ...]:
    """Pickle a state as the bytes that `save` writes, so that later releases can open it too."""
    save(state, file := io.BytesIO())
    *functions, preconditioner = state.inputs.functions
    more = [] if preconditioner is None or state.inputs.weights is not None else [preconditioner]
    return pickled_as("state", file.getvalue(), *functions, state.x, *more)


def unpickled(
    saved: bytes, fun: Any, jac: Any, hessp: Any, args: Any, like: Any, M: Any = None
) -> State:
    return load(
        io.BytesIO(saved), fun, jac=jac, hessp=hessp, args=args, preconditioner=M, like=like
    )


copyreg.pickle(State, _pickled)
