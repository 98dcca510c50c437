"""The functions that the runs minimise."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .port import Function, Vector


def rosenbrock(x: Vector) -> tuple[float, Vector]:
    bend, rest = x[1:] - x[:-1] ** 2, 1 - x[:-1]
    g = np.append(-400 * x[:-1] * bend - 2 * rest, 0.0) + np.append(0.0, 200 * bend)
    return float(100 * bend @ bend + rest @ rest), g


def quadratic(hessian: Any, b: Any = 0.0, quartic: float = 0.0) -> Function:
    a = np.array(hessian, float)
    linear = np.broadcast_to(b, len(a))
    return lambda x: (
        float(x @ a @ x / 2 - linear @ x + quartic * np.sum(x**4) / 4),
        a @ x - linear + quartic * x**3,
    )


def waves(count: int, seed: int) -> Vector:
    """Give scattered numbers in [-1, 1] that no release of NumPy can change."""
    return np.sin((np.arange(1, count + 1) + 0.37 * seed) ** 2 * 1.7 + seed)


def bowl(n: int, seed: int, quartic: float = 0.3, lift: float = 0.2) -> Function:
    """Give a quartic, which has negative curvature in places if the lift is negative."""
    root = waves(n * n, seed).reshape(n, n)
    return quadratic(root @ root.T + lift * np.eye(n), waves(n, seed + 1), quartic)


def moved(inner: Function, scale: float = 1.0, offset: float = 0.0, shift: Any = 0.0) -> Function:
    def function(x: Vector) -> tuple[float, Vector]:
        f, g = inner(x - shift)
        return scale * f + offset, scale * g

    return function


def fenced(
    inner: Function, outside: Callable[[Vector], Any], f: Any = None, g: Any = None
) -> Function:
    """Replace the value, the gradient or both wherever `outside` holds."""

    def function(x: Vector) -> tuple[float, Vector]:
        value, gradient = inner(x)
        if outside(x):
            return value if f is None else f, gradient if g is None else np.full_like(x, g)
        return value, gradient

    return function


def cubic(change: float, slope: float) -> Function:
    """Start at 0 with the slope -1, and give this change and slope to the first trial."""
    c2, c3 = 3 * change + 2 - slope, slope - 1 - 2 * change
    return lambda x: (float(np.sum(-x + c2 * x**2 + c3 * x**3)), -1 + 2 * c2 * x + 3 * c3 * x**2)


def rounded(value: float, change: float, slope: float = 0.0) -> Function:
    """Give the first trial an error in f that dwarfs the true change, as rounding does."""
    size = 1e-3 * abs(change)
    return lambda x: (value + change * float(x[0] != 0), size * (-1 + (1 + slope) * x))


def with_stuck_variable(inner: Function, seed: int) -> Function:
    """Add a first variable that is too large to move, whose slope still helps a search to succeed.

    Outside a box, only such a loss of part of a step lets a run meet a pair that it must skip.
    """

    def function(x: Vector) -> tuple[float, Vector]:
        f, g = inner(x[1:])
        c, z = 2 * waves(len(g), seed), x[0] - 1e17
        pull = 3 * np.cos(c @ x[1:])
        return f + z * pull, np.append(pull, g - 3 * z * np.sin(c @ x[1:]) * c)

    return function


def speckled(inner: Function) -> Function:
    """Make scattered points NaN, so that products fail and the run restarts again and again."""
    return fenced(inner, lambda x: zlib.crc32(x.tobytes()) % 5 == 0, np.nan, np.nan)


def box(n: int, radius: float) -> dict[str, Any]:
    return {"lower": [-radius] * n, "upper": [radius] * n}


def wide_bowl(n: int, coupling: float = 0.3) -> Function:
    """Give a quartic whose cost is linear in n, and whose curvature rises along the vector."""
    curvature, pull = np.linspace(1, 9, n) + 0.5 * waves(n, 1), waves(n, 2)

    def function(x: Vector) -> tuple[float, Vector]:
        linear = curvature * x + coupling * (np.roll(x, 1) + np.roll(x, -1))
        square = x * x
        return float(np.sum(x * (linear / 2 - pull) + square**2 / 4)), linear - pull + square * x

    return function


def embedded(inner: Function, places: Any) -> Function:
    """Let only the variables at these places matter, so that a fault there is not diluted."""

    def function(x: Vector) -> tuple[float, Vector]:
        g = np.zeros_like(x)
        f, g[places] = inner(x[places])
        return f, g

    return function


def valley(x: Vector) -> tuple[float, Vector]:
    """Fall for ever along a winding valley, so that a run can be as long as is wanted."""
    rates = np.linspace(0.7, 1.9, len(x) - 1)
    off = x[1:] - np.sin(rates * x[0])
    slope = -1 - 60 * (off * rates) @ np.cos(rates * x[0])
    return float(30 * off @ off - x[0]), np.concatenate(([slope], 60 * off))
