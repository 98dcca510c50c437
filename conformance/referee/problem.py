"""The start, the box, the options and the function that a scenario stands for."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..adapter import BoundedOptions, Options
from ..oracles.functions import Vector
from .hostile import NOT_FINITE, LocalQuartic, Wall
from .scenario import Scenario
from .transcript import Call, RunRules


def problem_of(scenario: Scenario) -> tuple[Vector, Options, LocalQuartic]:
    """x₀, which may lie outside the box, the options, and the function around the start."""
    rng = np.random.default_rng([scenario.seed, 0])
    quartic = _quartic(scenario, rng)
    names = ("version", "m", "reorder", "secant_fit", "max_iter", "max_eval")
    x0, options = quartic.centre, Options(**{name: getattr(scenario, name) for name in names})
    if scenario.bounded:
        x0, lower, upper = _box(quartic, scenario.dtype, rng)
        options = BoundedOptions(**vars(options), lower=_listed(lower), upper=_listed(upper))
    start = Call(1, quartic.centre, quartic.f, quartic.g, quartic)
    size = np.linalg.norm(RunRules(options, scenario.dtype).projected_gradient(start))
    gtol = _rounded(scenario.gtol * (size or scenario.f_scale), scenario.dtype)
    return x0, replace(options, gtol=float(gtol)), quartic


def _quartic(scenario: Scenario, rng: np.random.Generator) -> LocalQuartic:
    n, dtype, scale = scenario.n, scenario.dtype, scenario.f_scale
    lengths = scenario.length * scenario.spread ** (rng.random(n) * (rng.random(n) < 0.5))
    x = scenario.offset * lengths * rng.standard_normal(n)
    x += scenario.far * rng.choice([-1, 0, 1], n)
    a = scale * 10 ** rng.uniform(0, rng.choice([0.3, 1, 1, 2]), n)
    g = a * rng.standard_normal(n) / lengths / n**0.5
    if scenario.start == "axis":  # ‖g‖, p and x + p are then exact
        i = rng.integers(n)
        g = np.where(np.arange(n) == i, np.sign(g) * 2 ** np.round(np.log2(np.abs(g))), 0)
        x[i] = np.round(x[i])
    elif scenario.start in ("zeros", "zero"):
        g = np.where(rng.random(n) < (0.4 if scenario.start == "zeros" else 1), 0, g)
    w = rng.choice([1, 1, 4]) * (a.mean() / n) ** 0.5 * rng.standard_normal(n)
    x, f, g = (_rounded(one, dtype) for one in (x, scale * scenario.constant, g))
    q, z = scale * scenario.quartic, rng.uniform(-1, 1, n)
    quartic = LocalQuartic(x, float(f), g, lengths, a, w, q, z)
    if scenario.start != "not finite":
        return quartic
    bad, entry = rng.choice(NOT_FINITE), np.arange(n) == rng.integers(n)
    wall = Wall(-1, bad, None, entry) if rng.random() < 0.5 else Wall(-1, None, bad, entry)
    return replace(quartic, g=g * rng.integers(2), wall=wall)


def _box(
    quartic: LocalQuartic, dtype: str, rng: np.random.Generator
) -> tuple[Vector, Vector, Vector]:
    """x₀ and the lower and upper bounds. Each bound of each variable is drawn independently."""
    x, lengths, n = quartic.centre, quartic.lengths, len(quartic.centre)
    first_trial = -quartic.g / (np.linalg.norm(quartic.g) or 1)
    shares = rng.dirichlet([2, 0.7, 0.3, 0.3, 0.3, 2, 0.5])

    def side(sign: int) -> Vector:
        distances = [
            np.full(n, np.inf),
            np.zeros(n),
            np.maximum(1e-13 * lengths, np.finfo(dtype).eps * np.abs(x)),
            np.where(sign * first_trial > 0, np.abs(first_trial), np.inf),
            np.where(sign * x <= 0, np.abs(x), np.inf),  # a bound of exactly 0
            lengths * rng.uniform(0, 1.5, n) / n**0.5,
            lengths * 10 ** rng.uniform(0.5, 3, n),
        ]
        return _rounded(x + sign * np.choose(rng.choice(7, n, p=shares), distances), dtype)

    lower, upper = side(-1), side(1)
    fixed = rng.random(n) < rng.choice([0, 0.2, 1], p=[0.7, 0.27, 0.03])
    lower[fixed] = upper[fixed] = x[fixed]
    if not np.isfinite([lower, upper]).any():  # BOX-5 is for runs that have a bound
        upper[0] = _rounded(x[0] + lengths[0], dtype)
    outward = (x == upper) * 1.0 - (x == lower) * (1 + (rng.random(n) < 0.5) * (x == upper))
    beyond = outward * lengths * rng.random(n) * (rng.random() < 0.4)
    return _rounded(x + beyond, dtype), lower, upper


def _rounded(values: ArrayLike, dtype: str) -> Vector:
    return np.asarray(values, dtype).astype(float)


def _listed(side: Vector) -> list[float | None]:
    return [float(bound) if np.isfinite(bound) else None for bound in side]
