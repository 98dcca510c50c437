"""What each member of a batch has of its own, besides its start and its bounds."""

from typing import Any, NamedTuple

import numpy as np
from array_api_compat import is_array_api_obj

from .._libraries import NUMPY, Array, library_of, to_numpy
from . import trees
from .box import rounded_up
from .errors import describe
from .settings import Settings


class MemberArgs(NamedTuple):
    """The user's `member_args`, as their containers and the arrays in those."""

    outlines: tuple[trees.Node | None, ...]
    arrays: tuple[Array, ...]  # each has the batch's axis first

    def filled(self, rows: tuple[Array, ...]) -> tuple[Any, ...]:
        """The arguments, with these rows in place of the whole arrays."""
        arrays = iter(rows)
        return tuple(trees.filled(outline, arrays) for outline in self.outlines)


def read_member_args(member_args: Any, x: Array) -> MemberArgs:
    if isinstance(member_args, list):  # it might be several arguments, or one
        raise ValueError("member_args must be a tuple, as in member_args=(data,), got a list")
    given = member_args if isinstance(member_args, tuple) else (member_args,)
    outlines, arrays, library = tuple(map(trees.outline, given)), [], library_of(x)
    for i, (outline, argument) in enumerate(zip(outlines, given, strict=True)):
        for path, leaf in trees.leaves(outline, argument, f"member_args[{i}]").items():
            array = leaf if is_array_api_obj(leaf) else np.asarray(leaf)
            if array.shape[:1] != x.shape[:1]:
                raise ValueError(
                    f"{path} must have a first axis of length {x.shape[0]}, with a row for each "
                    f"member, got {describe(leaf)}. Pass what the members share in args"
                )
            is_foreign = library.traces_loops and library_of(array) is not library
            arrays.append(library.placed(array, None) if is_foreign else array)
    return MemberArgs(outlines, tuple(arrays))


def read_each_gtol(gtol: Any, x: Array) -> Array:
    """Each member's gtol, rounded up to x's precision. Values on a device are not read."""
    library = library_of(x)
    is_beside = is_array_api_obj(gtol) and library_of(gtol) is library
    values = (
        library.detached(gtol) if is_beside and library.same_device(gtol, x) else to_numpy(gtol)
    )
    xp = library_of(values).xp
    if values.shape != x.shape[:1] or not xp.isdtype(values.dtype, ("real floating", "integral")):
        raise ValueError(
            f"gtol must be a number, or have one for each of the {x.shape[0]} members, got "
            f"{describe(values)}"
        )
    if library_of(values).is_on_the_host(values):
        Settings(gtol=float(xp.min(values)))  # this refuses a NaN too
    values = xp.astype(values, library_of(values).widest_float(values))
    above = rounded_up(values, x)[1]
    return library.placed(above, library.device_for(x)) if library_of(above) is NUMPY else above


def read_index(index: Any, like: Array) -> Array:
    """The index as positions from 0, on the device of `like`. A traced one cannot be checked."""
    library, count = library_of(like), like.shape[0]
    if is_array_api_obj(index) and library_of(index).is_traced(index):
        if not library.xp.isdtype(index.dtype, "integral"):
            raise TypeError("a traced index must hold positions, as a mask would change the shapes")
        return library.xp.where(index < 0, index + count, index)
    if not isinstance(index, slice):
        index = to_numpy(index)
        index = index if index.size or index.dtype == bool else index.astype(int)
    try:
        if np.ndim(positions := np.arange(count, dtype=np.int32)[index]) > 1:
            raise IndexError("it has more than one axis")
    except IndexError as error:
        raise IndexError(f"the index does not fit a batch of {count} members: {error}") from None
    return library.placed(np.array(positions), library.device_for(like))
