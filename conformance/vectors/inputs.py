"""What the vectors' inputs are made from. Each is exact in the dtypes that its vector is for.

Stored answers name a vector by its id, and are graded on their set. Never remove a vector of a
released set, or make it stricter: add another, in a new set. One that fails a right port is
mended so that every answer that passed still does.
"""

from collections.abc import Callable
from dataclasses import asdict
from itertools import count
from random import Random
from typing import Any, NamedTuple

import numpy as np

from ..adapter import Options
from ..oracles.functions import Quartic, Vector
from ..tools import exact
from . import DTYPES, Json, function

N = 6
FLOAT64, FLOAT32 = ("float64",), ("float32",)
# For each dtype, a power of 2 whose fourth power, as in ‖Ag‖², is still well within its range.
EXTREMES = [("", 20, DTYPES), ("-very", 200, FLOAT64)]


class Case(NamedTuple):
    id: str  # the stage, a hyphen, and a name
    requirements: str
    catches: str  # names from `wrong`
    comment: str
    inputs: Json
    dtypes: tuple[str, ...] = DTYPES
    expect: Callable[[Json], exact.Expected] | None = None  # by default, the stage's in `exact`


class Draw:
    """Seeded inputs. `Random.random` gives the same numbers in every release of Python."""

    def __init__(self, seed: int, n: int = N) -> None:
        self.random, self.n = Random(seed).random, n

    def vector(self) -> Vector:
        return np.array([round(128 * self.random() - 64) / 64 for _ in range(self.n)])

    def hessian(self) -> Vector:
        upper = np.triu([self.vector() / 4 for _ in range(self.n)], 1)
        return upper + upper.T + np.diag(2 + self.vector())

    def function(self, q: float = 0.25, **more: float) -> Json:
        return asdict(Quartic(self.hessian(), self.vector(), q, **more))

    def pairs(self, k: int, curvature: float = 1.0) -> list[Json]:
        steps = [self.vector() for _ in range(k)]
        return [{"s": s, "y": curvature * np.round(64 * self.hessian() @ s) / 64} for s in steps]

    def state(self, k: int, curvature: float = 1.0, **choices: Any) -> Json:
        """A function, a point and a memory with m = 3."""
        inputs = {"function": self.function(), "x": self.vector()}
        return inputs | {"pairs": self.pairs(k, curvature), "options": options(m=3, **choices)}


def options(**choices: Any) -> Json:
    return asdict(Options(**choices))


def memory(pairs: list[Json], **choices: Any) -> Json:
    return {"pairs": pairs, "options": options(**choices)}


def pair(s: Any, y: Any) -> Json:
    return {"s": np.array(s, dtype=float), "y": np.array(y, dtype=float)}


def quartic(A: Any, b: Any, outside: Json | None = None, **more: Any) -> Json:
    parameters = asdict(Quartic(np.atleast_2d(A) * 1.0, np.atleast_1d(b) * 1.0, **more))
    return parameters | ({"outside": outside} if outside else {})


def scaled(inputs: Json, f: int = 0, x: int = 0) -> Json:
    """The same case in other units: with f multiplied by 2ᶠ, and x by 2ˣ."""
    powers = {"c": 0, "b": -1, "g": -1, "y": -1, "A": -2, "q": -4}
    factors = {name: 2.0 ** (f + power * x) for name, power in powers.items()}
    factors |= dict.fromkeys(["x", "p", "s", "shift", "radius"], 2.0**x)

    def convert(name: str, value: Any) -> Any:
        if name == "pairs":
            return [scaled(one, f, x) for one in value]
        if name == "function":
            return scaled(value, f, x)
        if name == "options":
            return value | {"gtol": value["gtol"] * factors["g"]}
        return value if value is None or name not in factors else value * factors[name]

    return {name: convert(name, value) for name, value in inputs.items()}


def first(make: Callable[[Draw], Json], suits: Callable[[Json], object]) -> Json:
    return next(filter(suits, (make(Draw(seed)) for seed in count())))


def geometry(inputs: Json) -> tuple[Vector, Vector, Vector]:
    """g, H̃g and αv."""
    fun, x, built = function(inputs["function"]), inputs["x"], exact.model(inputs, N)
    g = fun(x)[1]
    return g, built.H @ g, built.escape(fun.hessian(x), g)


def escape_over_Hg(inputs: Json) -> float:
    """Negative where α is; below −1 where p points uphill."""
    g, Hg, escape = geometry(inputs)
    return (g @ escape) / (g @ Hg)
