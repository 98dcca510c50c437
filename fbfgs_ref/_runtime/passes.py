"""Ways to make fewer passes over memory, which dominate the cost of a step at large n.

The array API has no fused operations, so each operation in a formula reads and writes whole
vectors. To avoid that, NumPy is given a long vector one piece at a time, so that the piece stays in
the cache. For torch we use one of its fused operations. Any other library gets the formula as it is
written.
"""

from collections.abc import Callable

import numpy as np
from array_api_compat import is_torch_array

from .array_types import Array

PIECE = 2**14  # entries in a piece. A few pieces fit in one core's cache
_LEAST_TO_SPLIT = 8 * PIECE


def _pieces(w: Array) -> list[slice]:
    if type(w) is not np.ndarray or len(w) < _LEAST_TO_SPLIT:
        return []
    return [slice(start, start + PIECE) for start in range(0, len(w), PIECE)]


def sums(formula: Callable[..., tuple[Array, ...]], *vectors: Array) -> tuple[Array, ...]:
    """`formula(*vectors)`, where each result is a sum over the entries, like an inner product."""
    if not (pieces := _pieces(vectors[0])):
        return formula(*vectors)
    by_piece = np.array([formula(*[w[piece] for w in vectors]) for piece in pieces])
    return tuple(by_piece.sum(axis=0))


def entrywise(formula: Callable[..., Array], *vectors: Array) -> Array:
    """`formula(*vectors)`, where entry i of the result depends only on entry i of each vector."""
    if not (pieces := _pieces(vectors[0])):
        return formula(*vectors)
    result = np.empty_like(vectors[0])
    for piece in pieces:
        result[piece] = formula(*[w[piece] for w in vectors])
    return result


def add_scaled(fresh: Array, c: float, w: Array) -> Array:
    """fresh + c·w. This overwrites `fresh`."""
    if pieces := _pieces(w):
        for piece in pieces:
            fresh[piece] += c * w[piece]
    elif type(w) is not np.ndarray and is_torch_array(w) and is_torch_array(fresh):
        fresh.add_(w, alpha=c)
    else:
        fresh += c * w
    return fresh
