"""Reading a call of either form, before anything is evaluated."""

from typing import Any, NamedTuple

import numpy as np
from array_api_compat import device, is_array_api_obj

from .._libraries import NUMPY, Array, computing_on, library_of, namespace
from . import trees
from .box import Box, box_for
from .errors import describe, type_name
from .layout import EPS_OF_FLOAT64, Layout, is_complex, layout_of
from .members import read_each_gtol
from .preconditioner import is_weights, read_weights
from .settings import LBFGS_VERSIONS, Settings, version_or_default

# These are the parts of the array API that every run uses, besides arithmetic and indexing.
_ATTRIBUTES = ("device", "dtype", "ndim", "shape", "__matmul__", "__float__")
_FUNCTIONS = ("all", "astype", "concat", "finfo", "isdtype", "isfinite", "reshape", "stack")


class Start(NamedTuple):
    settings: Settings
    layout: Layout
    x: Array  # x0, as a flat copy
    box: Box | None  # None if no bound is finite
    each_gtol: Array | None = None  # one for each member, in place of the one in `settings`
    weights: Array | None = None  # like x, if the preconditioner is given as weights


def read_call(
    x0: Any,
    bounds: Any,
    options: dict[str, Any],
    preconditioner: Any = None,
    *,
    batch: bool = False,
    reads: bool,
) -> Start:
    """`options` are those of `Settings`. `reads` says whether values on a device may be read."""
    options["version"] = version_or_default(options["version"], bounds, preconditioner)
    gtol = options.get("gtol")
    has_each_gtol = batch and (isinstance(gtol, list | tuple) or getattr(gtol, "ndim", 0) > 0)
    settings = Settings(**dict(options, gtol=0) if has_each_gtol else options)
    if preconditioner is not None and settings.version != "auto":
        raise ValueError(f'version {settings.version} takes no preconditioner: pass version="auto"')
    layout, x = flat_copy(x0, "x0", batch=batch, reads=reads)
    if 0 in (*x.shape[:-1], library_of(x).length(x)):
        raise ValueError("x0 is empty: it holds no number")
    takes_bounds = settings.version in LBFGS_VERSIONS
    with computing_on(x):
        each_gtol = read_each_gtol(gtol, x) if has_each_gtol else None
        has_weights = is_weights(preconditioner)
        weights = read_weights(preconditioner, layout, x, reads) if has_weights else None
        box = None if bounds is None else box_for(bounds, layout, x, settings.gtol, reads)
        # Only a value can show that bounds on a device are all infinite.
        if box and (reads or not (takes_bounds or any(map(library_of(x).is_traced, box)))):
            box = box if box.bounds_something() else None
    if box:
        settings.require_a_version_for_bounds()
    return Start(settings, layout, x, box, each_gtol, weights)


def flat_copy(x0: Any, name: str, *, batch: bool = False, reads: bool) -> tuple[Layout, Array]:
    """x0's layout, and a flat copy in floats, in its library and on its device.  ARR-1, ARR-3"""
    layout, arrays = copied(x0, name, batch)
    library, held = library_of(arrays[0]), arrays
    is_spread = any(map(library.is_spread, arrays))
    if is_spread and layout.complex:
        raise TypeError(f"{name} cannot have complex arrays together with DTensors")
    if is_spread and not reads:
        raise TypeError(
            f"the parallel form takes no DTensor, and {name} has one. Use fbfgs_ref.minimize for "
            "one problem. For a batch, solve each rank's own members, from to_local()"
        )
    if reads and (devices := library.users_devices(arrays)):
        held = list(map(library.for_products, arrays, devices))
        local_shapes = tuple(tuple(one.shape) for one in held) if is_spread else ()
        layout = layout._replace(devices=devices, local_shapes=local_shapes)
    for path, array in zip(layout.paths, held, strict=True) if reads else ():
        _require_finite(name + path, array)
    with computing_on(held[0]):
        return layout, layout.flat(arrays, arrays[0].shape[:1] if batch else ())


def copied(x0: Any, name: str, batch: bool = False) -> tuple[Layout, list[Array]]:
    """x0's layout, and a floating-point copy of each of its arrays. No value is read."""
    outline = trees.outline(x0) if trees.is_tree(x0) else None
    named = _in_one_library(trees.leaves(outline, x0, name))
    if not (arrays := list(named.values())):
        raise ValueError(f"{name} is empty: it holds no number")
    first_axes = {tuple(array.shape[:1]) for array in arrays}
    if batch and (len(first_axes) > 1 or () in first_axes):
        shapes = ", ".join(f"{path} has {tuple(one.shape)}" for path, one in named.items())
        raise ValueError(
            "with batch=True, each array of x0 needs a first axis that counts the problems, but "
            f"the shapes are these: {shapes}"
        )
    return layout_of(outline, arrays, first_axes.pop() if batch else ()), arrays


def lacking(x: Array, *more_functions: str) -> str | None:
    """A sentence that says which required parts of the array API x's library lacks, or None."""
    xp = namespace(x)
    missing = [f"the array attribute {name}" for name in _ATTRIBUTES if not hasattr(x, name)]
    functions = (*_FUNCTIONS, *more_functions)
    missing += [f"the function {name}" for name in functions if not hasattr(xp, name)]
    if not (hasattr(x, "tolist") or hasattr(x, "__dlpack__")):
        missing.append("the array attribute __dlpack__")
    if not missing:
        return None
    return f"{type_name(x)} lacks what Fast-BFGS needs of the array API: {', '.join(missing)}"


def _require_finite(name: str, x: Array) -> None:
    library = library_of(x)
    with computing_on(x):
        is_finite = library.xp.all(library.xp.isfinite(x))
    if library.is_traced(is_finite):  # under jit, that is so even if x is a constant
        raise library.tracing_error()
    if not is_finite:
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")


def _in_one_library(named: dict[str, Any]) -> dict[str, Array]:
    """The leaves as floating-point arrays, which must share one library and one device.

    Plain numbers and integer arrays are converted to match the first floating-point array.
    """
    arrays = {path: _floating_copy(leaf, path) for path, leaf in named.items()}
    placed = [
        p
        for p, leaf in named.items()
        if is_array_api_obj(leaf) and not isinstance(leaf, float | complex)
    ]
    floating = [path for path in placed if named[path].dtype == arrays[path].dtype]
    if not placed or len(arrays) == 1:
        return arrays
    first = arrays[first_path := (floating or placed)[0]]
    library = library_of(first)
    xp, is_single = library.xp, library.xp.finfo(first.dtype).eps > EPS_OF_FLOAT64

    def dtype_for(array: Array) -> object:
        if is_complex(array):
            return xp.complex64 if is_single else xp.complex128
        return xp.float32 if is_single else xp.float64

    for path, array in arrays.items():
        if path not in placed:
            arrays[path] = library.placed(array, library.device_for(first), dtype_for(array))
        elif library_of(array) is not library:
            both = f"{first_path} is {describe(first)} and {path} is {describe(array)}"
            raise TypeError(f"the arrays must come from one library, but {both}")
        elif not library.same_device(array, first):
            both = f"{first_path} is on {device(first)} and {path} on {device(array)}"
            raise ValueError(f"the arrays must share one device, but {both}")
        elif path not in floating:
            with computing_on(first):
                arrays[path] = xp.astype(array, dtype_for(array))
    return arrays


def _floating_copy(x0: Any, name: str) -> Array:
    library = library_of(x0) if is_array_api_obj(x0) else NUMPY
    if not (library is NUMPY or library.is_traced(x0)) and (lack := lacking(x0)):
        raise TypeError(f"{lack}. Convert {name} to another library's array, such as NumPy's")
    try:
        xp, x = library.xp, np.asarray(x0) if library is NUMPY else x0
    except ValueError as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if xp.isdtype(dtype := x.dtype, ("bool", "integral")):
        dtype = library.widest_float(x)
    usable = (xp.complex64, xp.complex128) if is_complex(x) else (xp.float32, xp.float64)
    if dtype not in usable:
        kinds = "float32, float64 or integers, or complex64 or complex128"
        raise ValueError(f"{name} must hold {kinds}, got {x.dtype}")
    with computing_on(x):
        return xp.astype(library.taken_in(x), dtype, copy=True)
