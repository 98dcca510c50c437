"""Whole runs: the order and the edges of the tests, restarts, limits, failures and the result."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...adapter import Options
from ...oracles.dense import Model, norm
from ...oracles.tolerances import differenced, fitted, rounding
from ...tools import exact
from .. import Json, function
from ..inputs import EXTREMES, FLOAT64, Case, Draw, options, quartic, scaled

Expect = Callable[[Json], exact.Expected]
FAILURE = {"none_of": ["CONVERGED", "MAX_ITER", "MAX_EVAL", "NOT_FINITE"]}
COUNTED = {"nfev": {"same_as": "calls"}}
AT_X = {"fun": {"value_at": "x"}, "jac": {"value_at": "x"}}
FOLLOWED = {"iterates": {"follows": "RUN-2"}}
MOST_PRODUCTS = {"A": 8, "B": 4, "C": 0}  # evaluations a step, by central differences


def ends(status: Any, **fields: Any) -> Expect:
    """f and g have a few terms of their own size, which a port sums in any order: hence the 10."""

    def tolerance(dtype: str) -> Json:
        sizes = {"x": rounding(dtype), "fun": rounding(dtype, 10), "jac": rounding(dtype, 10)}
        return {name: size for name, size in sizes.items() if name in fields}

    return lambda inputs: ({"status": status} | fields | COUNTED, tolerance)


def follows(inputs: Json) -> exact.Expected:
    return ends("MAX_ITER", nit=inputs["options"]["max_iter"], **AT_X, **FOLLOWED)(inputs)


def runs_out(inputs: Json) -> exact.Expected:
    """The calls left over are too few for the products, one trial and a repeat of its point."""
    limit, products = inputs["options"]["max_eval"], MOST_PRODUCTS[inputs["options"]["version"]]
    # With no products, three calls are x₀ and room for an iteration, so none may be left over.
    spare = 0 if (products, limit) == (0, 3) else products + 1
    calls = {"between": [max(1, limit - spare), limit]}
    return ends("MAX_EVAL", calls=calls, **AT_X, **FOLLOWED)(inputs)


def unit_path(inputs: Json, x: np.ndarray) -> Iterator[tuple[str, np.ndarray, Model]]:
    """The steps that every port takes alike: "." where the first trial is clearly acceptable,
    and "r" where the search must fail at the domain's edge, and −g is then acceptable."""
    fun, built = function(inputs["function"]), Model.of(len(x), [], Options(**inputs["options"]))
    for _ in range(built.options.max_iter):
        g, event = fun(x)[1], "."
        p = built.direction(fun.hessian(x), g)
        if built.stored and _steep_to_the_edge(fun, x, p):
            built, p, event = Model.of(len(x), [], built.options), -g / norm(g), "r"
        if not exact.is_wolfe(fun, x, p, 1, c2=0.85) or np.isnan(float(fun(x + 1.02 * p)[0])):
            return
        x = x + p
        built.add(p, fun(x)[1] - g)
        yield event, x, built


def _steep_to_the_edge(fun: Any, x: np.ndarray, p: np.ndarray) -> bool:
    return bool(
        np.isnan(float(fun(x + p / 16)[0]))
        and function(vars(fun) | {"radius": None})(x + p / 16)[1] @ p < 0.92 * (fun(x)[1] @ p)
    )


def takes(events: str) -> Expect:
    def expect(inputs: Json) -> exact.Expected:
        path = list(unit_path(inputs, x0 := exact.exact(inputs["x"])))
        assert "".join(event for event, _, _ in path) == events
        _, x, built = path[-1]
        version, nit = built.options.version, len(path)
        condition = max(model.condition * model.cancellation for _, _, model in path)

        def tolerance(dtype: str) -> Json:
            """Each step adds an error of the size of one direction's."""
            each = fitted(dtype, condition) if version == "C" else differenced(dtype)
            return {"x": each * nit * norm(x - x0)}

        # A point may be evaluated twice. A failed search may take any number of trials.
        most = 1 + (2 + MOST_PRODUCTS[version]) * nit
        calls = {} if "r" in events else {"calls": {"between": [1 + nit, most]}}
        return {"status": "MAX_ITER", "x": x, "nit": nit} | calls | COUNTED, tolerance

    return expect


def valley(
    seed: int, version: str, steps: int, radius: float | None = None, **choices: Any
) -> Json:
    """A long way down a narrow valley, so that p and −g point well apart."""
    draw = Draw(seed, n=4)
    root = np.array([draw.vector() for _ in range(draw.n)])
    parameters = quartic(
        root.T @ root + np.eye(draw.n) / 8, 3 * draw.vector(), q=2.0**-8, radius=radius
    )
    choices = {"version": version, "m": 2, "gtol": 0.0, "max_iter": steps} | choices
    return {"function": parameters, "x": draw.vector(), "options": options(**choices)}


def slow(seed: int, version: str, steps: int, n: int = 12, **choices: Any) -> Json:
    """Far from a minimum that no search finds in these steps. Many first trials are refused."""
    draw, widths = Draw(seed, n), 2.0 ** (np.arange(n) % 3 - 1)
    parameters = draw.function(q=1.0)
    parameters["A"] = parameters["A"] * np.outer(widths, widths)
    choices = {"version": version, "m": 3, "gtol": 0.0, "max_iter": steps} | choices
    return {"function": parameters, "x": 16 * draw.vector(), "options": options(**choices)}


def wells(seed: int, steps: int) -> Json:
    """Not convex: version B's p may point uphill."""
    draw = Draw(seed)
    parameters = draw.function(q=0.25)
    parameters["A"] = parameters["A"] - 3 * np.eye(draw.n)
    choices = options(m=2, gtol=0.0, max_iter=steps)
    return {"function": parameters, "x": 4 * draw.vector(), "options": choices}


def run(A: Any, b: Any, x: Any, more: Json | None = None, **choices: Any) -> Json:
    parameters = quartic(A, b, **more or {})
    return {"function": parameters, "x": np.atleast_1d(x) * 1.0, "options": options(**choices)}


def bowl(x: Any, more: Json | None = None, **choices: Any) -> Json:
    """g = x."""
    return run(np.eye(np.size(x)), np.zeros(np.size(x)), x, more, **choices)


# The seeds and radii of `valley` for which every port takes these steps.
UNIT_PATHS = {
    ("B", "......"): (1, None),
    ("B", ".r."): (2893, 0.9609375),
    ("B", "...r...."): (3016, 1.4140625),
    ("B", "....r.."): (4445, 5.50390625),
    ("A", "......"): (1, None),
    ("A", "...r..."): (733, 1.6953125),
    ("C", "......"): (4, None),
    ("C", "...r..."): (7594, 3.99609375),
    ("C", "....r..."): (7483, 3.734375),
}


# fmt: off
def _tests() -> Iterator[Case]:
    at_once = {status: ends(status, nit=0, calls=1)
               for status in ("CONVERGED", "MAX_ITER", "NOT_FINITE")}
    for name, status, mistake, comment, inputs in [
        ("at-gtol", "MAX_ITER", "SuccessAtGtol", "‖g‖ = gtol is not below it.",
         bowl([0, 0.25], gtol=0.25, max_iter=0)),
        ("just-below-gtol", "CONVERGED", "LimitBeforeConvergence",
         "‖g‖ is 0.9999·gtol, and max_iter is 0.",
         bowl([3, 4], gtol=5 + 2.0**-11, max_iter=0)),
        ("just-above-gtol", "MAX_ITER", "MaxNorm", "‖g‖ is 1.0001·gtol, and ‖g‖² is far below it.",
         bowl([3 * 2.0**-10, 2.0**-8], gtol=(5 - 2.0**-11) * 2.0**-10, max_iter=0)),
        ("gtol-is-absolute", "MAX_ITER", "", "‖g‖ = 2·gtol, though x and f are large.",
         bowl([1026], {"shift": 1024.0, "c": 2.0**20}, gtol=1.0, max_iter=0)),
        ("tiny-gtol", "MAX_ITER", "", "‖g‖ = 2·gtol = 1e-15.",
         bowl([2.0**-50], gtol=2.0**-51, max_iter=0)),
        ("converged-on-the-last-call", "CONVERGED", "", "max_eval is 1.",
         bowl([0.5], gtol=1.0, max_eval=1)),
        ("both-limits", "MAX_ITER", "", "max_iter is reached, and max_eval not exceeded.",
         bowl([2], max_iter=0, max_eval=1)),
        ("zero-gtol-no-steps", "MAX_ITER", "SuccessAtGtol", "g = 0, gtol = 0 and max_iter = 0.",
         bowl([0], gtol=0.0, max_iter=0)),
    ]:
        yield Case(f"run-{name}", "STOP-1 STOP-3", mistake, comment, inputs, expect=at_once[status])
    for word, value in [("nan", "NaN"), ("infinite", "Infinity"), ("minus-infinite", "-Infinity")]:
        for part, outside in [("f", {"f": value, "g": None}), ("g", {"f": None, "g": value})]:
            more = {"radius": 1.0, "outside": outside}
            yield Case(f"run-start-has-{word}-{part}", "STOP-2", "StartIsNotTested",
                       f"{'One entry of g' if part == 'g' else 'f'} is {value}. All else is fine.",
                       run(np.eye(3), [0, 2, 0], [0, 2, 0], more), expect=at_once["NOT_FINITE"])
    yield Case("run-not-finite-no-steps", "STOP-2", "StartIsNotTested",
               "Both limits are reached too.",
               bowl([2], {"radius": 1.0}, max_iter=0, max_eval=1), expect=at_once["NOT_FINITE"])
    yield Case("run-converged-on-the-last-step", "STOP-1 STOP-3", "LimitBeforeConvergence",
               "One step reaches the minimum, and max_iter is 1.", bowl([1], max_iter=1),
               expect=ends("CONVERGED", x=[0.0], nit=1))
    yield Case("run-at-gtol-after-a-step", "STOP-1", "SuccessAtGtol",
               "‖g‖ goes from 2 to gtol = 1.",
               bowl([2], gtol=1.0, max_iter=1), expect=ends("MAX_ITER", x=[1.0], nit=1))
    yield Case("run-stops-at-once", "STOP-1 STOP-6", "StaleValue StaleGradient",
               "‖g‖ goes from 2 to just below gtol, and no further step is taken.",
               bowl([2], gtol=1 + 2.0**-10), expect=ends("CONVERGED", x=[1.0], nit=1, **AT_X))
    yield Case("run-result-at-the-start", "STOP-6", "", "No step is taken.",
               bowl([3, 4], max_iter=0), expect=ends("MAX_ITER", x=[3.0, 4.0], nit=0, **AT_X))


def _failures() -> Iterator[Case]:
    soon = {"calls": {"between": [1, 2000]}}
    yield Case("run-zero-gtol-at-the-minimum", "STOP-1 STOP-4", "SuccessAtGtol FailureIsSuccess",
               "g = 0 is not below gtol = 0.", bowl([0, 0], gtol=0.0),
               expect=ends(FAILURE, x=[0.0, 0.0], nit=0, **soon))
    for name, comment, inputs in [
        ("unbounded", "f is linear.", run(0, 1, 1)),
        ("concave", "f falls ever faster.", run(-1, 1, 1)),
        ("steep-to-the-edge", "f falls steeply until it is NaN.", run(1, 32, 1, {"radius": 2.5})),
    ]:
        yield Case(f"run-{name}", "SAFE-2 STOP-4 STOP-6", "FailureIsSuccess",
                   f"{comment} No τ will do, so the result is x₀.", inputs,
                   expect=ends(FAILURE, x=[1.0], nit=0, **AT_X, **soon))
    for version in "ABC":
        v = version.lower()
        yield Case(f"run-{v}-fails-after-a-step", "SAFE-2 STOP-4 STOP-6", "FailureIsSuccess",
                   "The first step ends near the edge, and both tries at the second fail.",
                   run(1, 4, 0, {"radius": 1.0625}, version=version),
                   expect=ends(FAILURE, x=[1.0], nit=1, **AT_X, **soon))
        yield Case(f"run-{v}-zero-gtol", "STOP-1 STOP-4", "",
                   "The run ends by itself, at the minimum.",
                   valley(0, version, Options.max_iter, m=3), expect=_ends_at_rounding)
        start = valley(1, version, Options.max_iter, m=3, gtol=2.0**-36)
        yield Case(f"run-{v}-tight-gtol", "LS-4 STOP-1", "TrustsRoundedValues",
                   "f(x₀) = 0, so the scale of LS-4 must come from φ(0).",
                   start | {"x": np.zeros(4)}, FLOAT64)
        yield Case(f"run-{v}-slow-progress", "STOP-1 STOP-4", "",
                   "f falls slowly and steadily, which is no stall.",
                   _crawl(version), FLOAT64)


def _ends_at_rounding(inputs: Json) -> exact.Expected:
    """Comparing values of f finds a minimum to about √ε."""
    minimum = exact.run(inputs | {"options": inputs["options"] | {"gtol": 1.0}})[0]["x"]
    expected = {"status": FAILURE, "x": minimum} | COUNTED
    return expected, lambda dtype: {"x": differenced(dtype) * norm(minimum)}


def _crawl(version: str) -> Json:
    """Springs in a row, pulled at one end, with m = 1."""
    n = 10 if version == "A" else 32  # each takes a few hundred steps at most
    A = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    return run(A, np.eye(n)[0], np.zeros(n), version=version, m=1, gtol=2.0**-17)


def _steps() -> Iterator[Case]:
    for (version, events), (seed, radius) in UNIT_PATHS.items():
        name = f"restart-at-{events.index('r') + 1}" if "r" in events else "unit-steps"
        mistakes = ("RestartKeepsTheMemory" + " RestartKeepsD" * (version == "C")) * ("r" in events)
        yield Case(f"run-{version.lower()}-{name}",
                   "SAFE-2 STOP-5" if "r" in events else "RUN-2 STOP-5",
                   mistakes, f"The steps are {events}, where r is a restart at the domain's edge.",
                   valley(seed, version, len(events), radius),
                   FLOAT64 if version != "C" else ("float64", "float32"), takes(events))
    variants: list[tuple[str, str, Json]] = [
        ("followed", "", {}),
        ("least-m", "", {"m": 1}),
        ("secant-fit", " MEM-10", {"secant_fit": True}),
        ("reorder", " MEM-9", {"reorder": True}),
        ("both-options", " MEM-9 MEM-10", {"reorder": True, "secant_fit": True}),
    ]
    for version in "ABC":
        v = version.lower()
        for name, requirements, choices in variants[: 3 if version == "C" else None]:
            yield Case(f"run-{v}-{name}", f"RUN-2 LS-2 STOP-6{requirements}",
                       "DirectionForStep StartsFromTheLastStep StaleValue StaleGradient",
                       "Each step follows from the port's own earlier ones.",
                       slow(40, version, 14, **choices), FLOAT64, follows)
        yield Case(f"run-{v}-after-a-long-step", "RUN-2 LS-2", "DirectionForStep",
                   "The first τ is far above 1.",
                   scaled(slow(41, version, 3, n=6) | {"x": Draw(41).vector()}, 12, 6),
                   expect=follows)
        for very, power, dtypes in EXTREMES[1:]:
            for size, sign in [("small", -1), ("large", 1)]:
                yield Case(f"run-{v}{very}-{size}-f", "RUN-2", "",
                           f"f is scaled by 2^{sign * power // 2}.",
                           scaled(slow(42, version, 8), sign * power // 2), dtypes, follows)
        for limit in range(1, 10 if version == "B" else 7):
            yield Case(f"run-{v}-max-eval-{limit}", "STOP-3 STOP-5 STOP-6",
                       "OneCallOver" + " OneCallShort" * (version == "C" and limit == 3),
                       "The limit falls in a search, in a product, or between steps.",
                       slow(43, version, 50, max_eval=limit), FLOAT64, runs_out)
        yield Case(f"run-{v}-max-eval-in-a-restart", "STOP-3 SAFE-2", "OneCallOver",
                   "The limit falls in a search that is failing.",
                   run(1, 4, 0, {"radius": 1.0625}, version=version,
                       max_eval=MOST_PRODUCTS[version] // 2 + 4), expect=runs_out)
    yield Case("run-b-goes-on-after-a-flip", "RUN-2 SAFE-1", "NeverAbsoluteAlpha",
               "|α| is taken at the third step, and the memory is kept.", wells(35, 6), FLOAT64,
               follows)
# fmt: on


def cases() -> Iterator[Case]:
    yield from (*_tests(), *_failures(), *_steps())
