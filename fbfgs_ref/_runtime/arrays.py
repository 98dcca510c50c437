"""Arithmetic on n-vectors, which stay on their device, and transfers to the host."""

import math
from collections.abc import Sequence

from .._libraries import NUMPY, Array, library_of, namespace
from .host import Small, xp

# A sum of squares in this range has neither overflowed nor lost digits, even in float32.
_SAFE_SQUARES = 1e-30, 1e36


def epsilon_of(w: Array) -> float:
    return float(namespace(w).finfo(w.dtype).eps)


def fetch(
    scalars: Sequence[Array], vectors: Sequence[Array] = ()
) -> tuple[list[float], list[Small]]:
    """Bring scalars and m-vectors to the host in one transfer, as each one stalls a GPU.  ARR-2"""
    library = library_of(scalars[0] if scalars else vectors[0])
    if library is NUMPY:  # the values are on the host already
        small = [xp.asarray(w, dtype=xp.float64) for w in vectors] if vectors else []
        return list(map(float, scalars)), small
    parts = [library.xp.stack(scalars), *vectors] if scalars else vectors
    values = library.to_list(library.xp.concat(parts) if len(parts) > 1 else parts[0])
    start, fetched = len(scalars), []
    for w in vectors:
        fetched.append(xp.asarray(values[start : (start := start + w.shape[0])]))
    return values[: len(scalars)], fetched


def plus_scaled(x: Array, c: float, w: Array) -> Array:
    """x + c·w, in one new vector where the plain expression would make two."""
    total = c * w
    total += x
    return total


def divided(fresh: Array, by: float) -> Array:
    """fresh/by. This overwrites `fresh`, which must be a temporary that nothing else uses."""
    fresh *= 1 / by if by else math.inf
    return fresh


def unit(w: Array, length: float) -> Array:
    """w/length, even if the length is subnormal.

    CUDA divides by multiplying with the reciprocal, which would overflow for such a length.
    """
    return w / length if abs(length) > 1e-30 else (w * 2.0**64) / (length * 2.0**64)


def norm(w: Array, square: float | None = None) -> float:
    """‖w‖₂, even where wᵀw overflows or underflows. Pass wᵀw if it has been fetched already."""
    square = float(w @ w) if square is None else square
    if _SAFE_SQUARES[0] < square < _SAFE_SQUARES[1]:
        return math.sqrt(square)
    library = namespace(w)
    largest = float(library.max(library.abs(w)))
    if not 0 < largest < math.inf:
        return largest
    w = unit(w, largest)
    return largest * math.sqrt(float(w @ w))


def coefficient(w: Array, along: Array) -> float:
    """The c that minimises ‖w − c·along‖₂; 0 if `along` is zero."""
    inner, square = fetch((along @ w, along @ along))[0]
    if _SAFE_SQUARES[0] < square < _SAFE_SQUARES[1] and math.isfinite(inner):
        return inner / square
    length = norm(along, square)
    return float(unit(along, length) @ w) / length if length else 0.0
