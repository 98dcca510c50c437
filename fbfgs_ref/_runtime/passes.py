"""Ways to make fewer passes over memory, which dominate the cost of a step at large n.

The array API has no fused operations, so each operation in a formula reads and writes whole
vectors. A library may prefer to get a long vector one piece at a time, so that the piece stays in
the cache.
"""

from collections.abc import Callable

from .._libraries import Array, library_of


def sums(formula: Callable[..., tuple[Array, ...]], *vectors: Array) -> tuple[Array, ...]:
    """`formula(*vectors)`, where each result is a sum over the entries, like an inner product."""
    if not (pieces := (library := library_of(vectors[0])).pieces(vectors[0])):
        return formula(*vectors)
    by_piece = library.xp.asarray([formula(*[w[piece] for w in vectors]) for piece in pieces])
    totals = library.xp.sum(by_piece, axis=0)
    return tuple(totals[i] for i in range(totals.shape[0]))


def entrywise(formula: Callable[..., Array], *vectors: Array) -> Array:
    """`formula(*vectors)`, where entry i of the result depends only on entry i of each vector."""
    if not (pieces := (library := library_of(vectors[0])).pieces(vectors[0])):
        return formula(*vectors)
    result = library.xp.empty_like(vectors[0])
    for piece in pieces:
        result[piece] = formula(*[w[piece] for w in vectors])
    return result


def add_scaled(fresh: Array, c: float, w: Array) -> Array:
    """fresh + c·w. This overwrites `fresh`."""
    if not (pieces := (library := library_of(w)).pieces(w)):
        return library.add_scaled(fresh, c, w)
    for piece in pieces:
        fresh[piece] += c * w[piece]
    return fresh
