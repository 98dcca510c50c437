"""Fewer passes over memory, which is what a step costs at large n.

The array API has no fused operations, so each one in a formula reads and writes whole vectors.
NumPy is given long vectors a piece at a time, which then stays in the cache, and torch has a few
fused ones of its own. Any other library gets the formula as it is written.
"""

from collections.abc import Callable

import numpy as np
from array_api_compat import is_torch_array

from .array_types import Array

PIECE = 2**14  # entries: a few such pieces fit in a core's own cache
_LEAST_TO_SPLIT = 8 * PIECE


def _pieces(w: Array) -> list[slice]:
    if type(w) is not np.ndarray or len(w) < _LEAST_TO_SPLIT:
        return []
    return [slice(start, start + PIECE) for start in range(0, len(w), PIECE)]


def sums(formula: Callable[..., tuple], *vectors: Array) -> tuple:
    """`formula(*vectors)`, which gives sums over the entries, such as inner products."""
    if not (pieces := _pieces(vectors[0])):
        return formula(*vectors)
    return tuple(np.sum([formula(*[w[piece] for w in vectors]) for piece in pieces], axis=0))


def entrywise(formula: Callable[..., Array], *vectors: Array) -> Array:
    """`formula(*vectors)`, in which each entry depends on those in the same place alone."""
    if not (pieces := _pieces(vectors[0])):
        return formula(*vectors)
    result = np.empty_like(vectors[0])
    for piece in pieces:
        result[piece] = formula(*[w[piece] for w in vectors])
    return result


def add_scaled(fresh: Array, c: float, w: Array) -> Array:
    """fresh + c·w, written over `fresh`."""
    if pieces := _pieces(w):
        for piece in pieces:
            fresh[piece] += c * w[piece]
    elif type(w) is not np.ndarray and is_torch_array(w):
        fresh.add_(w, alpha=c)
    else:
        fresh += c * w
    return fresh
