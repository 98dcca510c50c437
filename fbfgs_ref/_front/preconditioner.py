"""The three forms of a preconditioner: a function, one of SciPy's operators, or weights."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._libraries import Array, library_of
from . import trees
from .layout import Layout
from .per_variable import like_x


def is_weights(preconditioner: Any) -> bool:
    return not (preconditioner is None or callable(preconditioner) or is_scipys(preconditioner))


def read_weights(weights: Any, layout: Layout, x: Array, reads: bool) -> Array:
    """The weights as a flat vector like x. They are checked unless they are on a device."""
    library = library_of(x)
    try:
        flat = library.taken_in(
            library.zeros_from(x) + like_x("preconditioner", weights, layout, x)
        )
    except ValueError as error:
        hint = "It was read as weights. To apply a matrix or a solver, pass a function"
        raise ValueError(f"{error}. {hint}") from None
    may_read = (reads or library.is_on_the_host(flat)) and not library.is_traced(flat)
    if may_read and not library.xp.all((flat > 0) & (flat < math.inf)):
        raise ValueError(
            "the preconditioner is not positive definite: its weights must be positive and finite"
        )
    return flat


def as_function(preconditioner: Any, layout: Layout, x: Array) -> Callable[..., Any] | None:
    """`function(v, *args)` for a v in x0's form, or None unless there is a function or operator."""
    if preconditioner is None or is_weights(preconditioner):
        return None
    if not is_scipys(preconditioner):
        return preconditioner  # type: ignore[no-any-return]
    is_one_array, batch_axes = layout.outline is None, x.ndim - 1
    n = math.prod(layout.users_shapes[0]) if is_one_array else library_of(x).length(x)
    if layout.local_shapes:
        raise ValueError("for DTensors, the preconditioner must be a function or weights")
    if preconditioner.shape != (n, n):
        raise ValueError(
            f"the preconditioner must have the shape {(n, n)}, got {preconditioner.shape}"
        )

    def on_rows(rows: np.ndarray) -> np.ndarray:
        flat = rows.reshape(-1, n)
        found = np.stack([preconditioner @ row for row in flat])  # `matvec` may take only 1-d
        return found.reshape(rows.shape).astype(rows.dtype)

    def function(v: Any, *_: Any) -> Any:
        if is_one_array:
            return library_of(v).on_the_host(on_rows, v)
        arrays = list(trees.leaves(layout.outline, v, "").values())
        flat = layout.flat(arrays, arrays[0].shape[:batch_axes])
        return layout.user_form(library_of(flat).on_the_host(on_rows, flat))

    return function


def require_the_same_kind(given: Any, saved: str | None) -> None:
    """Check what is passed to `load`. `saved` is "function", "weights" or None."""
    if saved == "function" and (given is None or is_weights(given)):
        raise ValueError("the run had a preconditioner that cannot be saved: pass it again")
    if saved != "function" and given is not None and not (saved and is_weights(given)):
        raise ValueError("the run had no such preconditioner, and cannot be given one now")


def is_scipys(value: Any) -> bool:
    """Whether it is a LinearOperator or a sparse matrix."""
    return any(kind.__module__.startswith("scipy.sparse") for kind in type(value).__mro__)
