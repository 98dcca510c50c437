"""Where the next pair goes, among m slots that are all there from the start.

Pair k goes in slot k mod m, so nothing moves when the oldest leaves. The rows and columns of the
m×m matrices are in the order of the slots. To empty a memory is just to set k to 0.
"""

from typing import NamedTuple

from ..._libraries import Array, Mask, library_of, namespace
from .arrays import place_of
from .masks import is_known_empty, select


class Slots(NamedTuple):
    """What a new pair does to the slots. Each mask has the shape (..., m)."""

    is_new: Mask  # the slot that the new pair takes
    is_filled: Mask  # the slots that are in use before it comes
    is_kept: Mask  # the filled slots that it does not write over


def slots_for(k: Array, m: int) -> Slots:
    """k (...) is the number of pairs that have been stored since the memory was last empty."""
    every = namespace(k).arange(m, dtype=k.dtype, device=place_of(k))
    is_new, is_filled = every == (k % m)[..., None], every < k[..., None]
    return Slots(is_new, is_filled, is_filled & ~is_new)


def reset_if_empty(k: Array, array: Array, value: float) -> Array:
    """The array, with `value` throughout for each member whose memory has been emptied."""
    if is_known_empty(k == 0):
        return array
    return select(k == 0, namespace(array).full_like(array, value), array)


def with_newest(block: Array, k: Array, row: Array, overwrite: bool) -> Array:
    """The block (..., m, n) with `row` (..., n), the newest of k vectors, in its slot.

    A member that stores no new pair writes its last one again, which changes nothing. Reading that
    vector back from the block would make XLA copy the block, so a memory also keeps its newest pair
    in separate fields.
    """
    m = block.shape[-2]
    return library_of(block).with_row(block, (k + (m - 1)) % m, row, overwrite)


class BatchStep(NamedTuple):
    """The step from which a memory is updated. s and y are (..., n), and the rest are (...)."""

    s: Array
    y: Array
    sy: Array
    sg: Array  # sᵀg, where g is the new gradient
    f_old: Array
    f_new: Array
    eps: Array
    taken: Mask  # the members that took this step. For the others, the fields above mean nothing
