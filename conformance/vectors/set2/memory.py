"""The memory: skipped pairs, scales, long histories, the fit and its two options."""

from collections.abc import Iterator
from functools import partial

import mpmath
import numpy as np

from ...oracles.dense import dense_bfgs, norm, rescaled
from ...oracles.tolerances import eps, rounding
from ...tools import exact
from .. import Json
from ..inputs import EXTREMES, FLOAT32, FLOAT64, Case, Draw, first, memory, pair, scaled

E1, E2, E3 = np.eye(3)


def negated(one: Json) -> Json:
    return pair(one["s"], -one["y"])


def with_skips(pairs: list[Json]) -> list[Json]:
    """A pair that must be skipped before each of these, and after the last."""
    return [one for k, kept in enumerate(pairs) for one in (negated(pairs[k - 1]), kept)] + [
        negated(pairs[0])
    ]


def as_stored(inputs: Json) -> exact.Expected:
    """For a single pair whose sᵀy is exact, so that its wide angle magnifies nothing."""
    s = rescaled(*(exact.exact(w) for w in inputs["pairs"][0].values()))[0]
    return exact.relative({"S": np.array([s]), "L": np.ones((1, 1))}, rounding)


def within_the_ridge(inputs: Json) -> exact.Expected:
    """H̃g with no ridge. The tolerance is three times what the largest ridge of MEM-5 does to it,
    which leaves room for rounding in the Gram matrix, a tenth of that ridge at most."""
    pairs = [rescaled(*map(exact.exact, one.values())) for one in inputs["pairs"]]
    units, g = np.array([s / norm(s) for s, _ in pairs[1:]]), exact.exact(inputs["g"])

    def Hg(ridge: float) -> np.ndarray:
        d, normal = pairs[0][0], units @ units.T + ridge * np.eye(len(units))
        fit = np.array(mpmath.lu_solve(normal.tolist(), (units @ d).tolist()).tolist())[:, 0]
        dual = np.array((mpmath.matrix([s.tolist() for s, _ in pairs]) ** -1).tolist())[:, 0]
        P = np.eye(len(g)) + np.outer(fit @ units - d, dual)  # sends d to its fit
        return P @ dense_bfgs(pairs) @ P.T @ g

    return {"Hg": Hg(0)}, lambda dtype: {"Hg": 3 * norm(Hg(max(1e-12, 10 * eps(dtype))) - Hg(0))}


def _leaves(inputs: Json) -> tuple[np.intp, ...] | None:
    """Where |c| is largest among the old columns, among all, and among the old ones unscaled.

    None if rounding could change the first. With n = m, c is the one null vector of the columns.
    """
    columns = np.array([rescaled(**one)[0] for one in inputs["pairs"]]).T
    c, unscaled = (
        np.abs(np.linalg.svd(S).Vh[-1]) for S in (columns / [*map(norm, columns.T)], columns)
    )
    second, largest = np.sort(c[:-1])[-2:]
    clear = second < 0.8 * largest and exact.model(inputs, len(columns)).condition < 100
    return (np.argmax(c[:-1]), np.argmax(c), np.argmax(unscaled[:-1])) if clear else None


def _only_the_rule_picks(j: int, inputs: Json) -> bool:
    found = _leaves(inputs)
    return found is not None and found[:2] == (j, 3) and found[2] != j


def _uneven(draw: Draw, **choices: bool) -> Json:
    """Four pairs whose s̃ differ in length, for a memory of three."""
    pairs = [draw.pairs(1, 4.0 ** round(2 + 2 * draw.vector()[0]))[0] for _ in range(4)]
    return memory(pairs, m=3, reorder=True, **choices)


# fmt: off
def cases() -> Iterator[Case]:
    pairs, g = Draw(20).pairs(12), Draw(21).vector()
    for very, power, dtypes in EXTREMES:
        for size, sign in [("small", -1), ("large", 1)]:
            yield Case(f"rescale{very}-{size}", "MEM-1", "NoRescaling",
                       f"sᵀy is about 2^{4 * sign * power}.",
                       scaled(pairs[0], 4 * sign * power, 2 * sign * power), dtypes)
            yield Case(f"grow{very}-{size}-pairs", "MEM-3 MEM-6",
                       "SkipsSmallCurvature" * (sign < 0), f"sᵀy is about 2^{4 * sign * power}.",
                       scaled(memory(pairs[:3], m=3), 4 * sign * power, 2 * sign * power), dtypes)
            for rule in ({}, {"secant_fit": True}, {"reorder": True}):
                name = "".join(f"-{key.replace('_', '-')}" for key in rule)
                yield Case(f"truncate{very}-{size}-curvature{name}",
                           {"": "MEM-5", "-reorder": "MEM-9", "-secant-fit": "MEM-10"}[name], "",
                           f"The curvature is about 2^{2 * sign * power}. No limit is absolute.",
                           scaled(memory(pairs[:5], m=3, **rule), 0, -sign * power), dtypes)
        yield Case(f"grow{very}-wide-angle", "MEM-6", "SkipsWideAngles",
                   f"The cosine of s and y is 2^-{2 * power}, and sᵀy is still positive.",
                   memory([pair(E1, 2.0 ** (-2 * power) * E1 + E2)], m=2), dtypes, as_stored)
        yield Case(f"grow{very}-barely-negative", "MEM-6", "KeepsNegativeCurvature",
                   f"sᵀy = −2^-{2 * power} is not let through as rounding.",
                   memory([pair(E3, E3), pair(E1, E2 - 2.0 ** (-2 * power) * E1)], m=2), dtypes)

    yield Case("grow-skip-zero", "MEM-6", "", "sᵀy = 0 exactly: by a right angle, y = 0 and s = 0.",
               memory([pair(E1, 2 * E1), pair(E2, E3), pair(E2, 0 * E2), pair(0 * E2, E2),
                       pair(E1 + E2, E1 + 3 * E2)], m=3))
    for dtype, huge in [(FLOAT64, 2.0**600), (FLOAT32, 2.0**100)]:
        yield Case(f"grow-skip-nan-{dtype[0]}", "MEM-6", "KeepsNaNCurvature",
                   "The second sᵀy overflows to NaN, or to −∞ where multiply and add are fused.",
                   memory([pair(E1, 2 * E1), pair([huge] * 3, [-huge, huge, -huge]),
                           pair(E1 + E2, E1 + 3 * E2)], m=3), dtype)
    yield Case("grow-skip-throughout", "MEM-6", "KeepsNegativeCurvature",
               "Skips when the memory is empty and as it grows.",
               memory(with_skips(pairs[:2]), m=3))
    yield Case("grow-least-m", "MEM-3", "", "m = 1, and one pair.", memory(pairs[:1], m=1))
    many = Draw(22, n=23).pairs(19)
    yield Case("grow-many", "MEM-2 MEM-3", "", "m = 17 and n = 23, which fit no block size.",
               memory(many[:17], m=17), FLOAT64)
    yield Case("grow-with-both-options", "MEM-3 MEM-9 MEM-10", "",
               "Neither option changes a memory that is growing.",
               memory(pairs[:3], m=3, reorder=True, secant_fit=True))

    yield Case("truncate-skip-when-full", "MEM-6", "SkipTurnsTheRing",
               "A full memory stays as it is.",
               memory([pair(E1, E1), pair(E2, E2), pair(E1, -E1)], m=2))
    for m in (1, 2, 3):
        yield Case(f"truncate-skip-throughout-{m}", "MEM-4 MEM-6", "SkipTurnsTheRing" * (m > 1),
                   f"m = {m}, with a skip at each place of the ring.",
                   memory(with_skips(pairs[: 2 * m + 1]), m=m))
    yield Case("truncate-many", "MEM-2 MEM-4", "ZeroFit", "m = 17 and n = 23.",
               memory(many, m=17), FLOAT64)
    yield Case("truncate-default-m", "MEM-2 MEM-4", "ZeroFit", "m = 8, after 19 pairs.",
               memory(Draw(23, n=13).pairs(19), m=8), FLOAT64)
    history = Draw(24).pairs(300)
    for m, count in [(3, 10), (3, 11), (2, 33), (3, 66), (3, 101), (3, 130), (3, 258), (2, 300)]:
        yield Case(f"truncate-after-{count}", "MEM-2 MEM-4", "RingSlipsLate" * (count == 10),
                   f"{count} pairs: no count wraps round, and nothing drifts or is reset.",
                   memory(history[:count], m=m), FLOAT64 if count % 2 else FLOAT64 + FLOAT32)
    yield Case("truncate-orthogonal", "MEM-4", "", "The column that leaves has the fit t = 0.",
               memory([pair(E1, E1 + E2 / 2), pair(E2, E2 + E1 / 4), pair(E3, E3 + E1 / 2)], m=2))
    yield Case("truncate-large-fit", "MEM-4 MEM-5", "", "t is about 1e3, and is not clipped.",
               memory([pairs[0], *scaled(memory(pairs[1:4]), 0, -10)["pairs"]], m=3))

    for j in range(3):
        yield Case(f"truncate-reorder-column-{j + 1}", "MEM-9", "ReordersUnscaled",
                   f"Column {j + 1} leaves. The new one has a larger |c|, and another old one has "
                   "the largest if the columns are not scaled.",
                   first(lambda draw: _uneven(Draw(round(1e6 * draw.random()), n=3)),
                         partial(_only_the_rule_picks, j)))
    for name, rule, requirements in [
        ("reorder", {"reorder": True}, "MEM-9"),
        ("secant-fit", {"secant_fit": True}, "MEM-10"),
        ("both-options", {"reorder": True, "secant_fit": True}, "MEM-9 MEM-10"),
    ]:
        yield Case(f"truncate-{name}-least-m", requirements, "", "m = 1.",
                   memory(pairs[:3], m=1, **rule))
        yield Case(f"truncate-{name}-with-skips", f"{requirements} MEM-6", "",
                   "A skip after each pair.", memory(with_skips(pairs[:7]), m=3, **rule))
        yield Case(f"truncate-{name}-often", requirements, "", "40 pairs, and m = 4.",
                   memory(history[:40], m=4, **rule), FLOAT64)
    yield Case("apply-secant-fit-m-over-n", "MEM-5 MEM-10", "", "n = 2 and m = 3: G is singular.",
               memory(Draw(25, n=2).pairs(5), m=3, secant_fit=True) | {"g": g[:2]})
    yield Case("apply-reorder-repeated-step", "MEM-5 MEM-9", "NeverReorders",
               "The last step is parallel to the second, so nothing is lost.",
               memory([*pairs[:3], pair(pairs[1]["s"], 2 * pairs[1]["y"])], m=3,
                      reorder=True) | {"g": g})

    yield Case("apply-one", "MEM-7", "", "H̃g = s̃(s̃ᵀg).", memory(pairs[:1], m=3) | {"g": g})
    yield Case("apply-one-variable", "MEM-5 MEM-7", "", "n = 1: H̃ is the last s/y.",
               memory([pair([1], [2]), pair([-2], [-1]), pair([3], [4])], m=2) | {"g": g[:1]})
    yield Case("apply-after-skips", "MEM-6 MEM-7", "", "The last pair is skipped.",
               memory(with_skips(pairs[:5]), m=3) | {"g": g})
    yield Case("apply-many", "MEM-7", "", "m = 17 and n = 23.",
               memory(many, m=17) | {"g": many[0]["y"]}, FLOAT64)
    yield Case("apply-same-pair", "MEM-5 MEM-7", "", "One pair five times: G is exactly singular.",
               memory([pair(E1, E1 + E2)] * 5, m=3) | {"g": g[:3]})
    for place in range(4):
        lengths = [pair(one["s"], one["y"] * 2.0 ** (60 * (k != place)))
                   for k, one in enumerate(pairs[:4])]
        yield Case(f"truncate-long-column-{place + 1}", "MEM-5", "",
                   f"The s̃ of pair {place + 1} is 1e9 times as long as the others.",
                   memory(lengths, m=3), FLOAT64)
    for dtype, angle in [(FLOAT64, 2.0**-14), (FLOAT32, 2.0**-6)]:
        near = [pair(E2 + E3 / 2, E2), pair(E1, E1), pair(E1 + angle * E2, E1)]
        yield Case(f"apply-ridge-{dtype[0]}", "MEM-5", "LargeRidge",
                   "The columns are nearly parallel, so a ridge that is too large shows.",
                   memory(near, m=2) | {"g": E2}, dtype, within_the_ridge)
# fmt: on
