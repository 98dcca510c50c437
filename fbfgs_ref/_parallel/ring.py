"""Where the next pair goes, among m slots that are all there from the start.

Pair k goes in slot k mod m, so nothing moves when the oldest leaves. The rows and columns of the
m×m matrices are in the order of the slots. To empty a memory is just to set k to 0.
"""

from typing import NamedTuple

from .._runtime.array_types import Array
from .._runtime.arrays import namespace
from .arrays import place_of, with_row
from .masks import nobody, select


class Slots(NamedTuple):
    """Each has an entry for each slot."""

    is_new: Array  # true for the slot that the pair takes
    is_filled: Array  # before the pair comes
    is_kept: Array  # filled, and not written over


def slots_for(k: Array, m: int) -> Slots:
    """k is the number of pairs that have been stored since the memory was last empty."""
    every = namespace(k).arange(m, dtype=k.dtype, device=place_of(k))
    is_new, is_filled = every == (k % m)[..., None], every < k[..., None]
    return Slots(is_new, is_filled, is_filled & ~is_new)


def reset_if_empty(k: Array, array: Array, value: float) -> Array:
    """The array, with `value` throughout for each member whose memory has been emptied."""
    if nobody(k == 0):
        return array
    return select(k == 0, namespace(array).full_like(array, value), array)


def with_newest(block: Array, k: Array, row: Array, overwrite: bool) -> Array:
    """The block with the newest of k vectors in its slot.

    A member that stores no new pair writes its last one again, which changes nothing. To read that
    from the block would make XLA copy the block, so a memory also keeps its newest pair apart.
    """
    m = block.shape[-2]
    return with_row(block, (k + (m - 1)) % m, row, overwrite)


class BatchStep(NamedTuple):
    """What the update of a memory is given."""

    s: Array
    y: Array
    sy: Array
    sg: Array  # with the new gradient
    f_old: Array
    f_new: Array
    eps: Array
    taken: Array  # the members that took this step. For the others, the rest may be anything
