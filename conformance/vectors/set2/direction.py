"""αv and the safeguards: zeros, scales, and each side of SAFE-1."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...oracles.tolerances import differenced, eps
from ...tools import exact
from .. import Json, function
from ..inputs import (
    EXTREMES,
    FLOAT32,
    FLOAT64,
    Case,
    Draw,
    N,
    escape_over_Hg,
    first,
    geometry,
    memory,
    pair,
    quartic,
    scaled,
)
from .memory import E1, E2, E3, negated, with_skips

PAPERS = [("B", "DIR-3"), ("A", "DIR-4")]


def state(A: object, b: object, pairs: list[Json], version: str, q: float = 0.0) -> Json:
    """At the origin, where g = −b."""
    chosen = quartic(A, b, q=q)
    return {"function": chosen, "x": 0 * chosen["b"]} | memory(pairs, m=3, version=version)


def _nearly_opposite(angle: float) -> Json:
    """Version A, with u₂ = (1, 0) and u₁ = (−2, 2·angle). No entry of a product cancels."""
    coupling = angle / 1.5
    return state([[-1, coupling], [coupling, -1]], [-1, 0], [pair([1, 0], [1, 0])], "A")


def _is_zero(inputs: Json) -> exact.Expected:
    return {"alpha_v": 0 * inputs["x"]}, lambda dtype: {}


def _is_not_zero(inputs: Json) -> exact.Expected:
    """It is as small as rounding here, so nothing more can be asked."""
    return {"alpha_v": {"none_of": [0 * inputs["x"]]}}, lambda dtype: {}


def _near_the_flip(inputs: Json) -> exact.Expected:
    """gᵀp is a thirtieth of its terms, and the acceptable τ carry their error thirty times over."""
    expected, tolerance = exact.step(inputs)
    return expected, lambda dtype: {"x": 30 * tolerance(dtype)["x"]}


def _along_minus_g(inputs: Json) -> exact.Expected:
    """Any acceptable step along −g. A difference may give a tiny Av in place of 0, and then p is
    a huge multiple of −g, which the search shortens as it likes."""
    fun, x = function(inputs["function"]), exact.exact(inputs["x"])
    g = fun(x)[1]
    far = -g * 2**10  # too long to be accepted, so that all acceptable steps are found
    ends = [x + far * tau for tau in exact.wolfe_steps(fun, x, far)]
    return {"x": {"between": ends}}, exact.step(inputs)[1]


def _nearly_across() -> Json:
    """H̃g is along the first axis, and g almost along the second. Av is long and along the third,
    so α is negligible whatever the error of a product."""
    tiny = 2.0**-30
    return state([[tiny, 0, 0], [0, 0, 1], [0, 1, 0]], [tiny, 1, 0], [pair(E1, tiny * E1)], "B")


def _no_cancellation(inputs: Json) -> bool:
    """αv is not small beside H̃g, so that its own size is a fair scale for its error."""
    _, Hg, escape = geometry(inputs)
    return bool(escape @ escape > Hg @ Hg / 4)


def on_the_edge(draw: Draw, version: str) -> Json:
    inputs = draw.state(4, version=version)
    inputs["function"]["radius"], inputs["x"][0] = 2.0, 2.0
    inputs["function"]["b"][0] += 5  # a small g₀, which the memory can turn outwards
    return inputs


def only_minus_g_leads_inside(inputs: Json) -> bool:
    g, Hg, escape = geometry(inputs)
    return bool(g[0] > 0.1 and (Hg + escape)[0] < -0.1 and g @ escape > 0)


# fmt: off
def cases() -> Iterator[Case]:
    for version, requirement in PAPERS:
        v, both = version.lower(), f"DIR-2 {requirement}"

        def usual(k: int, version: str = version, **choices: bool) -> Json:
            return first(lambda draw: draw.state(k, version=version, **choices), _no_cancellation)

        yield Case(f"escape-{v}-at-the-origin", "DIR-5", "DifferenceVanishesAtZero", "x = 0.",
                   state(np.diag([1, 2, 3]), [1, 1, 1], [pair(E1, E1)], version, q=0.25))
        yield Case(f"escape-{v}-near-the-origin", "DIR-5", "DifferenceVanishesAtZero",
                   "x is about 1e-18, and g about 1.",
                   state(np.diag([1, 2, 3]), [1, 1, 1], [pair(E1, E1)],
                         version) | {"x": 2.0**-60 * E2})
        yield Case(f"escape-{v}-at-unit-distance", "DIR-5", "", "‖x‖ = 1.",
                   state(np.diag([1, 2, 3]), [1, 1, 1], [pair(E1, E1)], version) | {"x": E2})
        yield Case(f"escape-{v}-product-of-zero", "DIR-5", "ProductOfZeroIsNaN",
                   "H̃g = 0, and A·0 = 0.",
                   state(np.diag([1, 2, 3]), [0, 1, 1], [pair(E1, E1)], version))
        yield Case(f"escape-{v}-no-curvature", f"{both} DIR-5", "NoGuardForZeroAv",
                   "A = 0, so αv = 0.",
                   state(np.zeros((3, 3)), [1, 2, 1], [pair(E1, E1)], version), expect=_is_zero)
        yield Case(f"escape-{v}-one-variable", both, "PublishedSign",
                   "n = 1, so p is Newton's step.",
                   state(2, 3, [pair([1], [8])], version))
        yield Case(f"escape-{v}-short-product", "DIR-5", "", "H̃g is 1e-12 of g.",
                   state(np.diag([2.0**41, 1, 1]), [1, 0, 0], [pair(E1, 2.0**42 * E1)], version))
        strong = usual(2)
        strong["function"]["q"] = 2.0
        yield Case(f"escape-{v}-strong-quartic", "DIR-5", "", "A δ that is too long shows.", strong)
        far = usual(2)
        far["function"] |= {"q": 0.0, "shift": -(2.0**34)}
        yield Case(f"escape-{v}-very-far", "DIR-5", "FixedDifferenceStep", "x is near −2e10.",
                   far | {"x": far["x"] - 2.0**34}, FLOAT64)
        for very, power, dtypes in EXTREMES:
            for size, sign in [("small", -1), ("large", 1)]:
                yield Case(f"escape-{v}{very}-{size}-f", f"{both} DIR-5",
                           "SmallAvIsZero" * (sign < 0 and bool(very)),
                           f"f is scaled by 2^{sign * power * 3 // 4}, which changes nothing.",
                           scaled(usual(4), sign * power * 3 // 4), dtypes)
        for size, power in [("small", -40), ("large", 40)]:
            quadratic = usual(4)
            quadratic["function"]["q"] = 0.0
            yield Case(f"escape-{v}-{size}-x", "DIR-5", "",
                       f"x and the steps are scaled by 2^{power}.",
                       scaled(quadratic, 2 * power, power), FLOAT64)
        skipping = usual(4)
        yield Case(f"escape-{v}-after-skips", f"{both} MEM-6", "", "The last pair is skipped.",
                   skipping | {"pairs": with_skips(skipping["pairs"])})
        yield Case(f"escape-{v}-both-options", f"{both} MEM-9 MEM-10", "IgnoresSecantFit",
                   "Reordering and the secant fit.", usual(5, reorder=True, secant_fit=True))
        yield Case(f"step-{v}-no-direction", "SAFE-2", "NeverRestarts",
                   "H̃g = 0 and Av = 0, so gᵀp = 0, and the step is along −g.",
                   state(np.zeros((3, 3)), [0, 1, 1], [pair(E1, E1)], version, q=2.0),
                   expect=_along_minus_g)
        least = usual(3)
        least["options"]["m"] = 1
        yield Case(f"step-{v}-least-m", both, "", "m = 1.", least)

    yield Case("escape-b-concave", "DIR-2 DIR-3", "", "A is negative definite, and α < 0.",
               state(-np.diag([1, 2, 3]), [1, 1, 1], [pair(E1, E1)], "B"))
    yield Case("escape-a-indefinite", "DIR-4", "", "u₁ᵀu₂ < 0, and v still lies between them.",
               state(np.diag([1, -2, -3]), [1, 1, 1], [pair(E1, 2 * E1)], "A"))
    yield Case("escape-a-parallel", "DIR-4 DIR-5", "", "u₁ is along u₂, and so is v.",
               state(2 * np.eye(3), [0, 0, 3], [pair(E1, E1)], "A"))
    yield Case("escape-a-opposite", "DIR-4 DIR-5", "", "u₁ is along −u₂, so αv = 0.",
               state(-2 * np.eye(3), [0, 0, 4], [pair(E1, E1)], "A"), expect=_is_zero)
    yield Case("escape-a-nearly-opposite", "DIR-4", "", "u₁ is 1e-2 from −u₂, and v is defined.",
               _nearly_opposite(3 / 256), FLOAT64,
               lambda inputs: (exact.escape(inputs)[0],
                               lambda dtype: {"alpha_v": differenced(dtype)}))
    for dtype in (FLOAT64, FLOAT32):
        for side, times, expect in [("below", 6, _is_zero), ("above", 15, _is_not_zero)]:
            yield Case(f"escape-a-{side}-ten-eps-{dtype[0]}", "DIR-4 DIR-5", "",
                       f"The sum of the unit vectors is {times}ε long.",
                       _nearly_opposite(times * eps(dtype[0])), dtype, expect)

    for version in "ABC":
        v, empty = version.lower(), Draw(9).state(0, version=version)
        yield Case(f"step-{v}-all-pairs-skipped", "DIR-1 MEM-6", "UnscaledFirstStep",
                   "The memory is still empty.",
                   empty | {"pairs": [negated(pair(np.ones(N), np.ones(N)))]})
        yield Case(f"step-{v}-restart-when-wrapped", "SAFE-2", "NeverRestarts",
                   "p leaves the domain, and −g does not.",
                   first(partial(on_the_edge, version=version), only_minus_g_leads_inside))
    for very, power, dtypes in EXTREMES:
        for size, sign in [("small", -1), ("large", 1)]:
            yield Case(f"step-first{very}-{size}-g", "DIR-1", "UnscaledFirstStep",
                       "The first trial has length 1, whatever ‖g‖ is.",
                       scaled(Draw(9).state(0), sign * power), dtypes)
            yield Case(f"step{very}-{size}-f", "DIR-2 SAFE-2", "",
                       "gᵀp is judged by its sign alone.",
                       scaled(Draw(10).state(4), sign * power), dtypes)
            yield Case(f"step-uphill{very}-{size}-f", "SAFE-1", "NeverAbsoluteAlpha",
                       "gᵀp is judged by its sign alone.",
                       scaled(first(lambda draw: draw.state(3, 2.0**-4),
                                    lambda c: escape_over_Hg(c) < -1.1),
                              sign * power), dtypes)
    for size, power in [("short", -40), ("long", 40)]:
        quadratic = Draw(10).state(4)
        quadratic["function"]["q"] = 0.0
        yield Case(f"step-very-{size}", "DIR-2 LS-2", "",
                   f"‖p‖ is about 2^{power}, and is not limited.",
                   scaled(quadratic, 2 * power, power), FLOAT64)
    yield Case("step-nearly-across", "SAFE-2", "", "The cosine of p and −g is 1e-9: p is kept.",
               _nearly_across(), FLOAT64)
    yield Case("step-just-downhill", "SAFE-1", "AlwaysAbsoluteAlpha",
               "αgᵀg is −0.97·gᵀH̃g: α is kept.",
               first(lambda draw: draw.state(3, 2.0**-3),
                     lambda c: -0.98 < escape_over_Hg(c) < -0.96),
               FLOAT64, _near_the_flip)
    yield Case("step-just-uphill", "SAFE-1", "NeverAbsoluteAlpha",
               "αgᵀg is −1.03·gᵀH̃g: |α| is taken.",
               first(lambda draw: draw.state(3, 2.0**-4),
                     lambda c: -1.04 < escape_over_Hg(c) < -1.02))
    yield Case("step-past-the-edge", "LS-3 SAFE-2", "",
               "The first trial is NaN, and the memory is kept.",
               state(np.diag([1, 2, 3]), [1, 1, 1], [pair(E1, E1), pair(E3, 3 * E3)], "B")
               | {"function": quartic(np.diag([1, 2, 3]), [1, 1, 1], radius=0.75)})
# fmt: on
