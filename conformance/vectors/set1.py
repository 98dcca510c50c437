"""The inputs of set 1. Stored answers are graded on it, so it never changes."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from ..oracles.functions import Quartic
from ..tools import exact
from . import Json
from .inputs import Case, Draw, N, escape_over_Hg, first, geometry, memory, options

VERSIONS = [("B", "DIR-3", "PlainLBFGS"), ("A", "DIR-4", "PlainLBFGS"), ("C", "DIR-6", "BForC")]


def _on_the_edge(draw: Draw) -> Json:
    inputs = draw.state(3)
    inputs["function"]["radius"], inputs["x"][0] = 2.0, 2.0
    inputs["function"]["b"][0] += 5  # a small g₀, which the memory can turn outwards
    return inputs


def _only_minus_g_leads_inside(inputs: Json) -> bool:
    g, Hg, escape = geometry(inputs)
    return bool(g[0] > 0.1 and (Hg + escape)[0] < -0.1 and g @ escape > 0)


def _line(A: float, x: float, p: float, **more: float) -> Json:
    return {"function": asdict(Quartic(np.array([[A]]), np.zeros(1), **more)), "x": [x], "p": [p]}


def _run(draw: Draw, constant: float = 0.0, **choices: Any) -> Json:
    return {
        "function": draw.function(c=constant),
        "x": draw.vector(),
        "options": options(**choices),
    }


# fmt: off
def memory_cases() -> Iterator[Case]:
    pair = Draw(1).pairs(1)[0]
    yield Case("rescale-plain", "MEM-1", "NoRescaling SilentFloat32", "An ordinary pair.", pair)
    yield Case("rescale-tiny", "MEM-1", "NoRescaling", "sᵀy is about 1e-24, and still valid.",
               {name: w * 2.0**-40 for name, w in pair.items()})
    yield Case("rescale-negative", "MEM-1", "NoRescaling", "sᵀy < 0: the root is of |sᵀy|.",
               {"s": pair["s"], "y": -pair["y"]})

    pairs = Draw(2).pairs(7)
    yield Case("grow-one", "MEM-2 MEM-3", "NoRescaling", "The first pair gives L = [1].",
               memory(pairs[:1], m=3))
    yield Case("grow-two", "MEM-2 MEM-3", "MissingEET NewestFirst", "The first T.",
               memory(pairs[:2], m=3))
    yield Case("grow-full", "MEM-2 MEM-3", "MissingEET", "m pairs: nothing has left yet.",
               memory(pairs[:3], m=3))
    yield Case("grow-skip", "MEM-6", "KeepsNegativeCurvature", "The second pair has sᵀy < 0.",
               memory([pairs[0], {"s": pairs[1]["s"], "y": -pairs[1]["y"]}, pairs[2]], m=3))

    yield Case("truncate-once", "MEM-4", "TransposedT ZeroFit FitInLastColumn BOverNewS",
               "The first column leaves.", memory(pairs[:4], m=3))
    yield Case("truncate-often", "MEM-2 MEM-4", "ZeroFit", "A ring of m columns has wrapped round.",
               memory(pairs, m=3))
    yield Case("truncate-single", "MEM-4", "ZeroFit", "m = 1, so T is t − b.",
               memory(pairs[:3], m=1))
    stiff = [{"s": p["s"], "y": p["y"] * 2.0**30} for p in pairs[:4]]
    yield Case("truncate-short-steps", "MEM-5", "AbsoluteRidge", "Every s̃ is about 1e-5 long.",
               memory(stiff, m=3))
    near_second = {name: pairs[1][name] + pairs[3][name] / 4 + pairs[2][name] / 2 for name in "sy"}
    yield Case("truncate-reorder", "MEM-9", "NeverReorders", "The new step is near the second.",
               memory([*pairs[:3], near_second], m=3, reorder=True))
    yield Case("truncate-secant-fit", "MEM-10", "IgnoresSecantFit", "t is constrained.",
               memory(pairs[:5], m=3, secant_fit=True))
    yield Case("truncate-c", "DIR-6", "BForC", "Version C halves L, and conjugates pairs.",
               memory(pairs[:5], m=3, version="C"))

    g = Draw(3).vector()
    yield Case("apply-growing", "MEM-7", "NewestFirst", "H̃ has rank 2.",
               memory(pairs[:2], m=3) | {"g": g})
    yield Case("apply-truncated", "MEM-7", "NewestFirst", "After four columns have left.",
               memory(pairs, m=3) | {"g": g})
    yield Case("apply-m-over-n", "MEM-5 MEM-7", "ZeroFit", "n = 2 and m = 4: the fit is singular.",
               memory(Draw(4, n=2).pairs(6), m=4) | {"g": g[:2]})
    parallel = [{"s": pairs[0]["s"], "y": pairs[0]["y"] * 4.0**k} for k in (1, -1, 2, 0, 1)]
    yield Case("apply-parallel", "MEM-5 MEM-7", "MissingEET", "All steps are parallel.",
               memory(parallel, m=3) | {"g": g})


def direction_cases() -> Iterator[Case]:
    yield Case("escape-b", "DIR-2 DIR-3", "PublishedSign", "Version B.", Draw(5).state(2))
    yield Case("escape-b-negative", "DIR-2 DIR-3", "PublishedSign", "α < 0, and is given as it is.",
               first(lambda draw: draw.state(4, 0.25), lambda case: escape_over_Hg(case) < -0.5))
    yield Case("escape-a", "DIR-2 DIR-4", "CosineForProjection PublishedSign", "Version A.",
               Draw(6).state(4, version="A"))
    far = Draw(7).state(2)
    far["function"] |= {"q": 0.0, "shift": 2.0**20}
    far["x"] = np.round(8 * far["x"]) / 8 + 2.0**20
    yield Case("escape-far", "DIR-5", "FixedDifferenceStep", "x is near 1e6.", far)
    yield Case("escape-c-first", "DIR-6", "BForC", "Version C with one pair, so V₂ = I.",
               Draw(8).state(1, version="C"))
    yield Case("escape-c", "DIR-6", "BForC", "Version C. Only some pairs are made conjugate.",
               Draw(8).state(5, version="C"))

    yield Case("search-accept", "LS-2", "AlwaysRefines", "τ = 1 will do, though 1.6 is best.",
               _line(1.0, -1.0, 0.625))
    yield Case("search-shorten", "LS-1", "NoSufficientDecrease", "τ = 1 is on a maximum.",
               _line(1.0, -0.25, 1.25, q=-1.0))
    yield Case("search-strong", "LS-1", "WeakWolfe", "At τ = 1, f is lower but rises steeply.",
               _line(1.0, -1.0, 1.953125))
    yield Case("search-lengthen", "LS-1", "Backtracking", "The minimum is at τ = 4096.",
               _line(1.0, -1.0, 2.0**-12, q=0.25))
    yield Case("search-not-finite", "LS-3", "BlindToNaN", "f is NaN beyond τ = 3/1024.",
               _line(1.0, -1.0, 1024.0, radius=2.0))
    yield Case("search-rounding", "LS-4", "TrustsRoundedValues", "A constant hides f's changes.",
               _line(1.0, -1.0, 0.625, c=2.0**60))


def loop_cases() -> Iterator[Case]:
    yield Case("step-first", "DIR-1 LS-2", "UnscaledFirstStep", "The memory is empty.",
               Draw(9).state(0))
    for version, requirement, mistake in VERSIONS:
        yield Case(f"step-{version.lower()}", f"DIR-2 {requirement}", mistake,
                   f"Version {version}, with a full memory.", Draw(10).state(4, version=version))
    yield Case("step-negative-alpha", "SAFE-1", "AlwaysAbsoluteAlpha", "α < 0, and p is downhill.",
               first(lambda draw: draw.state(3, 0.25), lambda c: -0.7 < escape_over_Hg(c) < -0.4))
    yield Case("step-uphill", "SAFE-1", "NeverAbsoluteAlpha", "p is uphill until |α| is taken.",
               first(lambda draw: draw.state(3, 2.0**-4), lambda c: escape_over_Hg(c) < -1.1))
    yield Case("step-restart", "SAFE-2", "NeverRestarts", "p leaves the domain, and −g does not.",
               first(_on_the_edge, _only_minus_g_leads_inside))

    for version, _, mistake in VERSIONS:
        yield Case(f"run-{version.lower()}-four-steps", "DIR-2 LS-2 STOP-3 STOP-5", mistake,
                   "Every first trial is accepted, so all ports take the same steps.",
                   first(partial(_run, version=version, m=2, max_iter=4), exact.unit_steps))
    for version in "BA":
        yield Case(f"run-{version.lower()}-solves", "STOP-1 STOP-5", "UncountedEvaluations",
                   "To the minimum.", _run(Draw(11), version=version, m=3, gtol=2.0**-10))
    yield Case("run-large-constant", "STOP-1 LS-4", "SmallChangeIsSuccess",
               "f hardly changes, relative to its size.", _run(Draw(12), 2.0**40, gtol=2.0**-10))
    yield Case("run-max-eval", "STOP-3 STOP-5", "OverrunsMaxEval", "The limit falls within a step.",
               _run(Draw(13), max_eval=3))
    bowl = {"function": asdict(Quartic(np.eye(N), np.zeros(N), radius=2.0))}
    yield Case("run-at-the-minimum", "STOP-1", "StartIsNotTested", "One evaluation, and no step.",
               bowl | {"x": np.zeros(N), "options": options()})
    yield Case("run-two-norm", "STOP-1", "MaxNorm", "Each entry of g is below gtol; ‖g‖ is not.",
               bowl | {"x": np.full(N, 0.75), "options": options(gtol=1.0, max_iter=0)})
    yield Case("run-not-finite", "STOP-2", "StartIsNotTested", "The start is outside the domain.",
               bowl | {"x": np.full(N, 3.0), "options": options()})
# fmt: on


def all_cases() -> list[Case]:
    return [*memory_cases(), *direction_cases(), *loop_cases()]
