"""Converts the arguments and results that L-BFGS-B accepts to the forms that `minimize` takes."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._front.errors import BadValueOrType
from ..._front.preconditioner import is_scipys, is_weights
from ..._libraries import to_numpy


class CountedFunction:
    """A user's function, with a count of its calls. As in SciPy, it gets a copy of x to modify."""

    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        convert: Callable[[Any], Any],
        shape: tuple[int, ...],
    ) -> None:
        self.function, self.args, self.convert, self.shape = function, args, convert, shape
        self.calls = 0

    def __call__(self, *vectors: np.ndarray) -> Any:
        self.calls += 1
        copies = (w.reshape(self.shape).copy() for w in vectors)
        return self.convert(self.function(*copies, *self.args))


def as_value(f: Any, may_be_a_pair: bool = True) -> Any:
    """One number, from any library or container. Its dtype is kept, as it tells f's precision."""
    if isinstance(f, float):
        return f
    try:
        return _numbers(f).reshape(())
    except (TypeError, ValueError):
        # SciPy raises ValueError for this, and `minimize` raises TypeError.
        is_pair = may_be_a_pair and isinstance(f, tuple) and not isinstance(f[-1], Mapping)
        hint = "; if it returns (f, gradient), pass jac=True" * is_pair
        raise BadValueOrType(f"the objective function must return a scalar value{hint}") from None


def as_vector(g: Any) -> np.ndarray:
    return _numbers(g).ravel()


def as_pair(result: Any) -> Any:
    is_pair = isinstance(result, tuple | list) or getattr(result, "ndim", 0) > 0
    if is_pair and len(result) > 1:
        return as_value(result[0], may_be_a_pair=False), as_vector(result[1])
    return result


def _numbers(value: Any) -> np.ndarray:
    if value is None:
        raise TypeError("a function returned None, where numbers are needed")
    array = value if type(value) is np.ndarray else to_numpy(value)
    return array.astype(float) if array.dtype.kind in "Ob" else array


def as_preconditioner(M: Any, args: tuple[Any, ...], shape: tuple[int, ...]) -> Any:
    """A function gets a v in x0's shape, and the `args`. An operator acts on a flat v already."""
    if is_weights(M):
        return np.ravel(M) if np.shape(M) == shape else M
    return CountedFunction(M, args, as_vector, shape) if callable(M) and not is_scipys(M) else M


def as_sides(bounds: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    """(lower, upper), from a `Bounds` or from (min, max) pairs, in which None is no bound."""
    if hasattr(bounds, "lb"):
        sides: tuple[Any, ...] = np.atleast_1d(bounds.lb, bounds.ub)
    else:
        try:
            sides = tuple(zip(*bounds, strict=True))
        except (TypeError, ValueError):
            sides = ()
    if len(sides) != 2:
        raise ValueError("bounds must be a Bounds, or a (min, max) pair for each variable")
    if any(len(side) not in (1, n) for side in sides):
        raise ValueError(f"there are {len(sides[0])} bounds, but x0 has {n} entries")
    lower, upper = (
        np.array([missing if one is None else np.asarray(one).item() for one in side], dtype=float)
        for side, missing in zip(sides, (-np.inf, np.inf), strict=True)
    )
    return np.broadcast_to(lower, n), np.broadcast_to(upper, n)


def wants_a_result(callback: Callable[..., Any]) -> bool:
    """SciPy tells its two kinds of callback apart by the name of the parameter."""
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (NameError, ValueError):  # annotations that cannot be resolved, or a built-in
        return False
