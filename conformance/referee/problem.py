"""The start, the box, the options and the function that a scenario stands for."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..adapter import BoundedOptions, Options
from ..oracles.functions import Vector
from .hostile import NOT_FINITE, LocalQuartic, Wall, often_last
from .scenario import Scenario
from .transcript import Call, RunRules

_OPTIONS = ("version", "m", "reorder", "secant_fit", "max_iter", "max_eval")


def problem_of(scenario: Scenario) -> tuple[Vector, Options, LocalQuartic]:
    """x₀, which may lie outside the box, the options, and the function around the start."""
    rng = np.random.default_rng([scenario.seed, 0])
    quartic = _quartic(scenario, rng)
    if scenario.leader:
        return _as_a_member(scenario, scenario.leader, quartic, rng)
    x0, options = quartic.centre, Options(**{name: getattr(scenario, name) for name in _OPTIONS})
    if scenario.bounded:
        x0, lower, upper = _box(quartic, scenario, rng)
        options = BoundedOptions(**vars(options), lower=_listed(lower), upper=_listed(upper))
    start = Call(1, quartic.centre, quartic.f, quartic.g, quartic)
    size = np.linalg.norm(RunRules(options, scenario.dtype).projected_gradient(start))
    gtol = _rounded(scenario.gtol * (size or scenario.f_scale), scenario.dtype)
    return x0, replace(options, gtol=float(gtol)), quartic


def _as_a_member(
    scenario: Scenario, leader: Scenario, quartic: LocalQuartic, rng: np.random.Generator
) -> tuple[Vector, Options, LocalQuartic]:
    """The problem with the leader's gtol and box. In a box, it starts near the leader's start."""
    shared = {name: getattr(scenario, name) for name in (*_OPTIONS, "n", "active", "bounded")}
    _, options, leaders = problem_of(replace(leader, **shared))
    if not scenario.bounded:
        return quartic.centre, options, quartic
    n = scenario.n_active
    away = leaders.lengths * rng.standard_normal(n) * (rng.random(n) < 0.6) / n**0.5
    x0 = _rounded(leaders.centre + away, scenario.dtype)
    return x0, options, replace(quartic, centre=RunRules(options, scenario.dtype).clip(x0))


def _quartic(scenario: Scenario, rng: np.random.Generator) -> LocalQuartic:
    n, dtype, scale = scenario.n_active, scenario.dtype, scenario.f_scale
    lengths = scenario.length * scenario.spread ** (rng.random(n) * (rng.random(n) < 0.5))
    x = scenario.offset * lengths * rng.standard_normal(n)
    x += scenario.far * rng.choice([-1, 0, 1], n)
    a = scale * 10 ** rng.uniform(0, rng.choice([0.3, 1, 1, 2]), n)
    g = a * rng.standard_normal(n) / lengths / n**0.5
    if scenario.start == "axis":  # ‖g‖, p and x + p are then exact
        i = often_last(n, rng)
        g = np.where(np.arange(n) == i, np.sign(g) * 2 ** np.round(np.log2(np.abs(g))), 0)
        x[i] = np.round(x[i])
    elif scenario.start == "peak":
        g[often_last(n, rng)] = np.abs(g).max() * rng.choice([-1, 1]) * 10 ** rng.uniform(0.5, 3)
    elif scenario.start in ("zeros", "zero"):
        g = np.where(rng.random(n) < (0.4 if scenario.start == "zeros" else 1), 0, g)
    w = rng.choice([1, 1, 4]) * (a.mean() / n) ** 0.5 * rng.standard_normal(n)
    x, f, g = (_rounded(one, dtype) for one in (x, scale * scenario.constant, g))
    q, z = scale * scenario.quartic, rng.uniform(-1, 1, n)
    quartic = LocalQuartic(x, float(f), g, lengths, a, w, q, z)
    if scenario.start != "not finite":
        return quartic
    bad, entry = rng.choice(NOT_FINITE), np.arange(n) == often_last(n, rng)
    wall = Wall(-1, bad, None, entry) if rng.random() < 0.5 else Wall(-1, None, bad, entry)
    return replace(quartic, g=g * rng.integers(2), wall=wall)


def _box(
    quartic: LocalQuartic, scenario: Scenario, rng: np.random.Generator
) -> tuple[Vector, Vector, Vector]:
    """x₀ and the lower and upper bounds. Each bound of each variable is drawn independently."""
    x, lengths, n = quartic.centre, quartic.lengths, len(quartic.centre)
    dtype, first_trial = scenario.dtype, -quartic.g / (np.linalg.norm(quartic.g) or 1)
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
    if scenario.endless:  # the run must never come to rest in a corner
        lower[::2], upper[::2] = -np.inf, np.inf
    elif n > 1 and rng.random() < 0.25:  # this variable is held at the start
        i = often_last(n, rng)
        (lower if quartic.g[i] > 0 else upper)[i] = x[i]
    if not np.isfinite([lower, upper]).any():  # BOX-5 is for runs that have a bound
        upper[0] = _rounded(x[0] + lengths[0], dtype)
    outward = (x == upper) * 1.0 - (x == lower) * (1 + (rng.random(n) < 0.5) * (x == upper))
    beyond = outward * lengths * rng.random(n) * (rng.random() < 0.4)
    return _rounded(x + beyond, dtype), lower, upper


def _rounded(values: ArrayLike, dtype: str) -> Vector:
    return np.asarray(values, dtype).astype(float)


def _listed(side: Vector) -> list[float | None]:
    return [float(bound) if np.isfinite(bound) else None for bound in side]
