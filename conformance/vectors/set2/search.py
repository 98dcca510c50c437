"""The line search: each side of c₁ and c₂, values that are not finite, and both ends of LS-4."""

from collections.abc import Iterator
from typing import Any

import mpmath
import numpy as np

from ...oracles.tolerances import eps, rounding
from ...tools import exact
from .. import Json, function
from ..inputs import EXTREMES, FLOAT32, FLOAT64, Case, quartic, scaled


def line(slope0: float, change: float, slope: float, **more: Any) -> Json:
    """From x = 0 along p = 1, with these φ′(0), φ(1) − φ(0) and φ′(1)."""
    A = 4 * change - 3 * slope0 - slope
    return along(quartic(A, -slope0, q=slope - slope0 - A, **more), 1.0)


def along(parameters: Json, p: float) -> Json:
    return {"function": parameters, "x": np.full(1, parameters["shift"]), "p": np.full(1, p)}


def accepted(inputs: Json) -> exact.Expected:
    assert _acceptable(inputs, 1, 10 * _eps(inputs)), "a right search may refuse this first trial"
    return {"tau": 1.0}, lambda dtype: {"tau": rounding(dtype)}


def refused(inputs: Json) -> exact.Expected:
    """Any τ from the least to the greatest that is acceptable with LS-4 at its widest."""

    def acceptable(tau: Any) -> bool:
        return _acceptable(inputs, tau, 102 * _eps(inputs))  # 100ε, and f's own rounding

    grid = [mpmath.mpf(2) ** (k / 16) for k in range(-320, 320)]
    good = [k for k, tau in enumerate(grid) if acceptable(tau)]
    low, high = (
        exact.edge(acceptable, grid[k], grid[k + out]) for k, out in [(good[0], -1), (good[-1], 1)]
    )
    assert not low <= 1 <= high, "the answer would not show that the first trial was refused"
    return {"tau": {"between": [low, high]}}, lambda dtype: {"tau": rounding(dtype) * high}


def fails(inputs: Json) -> exact.Expected:
    return {"tau": None}, lambda dtype: {}


def _eps(inputs: Json) -> float:
    """That of the dtype whose last digit is about 1 at the function's constant."""
    return eps("float64" if abs(inputs["function"]["c"]) > 2**30 else "float32")


def _acceptable(inputs: Json, tau: Any, lost: float) -> bool:
    fun, x, p = function(inputs["function"]), exact.exact(inputs["x"]), exact.exact(inputs["p"])
    (f, g), (f_new, g_new) = fun(x), fun(x + p * tau)
    if not all(map(mpmath.isfinite, [f_new, *g_new])):
        return False
    decreased = f_new - f <= 1e-4 * tau * (g @ p) or abs(f_new - f) <= lost * abs(f)
    return bool(decreased and abs(g_new @ p) <= -0.9 * (g @ p))


# fmt: off
def cases() -> Iterator[Case]:
    enough, too_little = line(-8, -8 * 107 / 2**20, 6), line(-8, -8 * 52 / 2**20, 6)
    yield Case("search-decrease-just-enough", "LS-1 LS-2", "DemandsMoreDecrease",
               "f falls by 1.02e-4 of φ′(0).", enough, expect=accepted)
    yield Case("search-decrease-too-little", "LS-1", "AnyDecreaseWillDo",
               "f falls by 0.5e-4 of φ′(0).", too_little, expect=refused)
    yield Case("search-decrease-just-too-little", "LS-1", "AnyDecreaseWillDo",
               "f falls by 0.98e-4 of φ′(0).", line(-8, -8 * 103 / 2**20, 6), FLOAT64, refused)
    for side, sign in [("falling", -1), ("rising", 1)]:
        flat, steep = (line(-4, (sign * slope - 4) / 2, sign * slope)
                       for slope in (921 / 256, 922 / 256))
        yield Case(f"search-{side}-just-flat-enough", "LS-1 LS-2", "DemandsAFlatterSlope",
                   "|φ′(1)| is 0.8994 of |φ′(0)|.", flat, expect=accepted)
        yield Case(f"search-{side}-just-too-steep", "LS-1", "AllowsASteeperSlope",
                   "|φ′(1)| is 0.9004 of |φ′(0)|.", steep, expect=refused)
    for very, power, dtypes in EXTREMES:
        for size, sign in [("small", -1), ("large", 1)]:
            units = sign * power * 2, sign * power
            yield Case(f"search{very}-{size}-accept", "LS-2", "", "No threshold is absolute.",
                       scaled(enough, *units), dtypes, accepted)
            yield Case(f"search{very}-{size}-refuse", "LS-1 LS-4", "AnyDecreaseWillDo",
                       "No threshold is absolute.", scaled(too_little, *units), dtypes, refused)
    for name, requirement, comment, inputs in [
        ("rising", "LS-1", "The slope at τ = 1 is tiny, and too steep upwards.",
         line(-4, -51 / 256, 922 / 256)),
        ("rise-is-real", "LS-4", "f is tiny, and rises by 1e-3 of itself.",
         line(-4, 104, 0, c=2.0**17)),
    ]:
        yield Case(f"search-small-{name}", requirement, "", comment, scaled(inputs, -40),
                   expect=refused)
    hump = quartic(83 / 64 + 2.0**-15, 9 / 128 + 9 * 2.0**-17, q=-0.25, radius=2.25)
    yield Case("search-decrease-grows-with-tau", "LS-1", "",
               "τ = 1 is too short. At τ = 4, f is flat and has fallen by 2.4e-4 of φ′(0).",
               along(hump, 1.0) | {"x": np.full(1, -1.75)}, FLOAT64, refused)
    yield Case("search-much-shorter", "LS-1", "", "The minimum is at τ = 1.5e-5.",
               along(quartic(1, 1), 2.0**16), expect=refused)
    yield Case("search-lengthen-while-concave", "LS-1", "Backtracking",
               "The slope steepens at first, and the minimum is at τ = 42.",
               along(quartic(-1, 1, q=1.0), 2.0**-5), expect=refused)
    yield Case("search-past-a-hump", "LS-1", "NoSufficientDecrease",
               "At τ = 1, f is higher and falls gently.", line(-1, 0.5, -0.5), expect=refused)
    yield Case("search-narrow", "LS-1", "", "Only τ from 2.3 to 6.2 will do.",
               along(quartic(0, 1, q=1.0), 13 / 64), expect=refused)
    yield Case("search-unbounded", "LS-1", "Backtracking", "f is linear: there is no τ.",
               along(quartic(0, 1), 1.0), expect=fails)
    yield Case("search-steep-to-the-edge", "LS-1 LS-3", "Backtracking",
               "f falls steeply until it is NaN: there is no τ.",
               along(quartic(1, 32, radius=1.5), 1.0), expect=fails)

    for word, value in [("nan", "NaN"), ("infinite", "Infinity"), ("minus-infinite", "-Infinity")]:
        for part, outside in [("f", {"f": value, "g": None}), ("g", {"f": None, "g": value})]:
            yield Case(f"search-{word}-{part}", "LS-3",
                       "BlindToNaNGradient" * (outside["g"] == "NaN"),
                       f"At the minimum, τ = 1, {part} alone is {value}.",
                       along(quartic(1, 1, outside, radius=0.75), 1.0), expect=refused)
    yield Case("search-not-finite-when-lengthened", "LS-1 LS-3", "BlindToNaN",
               "τ = 1 is too short, and f is NaN beyond 1.9.",
               along(quartic(1, 12, radius=1.875), 1.0), expect=refused)
    yield Case("search-not-finite-then-too-short", "LS-1 LS-3", "BlindToNaN",
               "f is NaN beyond τ = 0.94, and too steep up to 0.63.",
               along(quartic(1, 6.25, radius=0.9375), 1.0), expect=refused)

    for dtype in (FLOAT64, FLOAT32):
        unit = 1 / eps(dtype[0])  # every term of f is a whole number, so none is rounded at τ = 1
        for side, sign in [("positive", 1), ("negative", -1)]:
            yield Case(f"search-rise-is-rounding-{side}-{dtype[0]}", "LS-4", "NarrowRounding",
                       "f rises by 9ε|φ(0)|, and the slopes say that it fell.",
                       line(-4, 9, 0, c=sign * unit), dtype, accepted)
            yield Case(f"search-rise-is-real-{side}-{dtype[0]}", "LS-4",
                       "DistrustsTrueValues" * (dtype == FLOAT64),
                       "f rises by 104ε|φ(0)|, which is not rounding.",
                       line(-4, 104, 0, c=sign * unit), dtype, refused)
        yield Case(f"search-slight-rise-is-real-{dtype[0]}", "LS-4", "",
                   "f rises by 104ε|φ(0)|, and the slopes could explain that.",
                   line(-256, 104, 224, c=unit), dtype, refused)
        yield Case(f"search-rounding-and-rising-{dtype[0]}", "LS-4", "TrustsRoundedValues",
                   "f does not change, and the slope is 0.88 of |φ′(0)|, upwards.",
                   line(-1, -1 / 16, 7 / 8, c=64 * unit), dtype, accepted)
    for name, p in [("shorten", 2.0**14), ("lengthen", 2.0**-13)]:
        yield Case(f"search-rounding-{name}", "LS-1 LS-4", "TrustsRoundedValues",
                   f"A constant hides all of f's changes, and the minimum is at τ = {1 / p:.2g}.",
                   along(quartic(1, 1, c=2.0**90), p), expect=refused)
# fmt: on
