"""Choosing and joining members, in any tree of arrays that each have the batch's axis first."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

from ..._front.start import Start
from ..._libraries import Array, library_of, namespace
from .arrays import place_of
from .run_state import BatchPoint, RunState

T = TypeVar("T")


class Outcome(NamedTuple):
    """What is kept of the members that have ended."""

    point: BatchPoint
    status: Array
    nit: Array
    nfev: Array


def outcome_of(run: RunState) -> Outcome:
    return Outcome(run.point, run.status, run.nit, run.nfev)


def mapped(change: Callable[..., Any], tree: T, *others: T) -> T:
    """The tree of `change(array, *its counterparts in the others)`. Its nodes are tuples."""
    if not isinstance(tree, tuple):
        return tree if tree is None else cast(T, change(tree, *others))
    parts = [mapped(change, *same) for same in zip(tree, *others, strict=True)]
    return cast(T, type(tree)(*parts) if hasattr(tree, "_fields") else tuple(parts))


def taken(tree: T, index: Any) -> T:
    """The members at these positions, which are in NumPy or beside the arrays."""
    copies: dict[tuple[object, str], Array] = {}  # the index goes to each device only once

    def rows(array: Array) -> Array:
        library, where = library_of(array), place_of(array)
        if (key := (library, str(where))) not in copies:
            copies[key] = library.placed(index, where)
        return library.taken(array, copies[key])

    return mapped(rows, tree)


def joined(trees: Sequence[T]) -> T:
    return mapped(lambda *arrays: namespace(arrays[0]).concat(arrays), *trees)


def part_of(start: Start, first: int, stop: int) -> Start:
    """The start of the members from `first` up to `stop`."""
    arrays = mapped(lambda array: array[first:stop, ...], start[2:])
    return Start(start.settings, start.layout, *arrays)
