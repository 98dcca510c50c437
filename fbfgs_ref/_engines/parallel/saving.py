"""Saving a state, and loading it. docs/parallel.md gives the format."""

import copyreg
from collections.abc import Callable
from typing import Any

from ..._extensions.patience import Patience
from ..._extensions.tolerances import Tolerances
from ..._front import trees
from ..._front.box import Box
from ..._front.layout import Layout, as_real, layout_of
from ..._front.preconditioner import require_the_same_kind
from ..._front.settings import Settings
from ..._front.start import Start, copied
from ..._libraries import Array, computing_on, library_of, namespace, to_numpy
from ..._storage import archive
from ..._storage.header import PARALLEL
from ..._storage.placement import place_of, saved_outline, uploaded
from ...method.stopping import Limits, Progress
from ...stored import pickled_as
from .direction import EscapeA, EscapeB
from .lbfgs import BatchMemoryL, Choice
from .run_state import BatchPoint, RunState, Weights, version_of
from .search import BatchSearch
from .start import begin
from .state import State, form_of, require_state, state_of
from .update import BatchMemory

# The stored name of each array, in the order of its part's fields. A field may be renamed, and a
# stored name may not. An array that an older file lacks keeps the value that a new run gives it.
_NAMES: dict[type, str] = {
    RunState: "asked stage p eps status nit nfev",
    BatchPoint: "x f g g_norm",
    BatchSearch: "slope0 tau lo change_lo slope_lo hi change_hi slope_hi turned_at trials "
    "resolution rise met_a_wall",
    BatchMemory: "k S L gram s",
    BatchMemoryL: "k S Y D U_inverse s y",
    Choice: "score scalar",
    EscapeA: "distance length residual v",
    EscapeB: "distance length residual",
    Box: "lower upper",
    Limits: " ".join(Limits._fields),  # these are the names of public arguments
    Progress: "f_start lowest_f lowest_g_norm gained_at",
    Patience: "f_goal g_goal wasted idle",
    Tolerances: "norm norm_gtol rtol ftol g_start",
    Weights: "weights",
    tuple: "",
}


def save(state: State, path: archive.Place) -> None:
    """Write `state` to a path, or to a file that is open in binary mode.

    If writing to a path fails, any earlier file at that path is left as it was.
    """
    require_state("save", state)
    arrays, layout = _by_name(state.run), state.layout
    header = {
        "format_version": PARALLEL.latest_version,
        **place_of(state.run.asked),
        "version": version_of(state.run),
        "m": arrays["S"].shape[-2],
        "batch": state.status.ndim > 0,
        "bounded": "lower" in arrays,
        "outline": trees.described(layout.outline),
        "paths": layout.paths,
        **({"complex": layout.complex} if layout.complex else {}),
        **({"preconditioner": "weights"} if state.run.weights else {}),
        **({} if state.preconditioner is None else {"preconditioner": "function"}),
    }
    with computing_on(state.status):
        arrays |= {f"x_{i}": part for i, part in enumerate(layout.parts(state.run.point.x))}
    archive.write(path, header, {name: to_numpy(one) for name, one in arrays.items()}, PARALLEL)


def load(path: archive.Place, *, like: Any = None, preconditioner: Any = None) -> State:
    """The state that `save` wrote, for `ask` and `tell`.

    Args:
        path: A path, or a file that is open in binary mode.
        like: An array of the library and device to load onto, or a tree such as x0. By default,
            the state returns to the library and device that it was saved from. You must pass a
            tree if x0 was in containers of your own.
        preconditioner: The run's, if that was a function or an operator. Weights are saved.
    """
    header, stored = archive.read(path, PARALLEL)
    stored = {name.rpartition(".")[2]: one for name, one in stored.items()}  # format 1 had prefixes
    with archive.blaming(path):
        saved_x = [stored[f"x_{i}"] for i in range(len(header["paths"]))]
        batch = stored["nit"].shape
    with archive.naming(path):
        like_layout, like_arrays = (None, []) if like is None else copied(like, "like")
        require_the_same_kind(preconditioner, header.get("preconditioner"))
        parts = uploaded(saved_x, None if like is None else as_real(like_arrays[0]), header)
        layout = layout_of(saved_outline(header, like_layout), parts, batch)
        layout = layout._replace(complex=tuple(header.get("complex", ())))

    def placed(name: str, fresh: Array) -> Array:
        if stored[name].shape != fresh.shape:
            raise ValueError(f"{name} has the shape {stored[name].shape}, and not {fresh.shape}")
        return library_of(fresh).placed(stored[name], fresh.device, fresh.dtype)

    with archive.blaming(path), computing_on(parts[0]):
        return _rebuilt(layout, layout.flat(parts, batch), stored, placed, preconditioner)


def pickled(state: State) -> tuple[Any, ...]:
    more = [] if state.preconditioner is None else [state.preconditioner]
    return pickled_as("parallel state", state.x, _by_name(state.run), *more)


def unpickled(x: Any, arrays: dict[str, Array], preconditioner: Any = None) -> State:
    """The arrays are neither read nor copied, because `torch.load` may fill them in only later."""
    outline = trees.outline(x)
    layout = layout_of(outline, list(trees.leaves(outline, x, "").values()), arrays["nit"].shape)
    with computing_on(arrays["x"]):
        return _rebuilt(
            layout, arrays["x"], arrays, lambda name, fresh: arrays[name], preconditioner
        )


def _rebuilt(
    layout: Layout,
    x: Array,
    stored: dict[str, Any],
    get: Callable[[str, Array], Array],
    preconditioner: Any,
) -> State:
    """A new run from x is the template, which gives each array's shape, dtype and device."""
    one_for_all = namespace(x).sum(x, axis=-1, keepdims=True)
    sides = [stored[name] for name in Box._fields if name in stored]
    box = Box(*(one_for_all if side.shape[-1] == 1 else x for side in sides)) if sides else None
    settings = Settings(
        _version_of(stored), stored["S"].shape[-2], ftol=0 if "ftol" in stored else None
    )
    fresh = begin(Start(settings, layout, x, box, weights=x if "weights" in stored else None))
    run = _mapped(fresh, lambda name, array: get(name, array) if name in stored else array)
    return state_of(run, form_of(layout, preconditioner))


def _version_of(arrays: dict[str, Any]) -> str:
    return "auto" if "score" in arrays else "L" if "Y" in arrays else "A" if "v" in arrays else "B"


def _by_name(run: RunState) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    _mapped(run, arrays.setdefault)
    return arrays


def _mapped(part: Any, change: Callable[[str, Array], Array]) -> Any:
    """The part of a run, with `change(name, array)` in place of each of its arrays."""
    names = _NAMES[type(part)].split()
    fields = [
        _mapped(one, change) if isinstance(one, tuple) else change(names.pop(0), one)
        for one in part
    ]
    return type(part)(*fields)


copyreg.pickle(State, pickled)
