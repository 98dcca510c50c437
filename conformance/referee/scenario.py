"""The random choices that define a hostile run. Each is drawn independently of the others."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

SIZES = (1, 2, 2, 3, 3, 4, 5, 6, 8, 12, 20, 60)
MEMORIES = (1, 1, 2, 2, 3, 3, 4, 5, 8, 8, 11, 20)
# Long runs fill a large memory, take hundreds of steps, let D learn very different scales, or
# restart dozens of times. Their Hessians drift, so that they do not converge and end early.
LONG_RUNS: list[dict[str, Any]] = [
    {"n": 60, "m": 100, "max_iter": 112, "drift": 1.0},
    {"n": 30, "m": 3, "max_iter": 270, "drift": 1.0},
    {"n": 40, "m": 36, "max_iter": 60, "drift": 0.7},
    {"n": 10, "m": 2, "max_iter": 80, "drift": 0.3, "spread": 2.0**12},
    {"n": 6, "m": 3, "max_iter": 80, "drift": 0.1, "spread": 2.0**30},
    {"n": 8, "m": 3, "max_iter": 60, "drift": 1.0, "trouble": 0.6, "only_fences": True},
]
_SMALL = {"max_iter": (0, 1, 2, 3, 5, 8, 16), "n": (1, 2, 3, 6), "m": (1, 2)}
ENDLESS = 2200  # A run with gtol = 0 must give up before this max_iter.  STOP-4


@dataclass(frozen=True)
class Scenario:
    """The default of each choice is its plainest value."""

    version: str
    dtype: str
    n: int
    m: int
    seed: int
    max_iter: int
    bounded: bool = False
    reorder: bool = False
    secant_fit: bool = False
    max_eval: int | None = None
    gtol: float = 0.0  # as a share of ‖g‖ at x₀
    start: str = "usual"  # what g is like at x₀
    trouble: float = 0.0  # the share of iterations in which the function makes trouble
    only_fences: bool = False  # whether each trouble forces a restart, and none ends the run
    drift: float = 0.0  # how much the Hessian changes from one iteration to the next
    quartic: float = 0.0  # how far f is from a quadratic
    f_scale: float = 1.0
    constant: float = 0.0  # f(x₀), in units of f_scale
    length: float = 1.0  # about the distance from x₀ to the minimum
    spread: float = 1.0  # some variables have a length that is up to this many times greater
    offset: float = 0.0  # the size of x₀, in units of each variable's length
    far: float = 0.0  # added to some entries of x₀
    reuses_g: bool = False  # whether the function returns the same buffer every time

    def __str__(self) -> str:
        chosen = (one for one in fields(self) if getattr(self, one.name) != one.default)
        return ", ".join(f"{one.name}={_short(getattr(self, one.name))}" for one in chosen)

    def plainer(self) -> Iterator["Scenario"]:
        """Each scenario that differs from this in one choice, which is plainer or smaller."""
        changes: list[dict[str, Any]] = []
        for name, values in _SMALL.items():
            changes += [{name: value} for value in values if value < getattr(self, name)]
        changes += [{one.name: one.default} for one in fields(self)[6:]]
        return (other for change in changes if (other := replace(self, **change)) != self)


def scenarios(family: Scenario, index: int, steps: int) -> Iterator[Scenario]:
    """Runs that take about `steps` steps in all, with the version, dtype and options of `family`.

    They share n and m, so that a port which compiles for each size does so once.
    """
    key = [family.seed, ord(family.version[0]), family.bounded, family.dtype == "float32"]
    # Each twelve indices in a row have every size and every m once, paired at random.
    turn, place = divmod(index, len(SIZES))
    shuffler = np.random.default_rng([*key, 0, turn])
    n, m = (int(shuffler.permutation(values)[place]) for values in (SIZES, MEMORIES))
    rng = np.random.default_rng([*key, 1, index])
    while steps > 0:
        scenario = _drawn(replace(family, n=n, m=m), rng)
        steps -= min(scenario.max_iter, 60) + 1
        yield scenario


def long_scenario(family: Scenario, index: int) -> Scenario:
    seed = int(np.random.default_rng([family.seed, index]).integers(2**32))
    return replace(family, seed=seed, **LONG_RUNS[index])


def _drawn(sized: Scenario, rng: np.random.Generator) -> Scenario:
    def pick(*values: Any) -> Any:
        return values[rng.integers(len(values))]

    def sometimes(share: float, value: Any, otherwise: Any) -> Any:
        return value if rng.random() < share else otherwise

    def power(base: float, exponents: tuple[float, float]) -> float:
        return float(base ** rng.uniform(*exponents))

    # Sums of squares must stay in range, which leaves float32 far less room.
    wide = sized.dtype == "float64"
    f_exponent, x_exponent, digits = (60, 50, 16) if wide else (14, 8, 7)
    plain = replace(sized, seed=int(rng.integers(2**32)), quartic=pick(0.0, 0.1, 1.0))
    if sized.n <= 6 and rng.random() < 0.02:
        return replace(plain, max_iter=ENDLESS, offset=1.0, constant=pick(0.0, 1.0, 1e6))
    max_iter = sometimes(0.2, pick(0, 1, 1, 2), int(rng.integers(3, 7 + sized.m)))
    max_iter = sometimes(0.05, 25, max_iter)
    length = sometimes(0.35, power(10, (-4.5, 2.5)), power(10, (-0.3, 0.7)))
    return replace(
        plain,
        max_iter=max_iter,
        max_eval=sometimes(0.2, int(rng.integers(1, pick(2, 4, 8) * max_iter + 3)), None),
        gtol=pick(0.0, 0.0, 1e-20, power(10, (-5, 0)), power(10, (-2, 0.1)), sometimes(0.3, 1, 0)),
        start=sometimes(0.3, pick(*["axis", "zeros"] * 4, "zero", "not finite"), "usual"),
        trouble=pick(0.0, 0.15, 0.3, 0.6),
        drift=pick(0.0, 0.0, 0.03, 0.1, 0.3, 1.0),
        f_scale=sometimes(0.4, 2.0 ** int(rng.integers(-f_exponent, f_exponent + 1)), 1.0),
        constant=pick(-1, 1) * pick(0.0, 1.0, 3.0, 30.0, power(10, (digits - 7, digits + 2))),
        length=sometimes(0.1, power(2, (-x_exponent, x_exponent * 0.7)), length),
        spread=sometimes(0.3, power(2, (0, pick(6, x_exponent / 3, x_exponent))), 1.0),
        offset=pick(0.0, 0.1, 1.0, 1.0, sometimes(0.5, power(10, (1, digits - 5)), 1.0)),
        far=sometimes(0.06, pick(1e10, 3e20) if wide else 1e3, 0.0),
        reuses_g=bool(rng.random() < 0.3),
    )


def _short(value: object) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)
