"""What set 3 adds: version L and bounds. All of it is optional."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from itertools import product
from typing import Any

import numpy as np

from ..adapter import BoundedOptions, box_of, options_from
from ..oracles.dense import norm
from ..oracles.functions import Vector
from ..oracles.lbfgs import ModelL
from ..oracles.tolerances import eps, rounding
from ..tools import exact
from . import DTYPES, Json, function
from .inputs import EXTREMES, FLOAT64, Case, Draw, first, options, pair, quartic, scaled
from .set2.memory import E1, E2, E3, negated, with_skips
from .set2.runs import AT_X, FOLLOWED, ends, follows
from .set2.version_c import after_e1, nearly_quadratic


def boxed(inputs: Json, lower: list, upper: list) -> Json:
    chosen = inputs["options"] | {"version": "L", "lower": lower, "upper": upper}
    return inputs | {"options": asdict(BoundedOptions(**chosen))}


def _direction(inputs: Json) -> tuple[Vector, Vector, ModelL]:
    chosen = options_from(inputs["options"])
    x = exact.exact(np.clip(inputs["x"], *box_of(chosen)))
    pairs = [(exact.exact(one["s"]), exact.exact(one["y"])) for one in inputs["pairs"]]
    model = ModelL.of(len(x), pairs, chosen)
    return x, model.direction(x, function(inputs["function"])(x)[1]), model


def step(inputs: Json) -> exact.Expected:
    x, p, model = _direction(inputs)
    low, high = exact.wolfe_steps(function(inputs["function"]), x, p)
    expected = x + p if low == high else {"between": [x + p * low, x + p * high]}
    size = model.condition * high * norm(p) + norm(x)
    return {"x": expected}, lambda dtype: {"x": rounding(dtype) * size}


def first_trial(inputs: Json) -> exact.Expected:
    """For cases that are made so that clip(x + p) is accepted."""
    x, p, model = _direction(inputs)
    expected = np.clip(x + p, *box_of(model.options))
    size = model.condition * norm(p) + norm(x)
    return {"x": expected}, lambda dtype: {"x": rounding(dtype) * size}


def clearly_decided(inputs: Json) -> bool:
    """Whether rounding cannot decide if the first trial is accepted."""
    (x, p, _), fun = _direction(inputs), function(inputs["function"])
    return exact.is_wolfe(fun, x, p, 1, c2=0.8) == exact.is_wolfe(fun, x, p, 1, c2=0.92)


def state(make: Callable[[Draw], Json]) -> Json:
    """A state for version L, with a function and a point drawn to suit."""

    def drawn(draw: Draw) -> Json:
        inputs = make(draw)
        other = Draw(int(1e6 * draw.random()), len(inputs["pairs"][0]["s"]))
        inputs = {"function": other.function(), "x": other.vector()} | inputs
        return inputs | {"options": inputs["options"] | {"version": "L"}}

    return first(drawn, clearly_decided)


def run(seed: int, steps: int, n: int = 6, q: float = 1.0, far: int = 4, **choices: Any) -> Json:
    draw, chosen = Draw(seed, n), {"version": "L", "m": 3, "gtol": 0.0, "max_iter": steps} | choices
    return {"function": draw.function(q), "x": far * draw.vector(), "options": options(**chosen)}


def with_first_kappa(low: float, high: float) -> tuple[Json, float]:
    """A run whose first trial is accepted and has a κ in that range; and that κ."""
    for x, a, b in product(range(-8, 9), range(-128, 129, 4), range(1, 4)):
        A = [[a / 64, 0.25, 0], [0.25, 0.5, 0.125], [0, 0.125, 1]]
        inputs: Json = {"function": quartic(A, [b / 4, 0, 0.125], q=2.0), "x": x / 8 * E1[:3]}
        fun, x0 = function(inputs["function"]), inputs["x"]
        f, g = fun(x0)
        s = -g / norm(g)
        (f_new, g_new), sy = fun(x0 + s), s @ (fun(x0 + s)[1] - g)
        kappa = 6 * (f - f_new + s @ g_new) / sy - 2
        if low < kappa < high and exact.is_wolfe(fun, x0, s, 1, c2=0.8):
            return inputs | {"options": options(version="L", gtol=0.0, max_iter=3)}, kappa
    raise ValueError("no run has such a κ")


def on_a_plane(x: list, g: list, lower: list, upper: list, A: Any = None, **choices: Any) -> Json:
    """A quadratic whose gradient at x is g."""
    A = np.eye(len(x)) if A is None else np.array(A, dtype=float)
    inputs = {"function": quartic(A, A @ x - g), "x": np.array(x, dtype=float)}
    return boxed(inputs | {"options": options(**choices)}, lower, upper)


# fmt: off
def _version_l() -> Iterator[Case]:
    for k, m in [(1, 3), (2, 3), (3, 3), (6, 3), (4, 1), (5, 2), (4, 8)]:
        drawn = state(lambda draw, k=k, m=m: {"pairs": draw.pairs(k), "options": options(m=m)})  # type: ignore[misc]
        yield Case(f"step-l-{k}-pairs-m{m}", "LBFGS-1 LBFGS-4",
                   "ScalarForDiagonal DiagonalOfC" + " OnePairTooMany" * (k > m),
                   f"{k} pairs, and m = {m}.", drawn, expect=step)
    chain = state(lambda draw: nearly_quadratic(draw, 5))
    yield Case("step-l-chain", "LBFGS-2", "PlainPairsInL", "Each pair is made conjugate.", chain,
               expect=step)
    yield Case("step-l-with-skips", "LBFGS-2 MEM-6", "", "Skips change neither the pairs nor D.",
               chain | {"pairs": [negated(chain["pairs"][0]), *with_skips(chain["pairs"])]},
               expect=step)
    edges = {"near-is": (E1 / 2 + E2 / 128, 2 * E1 + 108 / 2**13 * E2),
             "near-is-not": (E1 / 2 + E2 / 128, 2 * E1 + 101 / 2**13 * E2),
             "asymmetric-is": (E1 / 2 + E2, 2 * (1 + 101 / 1024) * E1 + E2 + E3 / 2),
             "asymmetric-is-not": (E1 / 2 + E2, 2 * (1 + 104 / 1024) * E1 + E2 + E3 / 2)}
    for name, edge in edges.items():
        yield Case(f"step-l-{name}-conjugated", "LBFGS-2", "", "The pair of version C's vector.",
                   state(lambda draw, edge=edge: after_e1(*edge)), FLOAT64, step)  # type: ignore[misc]
    yield Case("step-l-after-300", "LBFGS-1 LBFGS-4", "", "D is not reset, and does not drift.",
               state(lambda draw: draw.state(300)), FLOAT64, step)
    for very, power, dtypes in EXTREMES:
        for size, sign in [("small", -1), ("large", 1)]:
            for name, powers in [("f", (2 * sign * power, 0)), ("x", (0, sign * power // 2))]:
                yield Case(f"step-l{very}-{size}-{name}", "LBFGS-2 LBFGS-4", "PlainPairsInL",
                           "There is no absolute threshold.", scaled(chain, *powers), dtypes, step)

    for m in (1, 3):
        yield Case(f"run-l-m{m}", "RUN-2 LBFGS-3", "MeanCurvature", "A run far from quadratic.",
                   run(40, 8, m=m), expect=follows)
    yield Case("run-l-small-f", "LBFGS-3", "MeanCurvature", "κ has no absolute threshold.",
               scaled(run(40, 6), f=-60), FLOAT64, follows)
    for name, low, high, mistake in [("just-too-small", 0.22, 0.245, "ClippedCurvature"),
                                     ("small", 0.255, 0.28, "MeanCurvature"),
                                     ("large", 3.6, 3.95, "MeanCurvature"),
                                     ("just-too-large", 4.05, 4.4, "ClippedCurvature")]:
        inputs, kappa = with_first_kappa(low, high)
        yield Case(f"run-l-kappa-{name}", "LBFGS-3", mistake, f"The first κ is {kappa:.3g}.",
                   inputs, expect=follows)
    plain = run(40, 4)
    yield Case("run-l-kappa-lost-throughout", "LBFGS-3", "", "f is so large that κ is always 1.",
               plain | {"function": plain["function"] | {"c": 2.0**46}}, FLOAT64, follows)
    sy = 1.25  # of this run's first step, whose κ is 1.3
    inputs = {"function": quartic(1, 1.5, q=0.25), "x": np.zeros(1),
              "options": options(version="L", gtol=0.0, max_iter=2)}
    for dtype, (name, times, mistake), sign in product(
        DTYPES, [("used", 1.5, "MeanCurvature"), ("lost", 0.75, "ClippedCurvature")], (1, -1)
    ):
        c = sign * float(np.float32(sy / (times * 1e4 * eps(dtype))))
        yield Case(f"run-l-kappa-{name}-{'above' if sign > 0 else 'below'}-zero-in-{dtype}",
                   "LBFGS-3", mistake, f"The first sᵀy is {times}·10⁴ε|f|.",
                   inputs | {"function": inputs["function"] | {"c": c}}, (dtype,), follows)


def _bounds() -> Iterator[Case]:
    def one_step(name: str, rules: str, mistake: str, comment: str, inputs: Json) -> Case:
        return Case(f"step-box-{name}", rules, mistake, comment, {"pairs": []} | inputs,
                    expect=first_trial)

    for side, sign in [("lower", 1), ("upper", -1)]:
        def plane(x: list, g: list, edge: list, A: Any = None, sign: int = sign) -> Json:
            """As written for lower bounds, and mirrored for upper ones."""
            mirrored = [None if one is None else sign * one for one in edge]
            lower, upper = [mirrored, [None] * len(x)][::sign]
            return on_a_plane([sign * one for one in x], [sign * one for one in g], lower, upper, A)

        tilted = {"pairs": [pair([2, 1, 0], [1, 0, 0.25]), pair([0, 0.5, 1], [-0.25, 1, 1])]}
        yield one_step(f"held-at-{side}", "BOX-3 DIR-1", "", "The first step leaves out a held g.",
                       plane([1, 1, 1], [4, 1, 0.5], [1, None, None]))
        yield one_step(f"leaves-{side}", "BOX-3", "NeverLetsGo", "−g leads into the box.",
                       plane([1, 1, 1], [-0.5, 1, 0.5], [1, None, None]))
        yield one_step(f"held-at-{side}-with-pairs", "BOX-3", "HeldGradientInH",
                       "H is applied to g without its held entry.",
                       plane([1, 1, 1], [0.25, -0.5, 0.5], [1, None, None]) | tilted)
        yield one_step(f"zero-g-at-{side}", "BOX-3", "", "An entry with g = 0 is held too.",
                       plane([1, 1, 1], [0, -0.5, 0.5], [1, None, None]) | tilted)
        yield one_step(f"points-out-of-{side}", "BOX-3", "",
                       "An entry of p that points out is set to 0, so this path is straight.",
                       plane([1, 1, 1], [-1 / 64, 0.5, 0.25], [1, None, None]) | tilted)
        yield one_step(f"clipped-at-{side}", "BOX-4", "", "The first trial bends, and is accepted.",
                       plane([1, 1, 1], [1, 1, 0.5], [0.75, None, None]))
        yield one_step(f"starts-beyond-{side}", "BOX-1", "", "x is clipped first.",
                       plane([0.5, 1, 1], [4, 1, 0.5], [1, None, None]))
        yield one_step(f"points-away-from-{side}", "BOX-3", "", "An entry that points in is kept.",
                       plane([1, 1], [-0.25, 1], [1, None])
                       | {"pairs": [pair([-sign / 4, sign], [-sign / 4, sign])]})
        yield one_step(f"bent-at-{side}-and-rising", "BOX-4", "StrongWolfeWhenBent",
                       "φ′(1) is 1.2 times |φ′(0)|, and φ has fallen.",
                       plane([0, 0], [3, 4], [-0.5, None], A=[[0, 0], [0, 14.375]]))
        # p = (∓1/4, −1), whose first entry is set to 0.
        out = {"pairs": [pair([sign / 4, sign], [-sign / 4, sign])]}
        yield Case(f"step-box-straight-at-{side}", "BOX-3 LS-1", "",
                   "With no entry pointing out, the path is straight, and τ = 1 is too steep.",
                   plane([1, 1], [-0.25, 1], [1, None], A=[[0, 0], [0, 1.953125]]) | out,
                   expect=step)
    free = [None, None]
    uphill = on_a_plane([0, 0], [1, 1], [-0.55, None], free, A=[[0, 0], [0, -0.72496375]])
    ends_of_the_dip = {"x": {"between": [[-0.55, 1.1 / 3], [-0.55, 0.7587]]}}
    yield Case("step-box-bends-uphill", "BOX-4", "",
               "gᵀ(x(1) − x) is positive, and φ rises by half of c₁ times that.",
               uphill | {"pairs": [pair([3, -2], [1, 1])]}, FLOAT64,
               lambda _: (ends_of_the_dip, lambda dtype: {"x": rounding(dtype)}))
    yield one_step("stops-at-once", "BOX-4", "StraightDecreaseWhenBent",
                   "The steep variable stops at once, so f falls by far less than c₁|φ′(0)|.",
                   on_a_plane([0, 0], [1024, 1], [-(2.0**-20), None], free))
    yield one_step("into-a-corner", "BOX-4", "", "Every variable stops, so φ′(1) = 0.",
                   on_a_plane([0, 0], [3, -4], [-0.25, -1], [1, 0.125]))
    yield one_step("fixed", "BOX-3", "", "Equal bounds fix a variable, whatever g's sign.",
                   on_a_plane([1, 1, 1], [4, -4, 1], [1, 1, None], [1, 1, None]))

    def followed(name: str, mistake: str, comment: str, inputs: Json) -> Case:
        return Case(f"run-box-{name}", "BOX-3 BOX-4 BOX-5", mistake, comment, inputs,
                    expect=follows)

    for name, comment, g, A in [
        ("still-steep", "The first trial bends and is still steep.", [1, 8], [[0, 0], [0, 0.25]]),
        ("too-high", "The first trial bends and raises f.", [3, 4], [[0, 0], [0, 64]]),
    ]:
        yield followed(name, "", comment,
                       on_a_plane([0, 0], g, [-1 / 16, None], free, A, gtol=0.0, max_iter=1))
    for name, times in [("just-enough", 1.01), ("too-little", 0.99)]:
        promised, square = -(3 / 16 + 3.2), 0.64  # gᵀ(x(1) − x), and the free entry's p²
        A = [[0, 0], [0, 2 * (times * 1e-4 - 1) * promised / square]]
        yield followed(f"falls-{name}", "", f"The bent first trial gains {times} of its bound.",
                       on_a_plane([1, 2], [3, 4], [15 / 16, None], free, A, gtol=0.0, max_iter=1)
                       )._replace(dtypes=FLOAT64)
        slope0, square = -8 * 65**0.5, 64 / 65
        A = [[0, 0], [0, (0.9 / times / square - 1) * slope0]]
        yield followed(f"flattens-{name}", "", f"The bent first trial has φ′ = c₂φ′(0)/{times}.",
                       on_a_plane([0, 0], [8, 64], [-1 / 16, None], free, A, gtol=0.0, max_iter=1)
                       )._replace(dtypes=FLOAT64)
    lower, upper = [-0.25, None, 0, -1, 0.5, None, -2, 0.125], [1, 0, None, 1, 0.5, None, 2, 3]
    for seed, mistake in [(41, "HeldGradientInH"), (43, "")]:
        yield followed(f"mixed-{seed}", f"WholeY StartsOutside {mistake}",
                       "Every kind of bound, and a start outside.",
                       boxed(run(seed, 5, n=8), lower, upper))

    def at_once(name: str, status: str, mistake: str, comment: str, inputs: Json,
                dtypes: tuple[str, ...] = DTYPES) -> Case:
        x = np.clip(inputs["x"], *box_of(options_from(inputs["options"])))
        inputs = inputs | {"options": inputs["options"] | {"max_iter": 0}}
        return Case(f"run-box-{name}", "BOX-1 BOX-2 STOP-6", mistake, comment, inputs, dtypes,
                    ends(status, x=x, nit=0, calls=1, **AT_X))

    yield at_once("starts-beyond-a-corner", "CONVERGED", "StartsOutside JudgesTheWholeGradient",
                  "The clipped start is the minimum, and `jac` is the whole gradient there.",
                  on_a_plane([-3, 5], [1, -1], [1, 0], [2, 2]))
    for name, status, gtol in [("below", "CONVERGED", 0.64), ("above", "MAX_ITER", 0.61)]:
        yield at_once(f"projected-g-just-{name}-gtol", status, "",
                      "The projected gradient is (3/8, −1/2), as each entry is cut at its bound.",
                      on_a_plane([0, 0], [2, -4], [-0.375, -8], [8, 0.5], gtol=gtol))
    far = on_a_plane([0, 0], [2.0**-8, 0], [0, 0], free) | {"x": np.full(2, 2.0**60)}
    far["function"]["shift"] = 2.0**60
    yield at_once("small-g-at-large-x", "MAX_ITER", "LosesGBesideX", "x − g rounds to x.", far)
    yield Case("run-box-converges", "BOX-2", "JudgesTheWholeGradient NeverLetsGo",
               "A run to a minimum that has variables at their bounds.",
               boxed(run(41, 100, n=8, gtol=2.0**-7), lower, upper),
               expect=ends("CONVERGED", **AT_X, **FOLLOWED))
# fmt: on


def all_cases() -> list[Case]:
    return [*_version_l(), *_bounds()]
