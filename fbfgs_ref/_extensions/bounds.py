"""Version L with bounds. Every `Array` and `Mask` here has n entries.

A variable that the gradient pushes against a bound is held still. The search follows the path
clip(x + τp), which bends wherever it meets a bound.
"""

import math
from functools import partial

from .._front.box import Box
from .._front.function import UserFunction
from .._libraries import Array, Mask, Number, namespace
from .._runtime.arrays import fetch, norm, unit
from .._runtime.objective import Line, Objective, Point, Step
from ..method.direction import Product
from ..method.loop import Version
from ..method.search import meets_strong_wolfe
from ..method.trials import Trial
from . import version_l
from .rules import will_do_after_a_bend
from .version_l import MemoryL


class BoundedObjective(Objective):
    """The objective at clip(x), where `g_norm` measures the projected gradient.  BOX-1, BOX-2"""

    box: Box

    def __init__(self, box: Box, function: UserFunction, max_eval: float, is_auto: bool) -> None:
        super().__init__(function, max_eval)
        self.box, self.is_auto = box, is_auto

    def line(self, start: Point, p: Array) -> Line:
        self.is_blocked = False
        return BoundedLine(self, start, p)

    def along(self, x: Array, p: Array | None, path: Box | None = None) -> tuple[Point, float]:
        inside = (path or self.box).clip(x)
        f, g = self.value_and_gradient(inside)
        moving = g if p is None else zero_where(inside != x, p)
        projected = self.box.projected(inside, g)
        f, xx, gg, square, slope = self.fetch_with(
            f, inside @ inside, g @ g, projected @ projected, g @ moving
        )
        g_norm = norm(projected, square) if math.isfinite(norm(g, gg)) else math.inf
        return Point(inside, f, g, norm(inside, xx), g_norm, self.eps), slope


class BoundedLine(Line):
    """If a trial meets a wall, "auto" makes it again, and the search keeps clear of the bounds."""

    objective: BoundedObjective
    path: Box | None = None

    def evaluate(self, x: Array) -> tuple[Point, float]:
        objective, start = self.objective, self.start.x
        point, slope = objective.along(x, self.p, self.path)
        if point.finite or self.path or not is_a_wall(objective.box, start, point.x, point.f):
            return point, slope
        if not objective.is_auto:
            objective.is_blocked = True
            return point, slope
        self.path = clear_of(objective.box, start)
        return objective.along(x, self.p, self.path)


def is_a_wall(box: Box, start: Array, x: Array, f: Number) -> Mask:
    """For a trial that is not finite, whether a bound may be the reason, as 0 is for x·log(x)."""
    lands = ((x <= box.lower) | (x >= box.upper)) & (x != start)
    return namespace(x).any(lands, axis=-1) & (f != -math.inf)


def clear_of(box: Box, x: Array) -> Box:
    """The box in which each variable goes at most half of the way from x to a bound.  AUTO-1"""
    xp, sides = namespace(x), []
    for side in box:
        halfway = (x + side) / 2
        # If no number lies between x and a finite bound, the variable stays where it is.
        sides.append(xp.where(halfway - side == 0, x, halfway))
    return Box(*sides)


def bounded_version_L(m: int, learn: version_l.Learn, box: Box) -> Version[MemoryL]:
    return version_l.version_L(m, learn)._replace(
        direction=partial(direction, box),
        update=partial(update, learn),
        first_direction=partial(first_direction, box),
        accepts=accepts,
    )


def first_direction(box: Box, point: Point) -> Array:
    g = zero_where(held(box, point.x, point.g), point.g)
    return -unit(g, norm(g))


def direction(box: Box, memory: MemoryL, A: Product, point: Point) -> Array:
    """Version L's direction in the variables that are not held.  BOX-3

    Entries that would lead straight out of the box are set to zero.
    """
    is_held = held(box, point.x, point.g)
    g = zero_where(is_held, point.g)
    p = version_l.minus_H_times(memory, g, memory.S.products(g))
    return kept_inside(box, point.x, p, is_held)


def kept_inside(box: Box | tuple[()] | None, x: Array, p: Array, is_held: Mask | None) -> Array:
    """p with 0 for each variable that is held at a bound, or is at a bound which p would cross."""
    return zero_where(points_out(box, x, p) | is_held, p) if box else p


def held(box: Box, x: Array, g: Array) -> Mask:
    """Which variables are at a bound, and would not move into the box along −g."""
    return ((x <= box.lower) & (g >= 0)) | ((x >= box.upper) & (g <= 0))


def points_out(box: Box, x: Array, p: Array) -> Mask:
    """Which variables are at a bound, and would leave the box along p."""
    return ((x <= box.lower) & (p < 0)) | ((x >= box.upper) & (p > 0))


def accepts(trial: Trial, line: Line) -> bool:
    """The strong Wolfe conditions, or a weaker test once the path has bent at a bound.  BOX-4"""
    if meets_strong_wolfe(trial, line):
        return True
    if not will_do_after_a_bend(*trial, line.slope0, promised=0.0):
        return False  # it fails even the weakest form of the test, so the vectors need no pass
    start, x = line.start, line.last_point.x
    library, change = namespace(x), start.g @ (x - start.x)
    bent = library.astype(library.any(x != line.x_at(trial.tau)), x.dtype)
    has_bent, promised = fetch((bent, change))[0]
    return bool(has_bent and will_do_after_a_bend(*trial, line.slope0, promised))


def update(learn: version_l.Learn, memory: MemoryL, step: Step) -> MemoryL:
    """Version L's update, with y set to zero for each variable that did not move.  BOX-5"""
    step = step._replace(y=zero_where(step.s == 0, step.y))
    return version_l.update(learn, memory, step, y_is_the_change_in_g=False)


def zero_where(condition: Mask, w: Array) -> Array:
    library = namespace(w)
    return library.where(condition, library.zeros_like(w), w)
