"""A test of whether f is as low as its precision allows, which looks in directions other than −g.

In a narrow valley, −g points at the walls, and f falls so little along it that rounding hides the
fall. So the survey runs conjugate gradients on a quadratic model of f, whose directions soon turn
along the valley's floor. It measures the model over distances at which f changes by far more than
its rounding. Every `Array` here is an n-vector.
"""

import math
from typing import NamedTuple

from .._libraries import Array, library_of
from .._runtime.arrays import norm, unit
from .._runtime.objective import Line, Objective, Point
from .bounds import held, zero_where

DIRECTIONS = 10  # the most conjugate directions in one survey
TRIES = 8  # the most attempts to find a good distance along one direction
CLEAR = 1000  # a probe aims to change f by this many times its rounding error


class Survey(NamedTuple):
    lower: Point | None  # a point at which f is lower by more than rounding explains
    smooth: bool  # whether f changed as its gradient said it would, at every probe

    @property
    def finds_a_minimum(self) -> bool:
        return self.smooth and self.lower is None


def survey(objective: Objective, point: Point, rounding: float) -> Survey:
    """Look for a point near this one at which f is clearly lower.

    `rounding` is the error of f near the point. Each direction usually costs one or two calls of f.
    """
    is_held = held(objective.box, point.x, point.g) if objective.box else None

    def free(w: Array) -> Array:
        return w if is_held is None else zero_where(is_held, w)

    residual = free(point.g)  # the model's gradient, at the model's best point so far
    size, d, step = norm(residual), -residual, 0 * residual
    if not (size > 0 and rounding > 0):
        return Survey(None, smooth=True)
    lowest, smooth, gain = point, True, 0.0
    h = min(CLEAR * rounding / size, 1e-3 * (1 + point.x_norm))
    for _ in range(min(DIRECTIONS, library_of(point.x).length(point.x) + 1)):
        d = unit(d, norm(d))
        probe, h = _probe(Line(objective, point, d), h, CLEAR * rounding)
        if not probe.finite:
            smooth = False
            break
        lowest = min(lowest, probe, key=lambda one: one.f)
        change = probe.f - point.f
        expected = float((probe.x - point.x) @ (point.g + probe.g)) / 2
        smooth &= abs(change - expected) <= 0.1 * abs(change) + 3 * rounding
        Ad = free(probe.g - point.g) / h
        if not (curvature := float(d @ Ad)) > 0:
            break
        tau = -float(residual @ d) / curvature
        step, residual, gain = step + tau * d, residual + tau * Ad, gain + tau**2 * curvature / 2
        if norm(residual) < 1e-6 * size:
            break
        d = (float(residual @ Ad) / curvature) * d - residual
    if gain > 10 * rounding and (least := objective.at(point.x + step)).finite:
        lowest = min(lowest, least, key=lambda one: one.f)
    return Survey(lowest if lowest.f < point.f - 10 * rounding else None, smooth)


def _probe(line: Line, h: float, wanted: float) -> tuple[Point, float]:
    """A point on the line at which f has changed by roughly `wanted`, and its distance.

    The first distance tried is h. The probe goes further for as long as f falls and its slope shows
    no sign of flattening.
    """
    for _ in range(TRIES):
        (value, slope), tried = line.phi(h), h
        change = abs(value - line.value0)
        if value < line.value0 - wanted / 30 and slope < 0.9 * line.slope0:
            h *= 10
        elif wanted / 30 < change < wanted * 1000 or value < line.value0 - wanted:
            break
        else:
            h *= min(max(math.sqrt(wanted / change), 1e-3), 1e3) if change else 1e3
    return line.last_point, tried
