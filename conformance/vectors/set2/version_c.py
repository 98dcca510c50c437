"""Version C: each side of the conjugation's two tests, the diagonal, and what a skip leaves."""

from collections.abc import Callable, Iterator

import numpy as np

from ...tools import exact
from .. import Json
from ..inputs import EXTREMES, FLOAT64, Case, Draw, memory, pair, scaled
from .direction import state
from .memory import E1, E2, E3, negated, with_skips


def after_e1(s: np.ndarray, y: np.ndarray) -> Json:
    """The last stored pair is (e₁/2, 2e₁), so a = 2s₁ and a′ = y₁/2. The factor 8 tells a
    relative threshold from an absolute one."""
    return memory([pair(E1, 4 * E1), pair(8 * s, 8 * y)], m=3, version="C")


def cancelling(expect: Callable[[Json], exact.Expected]) -> Callable[[Json], exact.Expected]:
    """A conjugate pair keeps the rounding of the longer pair that it was made from."""

    def widened(inputs: Json) -> exact.Expected:
        expected, tolerance = expect(inputs)
        factor = exact.model(inputs, len(inputs["pairs"][0]["s"])).cancellation
        return expected, lambda dtype: {k: factor * size for k, size in tolerance(dtype).items()}

    return widened


def nearly_quadratic(draw: Draw, k: int, **choices: object) -> Json:
    """Pairs from nearly one Hessian, so that each is made conjugate, with a ≠ a′."""
    inputs, A = draw.state(0), draw.hessian()
    steps = [draw.vector() for _ in range(k)]
    pairs = [pair(s, np.round(64 * A @ s + 2 * draw.vector()) / 64) for s in steps]
    return inputs | memory(pairs, **{"m": 3, "version": "C"} | choices)


def _memory_of(inputs: Json) -> Json:
    return {name: inputs[name] for name in ("pairs", "options")}


# fmt: off
def cases() -> Iterator[Case]:
    grow, escape, step = map(cancelling, (exact.grow, exact.escape, exact.step))
    for name, units, mistake in [("is", 108, "SparesNearPairs"),
                                 ("is-not", 101, "ConjugatesParallelPairs")]:
        yield Case(f"grow-c-near-pair-{name}-conjugated", "DIR-6", mistake,
                   f"r is {units / 2**20:.3g} of sᵀy.",
                   after_e1(E1 / 2 + E2 / 128, 2 * E1 + units / 2**13 * E2), expect=grow)
    for name, units, mistake in [("is", 101, "SparesSymmetricPairs"),
                                 ("is-not", 104, "ConjugatesAsymmetricPairs")]:
        for side, sign in [("above", 1), ("below", -1)]:
            yield Case(f"grow-c-asymmetric-{side}-{name}-conjugated", "DIR-6", mistake,
                       f"(a − a′)² is {(units / 1024) ** 2:.3g} of r, and a′ is {side} a.",
                       after_e1(E1 / 2 + E2, 2 * (1 + sign * units / 1024) * E1 + E2 + E3 / 2),
                       expect=grow)
    yield Case("grow-c-same-pair", "DIR-6", "", "r = 0, and the pair is stored as it is.",
               after_e1(E1 / 2 + E2, 2 * E1), expect=grow)
    yield Case("grow-c-negative-r", "DIR-6", "", "r < 0 < sᵀy, and the pair is stored as it is.",
               after_e1(E1 / 2 + E2 / 2, 2 * E1 - E2), expect=grow)
    yield Case("grow-c-one", "DIR-6", "", "The first pair gives L = [1] here too.",
               memory([pair(E1, 4 * E1)], m=3, version="C"))
    yield Case("grow-c-skip", "DIR-6 MEM-6", "SkipHalvesL", "A skipped pair does not halve L.",
               memory([pair(E1, E1), pair(E2, -E2)], m=3, version="C"))
    yield Case("grow-c-chain", "DIR-6", "NoConjugation",
               "The third pair is made conjugate to the second as it was stored.",
               _memory_of(nearly_quadratic(Draw(30), 3)), expect=grow)

    for m in (1, 2, 3):
        chain = nearly_quadratic(Draw(31), m + 3, m=m)
        skipping = chain | {"pairs": with_skips(chain["pairs"])}
        for name, inputs, what in [("", chain, "Each pair is made conjugate"),
                                   ("-with-skips", skipping,
                                    "Skips change neither L, D nor the ỹ")]:
            yield Case(f"truncate-c-m{m}{name}", "DIR-6", "NoConjugation", f"m = {m}. {what}.",
                       _memory_of(inputs), expect=grow)
            yield Case(f"escape-c-m{m}{name}", "DIR-6", "BForC", f"m = {m}. {what}.", inputs,
                       expect=escape)
        yield Case(f"step-c-m{m}", "DIR-2 DIR-6", "BForC", f"m = {m}.", chain, expect=step)
    fitted = nearly_quadratic(Draw(32), 6, secant_fit=True)
    yield Case("truncate-c-secant-fit", "DIR-6 MEM-10", "IgnoresSecantFit",
               "The constraint is on the conjugate pair.", _memory_of(fitted), expect=grow)
    yield Case("step-c-secant-fit", "DIR-6 MEM-10", "IgnoresSecantFit", "Both together.", fitted,
               expect=step)
    yield Case("apply-c", "DIR-6 MEM-7", "BForC", "H̃g has no part from D.",
               _memory_of(fitted) | {"g": fitted["x"]}, expect=cancelling(exact.apply))
    yield Case("escape-c-two", "DIR-6", "BForC", "Two pairs, in a memory that is not full.",
               Draw(33).state(2, version="C"), expect=escape)
    one = Draw(33).state(1, version="C")
    yield Case("escape-c-skip-first", "DIR-6 MEM-6", "", "The first pair is skipped, so V₂ = I.",
               one | {"pairs": [negated(one["pairs"][0]), *one["pairs"]]})
    yield Case("escape-c-damping", "DIR-6", "UndampedDiagonal",
               "Each entry of D changes by nearly the most that it can.",
               state(np.eye(3), [1, 1, 1], [pair(E1 + E2 / 16, E1 / 16 + E2)], "C"))
    yield Case("escape-c-uneven", "DIR-6", "",
               "The entries of D drift 1e12 apart, and are not clipped.",
               state(np.eye(3), [0, 0, 1], [pair(E1, E1 * 2.0**40), pair(E2 + E3, E2 + 2 * E3)],
                     "C"), FLOAT64)
    yield Case("escape-c-after-300", "DIR-6", "", "D is not reset, and does not drift.",
               Draw(34).state(300, version="C"), FLOAT64, escape)
    for very, power, dtypes in EXTREMES:
        for size, sign in [("small", -1), ("large", 1)]:
            for name, powers in [("f", (2 * sign * power, 0)), ("x", (0, sign * power // 2))]:
                yield Case(f"escape-c{very}-{size}-{name}", "DIR-6", "NoConjugation",
                           "Neither the conjugation nor D has an absolute threshold.",
                           scaled(nearly_quadratic(Draw(35), 4), *powers), dtypes, escape)
# fmt: on
