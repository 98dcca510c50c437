"""Why a run cannot go on: a few more evaluations tell the likely causes apart.  STOP-4

f and its slope are sampled along −g, at distances h from the last point that range from tiny to
large. The *defect* at h is the change in f, minus the change that the trapezoid rule predicts from
the two slopes. Each cause leaves its own pattern:

    f is smooth and g is right   the defect is of order h³
    g is wrong                   the defect is proportional to h
    rounding                     the defect has the same size at every small h
    a kink                       the slope has jumped, however small h is

Rounding is reported only if a survey of other directions finds no lower point.
"""

import math
from collections.abc import Callable
from itertools import pairwise, takewhile
from typing import NamedTuple

from .._front.layout import EPS_OF_FLOAT32 as SINGLE
from .._result import Cause
from .._runtime.arrays import fetch, norm
from .._runtime.objective import Line, Objective, Point
from ..method.direction import steepest_descent
from ..method.loop import M, Setup
from ..method.rules import ROUNDING
from .bounds import first_direction
from .rules import is_a_clear_fall
from .survey import survey

SAMPLES = 16


class Sample(NamedTuple):
    h: float
    change: float  # the change in f
    jump: float  # the change in the slope
    defect: float

    @property
    def agrees(self) -> bool:
        """Whether the change in f is close to what the slopes predict."""
        return abs(self.defect) < 0.1 * abs(self.change)


def likely_cause(setup: Setup[M], point: Point, f_start: float) -> Cause | None:
    """Why the run cannot get beyond this point, or None if the samples show no clear cause."""
    if cause := unrepeatable(setup, point, f_start):
        return cause
    if has_run_away(setup.objective, point, f_start):
        return Cause.RUNAWAY
    box = setup.objective.box
    line = Line(
        setup.objective, point, first_direction(box, point) if box else steepest_descent(point)
    )
    if not line.slope0 < 0:
        return Cause.PRECISION
    samples = _samples(line)
    rounding = ROUNDING * line.eps * abs(point.f)
    seen = [one for one in samples if abs(one.change) > rounding]
    if cause := _kink_or_wrong_gradient(line, samples, seen, f_start):
        return cause
    slopes = [(one.h, line.slope0 + one.jump) for one in samples]
    turns = [(near, far) for near, far in pairwise(slopes) if near[1] < 0 <= far[1]]
    falls = sum(one.agrees and one.change < 0 for one in seen) > 2
    if falls and turns and slope_jumps(line, *turns[0]):
        return Cause.KINK
    if not turns and (falls or len(samples) < SAMPLES):
        return None  # f falls for as far as it was sampled, or to the edge of its domain
    if not seen and any(abs(one.defect) > ROUNDING * SINGLE * abs(point.f) for one in samples):
        return Cause.WRONG_GRADIENT  # f does not change, though its slopes say that it should
    error = max(_error_of_f(samples), least_rounding(point, f_start))
    found = survey(setup.objective, point, error)
    negligible = max(100 * error, min(1e-8 * (f_start - point.f), 1e-3 * abs(point.f)))
    if found.lower and point.f - found.lower.f > negligible:
        return None if falls else Cause.NARROW_VALLEY
    if not (found.smooth or any(one.agrees for one in seen)):
        return None
    return Cause.ROUGH if _is_rough(line, samples, f_start) else Cause.PRECISION


def least_rounding(point: Point, f_start: float) -> float:
    """The rounding error that f is assumed to have, even if no sample shows it."""
    return point.eps * max(10 * abs(point.f), point.eps**0.5 * abs(f_start))


def has_run_away(objective: Objective, point: Point, f_start: float) -> bool:
    """Whether f has fallen far below f(x₀), and goes on falling as x grows.

    At a true minimum, however deep and distant, ‖g‖‖x‖ is far smaller than the fall from f(x₀). If
    it is not, one more sign is required: either the fall is so large that f(x₀) is negligible
    beside it, or one call at 2x shows that f falls about as far again.
    """
    fall, size = f_start - point.f, 1 + abs(f_start)
    if not (fall > 10 * size and point.g_norm * point.x_norm > fall / 10):
        return False
    return fall * point.eps**0.75 > size or objective.at(2 * point.x).f < 1.8 * point.f


def ignores_x(old: Point, new: Point, f_start: float) -> bool:
    """Whether f still equals f(x₀) exactly, after a step along which the slopes show a clear fall.

    The search accepts such a step, because LS-4 treats an unchanged f as an effect of rounding.
    """
    if not new.f == old.f == f_start:
        return False
    s = new.x - old.x
    (before, sg, ss), *_ = fetch((old.g @ s, new.g @ s, s @ s))
    return bool(is_a_clear_fall(new.f, sg - before, sg, ss, new.x_norm * new.x_norm, new.eps))


def _kink_or_wrong_gradient(
    line: Line, samples: list[Sample], seen: list[Sample], f_start: float
) -> Cause | None:
    """KINK or WRONG_GRADIENT if the samples show one, or ROUGH for a ripple that looks like it.

    `seen` holds the samples at which f has changed by more than its rounding.
    """

    def is_past_a_kink(one: Sample) -> bool:
        return one.jump > 0.1 * -line.slope0 and abs(one.defect / one.h / one.jump - 0.5) < 0.05

    def is_off(one: Sample) -> bool:
        """Whether the defect is too large to come from a kink, or from rounding x to float32."""
        explained = abs(one.jump) * min(1, SINGLE * (1 + line.start.x_norm) / one.h)
        return abs(one.defect / one.h) > max(explained, -0.05 * line.slope0)

    if _steady(list(filter(is_past_a_kink, seen)), lambda one: one.jump):
        return Cause.KINK
    if last := _steady(list(filter(is_off, seen)), lambda one: one.defect / one.h):
        # At short distances, a fast ripple in f that the gradient leaves out looks like a wrong
        # gradient. But a ripple's defect stops growing with h.
        limit = 0.1 * abs(last.defect / last.h)
        beyond = [one for one in samples if one.h > last.h and abs(one.defect / one.h) < limit]
        if len(beyond) < 2:
            return Cause.WRONG_GRADIENT
        if abs(last.defect) > _most_rounding(line, samples, f_start):
            return Cause.ROUGH
    return None


def _error_of_f(samples: list[Sample]) -> float:
    """The largest defect at the distances that are too short for values and slopes to agree."""
    unresolved = takewhile(lambda two: not (two[0].agrees and two[1].agrees), pairwise(samples))
    return max((abs(one.defect) for one, _ in unresolved), default=0.0)


def _is_rough(line: Line, samples: list[Sample], f_start: float) -> bool:
    return all(abs(one.defect) > _most_rounding(line, samples, f_start) for one in samples[:2])


def _most_rounding(line: Line, samples: list[Sample], f_start: float) -> float:
    """The largest error that rounding could cause in f, if large terms cancel in it.

    The size of those terms is estimated from f, from f(x₀) and from the curvature of f.
    """
    curvature = abs(samples[-1].jump) / samples[-1].h
    terms = max(abs(line.value0), abs(f_start), curvature * line.start.x_norm * line.start.x_norm)
    return 10 * ROUNDING * line.eps * terms


def unrepeatable(setup: Setup[M], point: Point, f_start: float) -> Cause | None:
    """Evaluate the point again. If f or g has changed, return NOISE or OTHER_FUNCTION."""
    again = setup.objective.at(point.x)
    if not matches_value(again.f, point, f_start):
        return Cause.OTHER_FUNCTION if setup.objective.at(point.x).f == again.f else Cause.NOISE
    tolerable = min(0.1 * point.g_norm, setup.limits.gtol or math.inf)
    return Cause.NOISE if norm(again.g - point.g) > tolerable else None


def matches_value(f: float, point: Point, f_start: float) -> bool:
    """Whether f equals `point.f`, up to the rounding of terms that may be as large as f(x₀)."""
    return abs(f - point.f) <= ROUNDING * point.eps * max(abs(point.f), abs(f_start))


def slope_jumps(line: Line, *ends: tuple[float, float]) -> bool | None:
    """Whether φ′ jumps between two ends, each given as (τ, φ′(τ)).

    It bisects, and keeps the half in which φ′ changes more. A jump stays as large as it was,
    whereas a smooth change halves each time, so a few evaluations rule a jump out. The result is
    None if the ends are so close that rounding prevents an answer.
    """
    distance = abs(ends[1][0] - ends[0][0]) * norm(line.p)
    resolution = ROUNDING * line.eps * line.start.x_norm
    halvings = int(math.log2(1 + min(2**30, distance / resolution))) if resolution else 30
    jumps = [abs(ends[1][1] - ends[0][1])]
    for _ in range(halvings):
        slope = line.phi(tau := (ends[0][0] + ends[1][0]) / 2)[1]
        ends = (tau, slope), max(ends, key=lambda end: abs(end[1] - slope))
        jumps.append(abs(ends[1][1] - slope))
        if not jumps[-1] > jumps[0] / 1000 or (len(jumps) > 2 and jumps[-1] < 0.27 * jumps[-3]):
            return False
    return True if halvings > 10 else None


def _samples(line: Line) -> list[Sample]:
    """Samples from the shortest distance that moves x, up to a tenth of the size of x.

    Those at which f or its slope is not finite are left out.
    """
    size, least = 1 + line.start.x_norm, 2 * line.eps
    samples = []
    for k in range(SAMPLES):
        h = size * least * (0.1 / least) ** (k / (SAMPLES - 1))
        value, slope = line.phi(h)
        change = value - line.value0
        if math.isfinite(change + slope):
            defect = change - h * (line.slope0 + slope) / 2
            samples.append(Sample(h, change, slope - line.slope0, defect))
    return samples


def _steady(samples: list[Sample], measure: Callable[[Sample], float]) -> Sample | None:
    """The last of three samples in a row whose measures are within 5% of each other, if any."""
    for three in zip(samples, samples[1:], samples[2:], strict=False):
        values = list(map(measure, three))
        if max(values) - min(values) < 0.05 * abs(values[0]):
            return three[-1]
    return None
