"""The random choices that define a hostile run. Each is drawn independently of the others."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

LARGEST_SMALL_N = 64
# A large run's f depends on this many of its variables. See idle.py.
ACTIVE = (2, 3, 6, 6, 12, 40, 200, 1300)
# Just past each of these, a count wraps round or turns negative in some narrower type.
WORD_SIZES = (2**8, 2**15, 2**16, 2**31, 2**31, 2**32, 2**32, 2**52)
NEVER_REACHED = 2200  # A run with gtol = 0 must give up before this max_iter.  STOP-4
# An endless run restarts this many steps before max_iter, so that its end is sure to be judged. It
# then has trouble for half of those steps. In the other half it may converge, if it has a gtol.
LAST_STRETCH = 90
_SMALL = {"max_iter": (0, 1, 2, 3, 5, 8, 16), "active": (1, 3), "n": (1, 2, 3, 6), "m": (1, 2)}


@dataclass(frozen=True)
class Scenario:
    """The default of each choice is its plainest value."""

    version: str
    dtype: str
    n: int
    m: int
    seed: int
    max_iter: int
    active: int | None = None  # f depends on at most this many of the n variables
    bounded: bool = False
    reorder: bool = False
    secant_fit: bool = False
    max_eval: int | None = None
    gtol: float = 0.0  # as a share of ‖g‖ at x₀
    start: str = "usual"  # what g is like at x₀
    trouble: float = 0.0  # the share of iterations in which the function makes trouble
    only_fences: bool = False  # whether each trouble forces a restart, and none ends the run
    endless: bool = False  # whether g is renewed at each step, which keeps the run going
    least_calls: int | None = None  # an endless run begins its last stretch after this many calls
    drift: float = 0.0  # how much the Hessian changes from one iteration to the next
    quartic: float = 0.0  # how far f is from a quadratic
    f_scale: float = 1.0
    constant: float = 0.0  # f(x₀), in units of f_scale
    length: float = 1.0  # about the distance from x₀ to the minimum
    spread: float = 1.0  # some variables have a length that is up to this many times greater
    offset: float = 0.0  # the size of x₀, in units of each variable's length
    far: float = 0.0  # added to some entries of x₀
    reuses_g: bool = False  # whether the function returns the same buffer every time
    leader: "Scenario | None" = None  # in a batch, the run whose gtol and box all members have

    @property
    def n_active(self) -> int:
        return min(self.n, self.active or self.n)

    @property
    def last_restart(self) -> int:
        """The step that an endless run is sure to reach, unless its calls decide its length."""
        return self.max_iter - LAST_STRETCH

    def __str__(self) -> str:
        chosen = (one.name for one in fields(self)[:-1] if getattr(self, one.name) != one.default)
        return ", ".join(f"{name}={_short(getattr(self, name))}" for name in chosen)

    def plainer(self) -> Iterator["Scenario"]:
        """Each scenario that differs from this in one choice, which is plainer or smaller."""
        # The first keeps the very same problem, and drops only the variables that f ignores.
        changes: list[dict[str, Any]] = [{"n": self.n_active, "active": None}]
        now = vars(self) | {"active": self.n_active * (self.n > LARGEST_SMALL_N)}
        for name, values in _SMALL.items():
            changes += [{name: value} for value in values if value < now[name]]
        changes += [{one.name: one.default} for one in fields(self)[7:]]
        others = (replace(self, **change) for change in changes)
        # A run whose max_iter is out of reach needs its max_eval, or it would take too long.
        return (one for one in others if one != self and (one.max_eval or one.max_iter < 2**13))


class Dice:
    """The kinds of random choice from which scenarios are made."""

    def __init__(self, *key: int) -> None:
        self.rng = np.random.default_rng(key)

    def pick(self, *values: T) -> T:
        return values[self.rng.integers(len(values))]

    def sometimes(self, share: float, value: T, otherwise: T) -> T:
        return value if self.rng.random() < share else otherwise

    def power(self, base: float, least: float, most: float) -> float:
        return float(base ** self.rng.uniform(least, most))

    def whole(self, least: int, most: int) -> int:
        return int(self.rng.integers(least, most + 1))

    def seed(self) -> int:
        return self.whole(0, 2**32 - 1)

    def past(self, block: int, most: int) -> int:
        """A size that fills a block and leaves a tail: one entry, or any number up to `most`."""
        return block + self.pick(1, self.whole(2, most), self.whole(2, most))


def drawn(sized: Scenario, dice: Dice) -> Scenario:
    """A run with the version, dtype, options, n and m of `sized`."""
    pick, sometimes, power = dice.pick, dice.sometimes, dice.power
    # Sums of squares must stay in range, which leaves float32 far less room.
    wide = sized.dtype == "float64"
    f_exponent, x_exponent, digits = (60, 50, 16) if wide else (14, 8, 7)
    plain = replace(sized, seed=dice.seed(), quartic=pick(0.0, 0.1, 1.0))
    # In float64, some runs have an f, a g and a gtol that are beyond the range of float32.
    f_exponent = sometimes(0.25 * wide, 190, f_exponent)
    length = sometimes(0.35, power(10, -4.5, 2.5), power(10, -0.3, 0.7))
    # This gtol is ‖g‖, or differs from it by less than the next narrower type can show.
    at_the_start = 1 + pick(-1, 0, 1) * (1e-10 if wide else 1e-4)
    start = pick(*["axis", "zeros"] * 3, *["peak", "not finite"] * 2, "zero")
    return replace(
        plain,
        **limits(sized.m, dice),
        active=pick(*ACTIVE) if sized.n > LARGEST_SMALL_N else None,
        gtol=pick(
            0.0, 0.0, 1e-20, power(10, -5, 0), power(10, -2, 0.1), sometimes(0.6, at_the_start, 0)
        ),
        start=sometimes(0.35, start, "usual"),
        trouble=pick(0.0, 0.15, 0.3, 0.6),
        drift=pick(0.0, 0.0, 0.03, 0.1, 0.3, 1.0),
        f_scale=sometimes(0.4, 2.0 ** dice.whole(-f_exponent, f_exponent), 1.0),
        constant=pick(-1, 1) * pick(0.0, 1.0, 3.0, 30.0, power(10, digits - 7, digits + 2)),
        length=sometimes(0.1, power(2, -x_exponent, x_exponent * 0.7), length),
        spread=sometimes(0.3, power(2, 0, pick(6, x_exponent / 3, x_exponent)), 1.0),
        offset=pick(0.0, 0.1, 1.0, 1.0, sometimes(0.5, power(10, 1, digits - 5), 1.0)),
        far=sometimes(0.06, pick(1e10, 3e20) if wide else 1e3, 0.0),
        reuses_g=sometimes(0.3, True, False),
    )


def stalling(sized: Scenario, dice: Dice) -> Scenario:
    """A calm run with gtol = 0, which must end by itself."""
    choices: dict[str, Any] = {"quartic": dice.pick(0.0, 1.0), "constant": dice.pick(0.0, 1.0, 1e6)}
    return replace(sized, seed=dice.seed(), max_iter=NEVER_REACHED, offset=1.0, **choices)


def limits(m: int, dice: Dice) -> dict[str, Any]:
    """max_iter and max_eval. One of them is soon reached, and the other may be huge."""
    steps = dice.sometimes(0.2, dice.pick(0, 1, 1, 2), dice.whole(3, 6 + m))
    steps = dice.sometimes(0.05, 25, steps)
    calls = dice.whole(1, dice.pick(0, 2, 4, 8) * steps + 4)
    huge = dice.pick(*WORD_SIZES) + dice.pick(-1, 0, 1, 2)
    max_iter, max_eval = dice.pick(
        *[(steps, None)] * 7, (steps, calls), (steps, calls), (steps, huge), (huge, calls)
    )
    return {"max_iter": max_iter, "max_eval": max_eval}


def _short(value: object) -> str:
    """A share that is close to 1 keeps its digits."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:.12g}" if abs(value - 1) < 1e-3 else f"{value:.3g}"
