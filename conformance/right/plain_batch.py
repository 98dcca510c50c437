"""The plain implementation in the form that waits for answers, which a batch or a kernel needs.

plain.py calls the function from inside its loops. Here each of those calls becomes a *stage*: a
member sets `asked`, notes what is to be done with the answer, and returns. All that the loops kept
in local variables is kept in the member. The formulas are those of plain.py and plain_l.py.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import norm

from ..adapter import Options
from ..oracles.functions import Matrix, Vector
from .plain import Memory, Point
from .plain_l import PlainL


class Member(PlainL):
    """One problem's run. It shares nothing with any other member.  BATCH-1, BATCH-2"""

    def __init__(self, x0: Vector, options: Options) -> None:
        self.options, self.stored, self.nit, self.nfev = options, Memory(), 0, 0
        self.outcome, self.at = "RUNNING", Point(self.clip(x0), np.nan, np.nan * x0)
        self.wait_for(self.at.x, self.after_start)

    def wait_for(self, x: Vector, stage: Callable[[Point], None]) -> None:
        self.asked, self.stage = x, stage
        if self.nfev == self.options.max_eval:
            self.end("MAX_EVAL")

    def end(self, status: str) -> None:
        self.outcome, self.asked = status, self.at.x

    def tell(self, f: float, g: Vector) -> None:
        if self.outcome == "RUNNING":  # BATCH-3
            self.nfev += 1
            self.stage(Point(self.asked, float(f), g.copy()))

    # The top of the loop

    def after_start(self, start: Point) -> None:
        self.at, self.f_start, self.gained_at = start, start.f, 0
        self.lowest_f, self.lowest_g = start.f, norm(start.g)
        self.begin_iteration()

    def after_step(self, new: Point) -> None:
        self.stored = self.add(self.stored, *self.pair(self.at, new, self.p), self.options)
        self.at, self.nit = new, self.nit + 1
        if new.f < self.lowest_f or norm(new.g) < self.lowest_g:
            self.gained_at = self.nit
        self.lowest_f, self.lowest_g = min(self.lowest_f, new.f), min(self.lowest_g, norm(new.g))
        self.begin_iteration()

    def after_failure(self) -> None:
        """SAFE-2"""
        if not self.stored.S:
            return self.end("SEARCH_FAILED")
        self.stored = Memory()
        return self.begin_iteration()

    def begin_iteration(self) -> None:
        version = self.options.version
        if status := self.status(self.at, self.nit, self.gained_at, self.options):
            self.end(status)
        elif not self.stored.S:
            self.begin_search(self.first_direction(self.at.g))
        elif version in ("A", "B"):
            self.H_times_g = self.Hg(self.stored, self.at.g)
            self.multiply(self.H_times_g, self.after_AHg)
        else:  # versions C and L take no products, so they need no function
            self.begin_search(self.direction(None, self.at, self.stored, version))  # type: ignore[arg-type]

    # The products of versions A and B

    def multiply(self, w: Vector, stage: Callable[[Vector], None]) -> None:
        """Ask for the gradient that gives Aw, and hand Aw to `stage`.  DIR-5"""
        if not w.any():
            return stage(w)
        delta = self.difference_step(self.at.x) / norm(w)
        return self.wait_for(self.at.x + delta * w, lambda new: stage((new.g - self.at.g) / delta))

    def after_AHg(self, AHg: Vector) -> None:
        self.r, self.v = self.residual(self.at.g, AHg), self.at.g
        if self.options.version == "A":
            self.multiply(self.r, self.after_u1)
        else:
            self.multiply(self.v, self.after_Av)

    def after_u1(self, u1: Vector) -> None:
        self.v = self.bisector(u1, self.at.g)
        self.multiply(self.v, self.after_Av)

    def after_Av(self, Av: Vector) -> None:
        Hg, escape = self.H_times_g, self.alpha(Av, self.r) * self.v
        flips = self.options.version == "B" and self.flips(self.at.g, Hg, escape)
        self.begin_search(escape - Hg if flips else -Hg - escape)

    # The line search

    def begin_search(self, p: Vector) -> None:
        self.p, self.slope0, self.trials = p, float(self.at.g @ p), 0
        self.low: tuple[float, ...] = (0.0, 0.0, self.slope0)
        self.high: tuple[float, ...] | None = None
        if -np.inf < self.slope0 < 0:
            self.try_step(1.0)
        else:
            self.after_failure()

    def try_step(self, tau: float) -> None:
        self.tau, self.trials = tau, self.trials + 1
        self.wait_for(self.clip(self.at.x + tau * self.p), self.after_trial)

    def after_trial(self, new: Point) -> None:
        at, tau, slope0 = self.at, self.tau, self.slope0
        unclipped = new.x == at.x + tau * self.p
        self.bent, self.promised = not unclipped.all(), at.g @ (new.x - at.x)  # BOX-4
        change, slope = new.f - at.f, float((new.g * unclipped) @ self.p)
        unexplained = abs(change) > 2 * tau * max(-slope0, abs(slope))
        if self.too_far(change, slope):
            change = np.inf
        elif abs(change) <= self.rounding(at, self.f_start, unexplained):
            change = tau * (slope0 + slope) / 2
        increased = self.increased(change, tau, slope0)
        if not increased and self.flat_enough(slope, slope0):
            return self.after_step(new)
        if increased or slope > 0:
            self.high = tau, change, slope
        else:
            self.low = tau, change, slope
        if self.trials == 40:
            return self.after_failure()
        return self.try_step(self.next_trial(self.low, self.high))


class Members:
    def __init__(self, members: list[Member]) -> None:
        self.members = members

    def ask(self) -> Matrix:
        return np.stack([member.asked for member in self.members])

    @np.errstate(all="ignore")
    def tell(self, f: Vector, g: Matrix) -> None:
        for member, value, gradient in zip(self.members, f, g, strict=True):
            member.tell(value, gradient)

    def result(self) -> dict[str, Any]:
        rows = [(*one.at, one.outcome, one.nit, one.nfev) for one in self.members]
        names = "x", "fun", "jac", "status", "nit", "nfev"
        return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


class PlainBatch:
    """The adapter of a fused port: it has batches, and nothing else."""

    backends, extensions, stages = ("numpy",), ("L", "bounds"), False

    def batch(self, x0: Matrix, options: Options) -> Members:
        return Members([Member(row, options) for row in x0])
