"""A whole run: the tests at the top of the loop, each iteration in turn, and the result."""

from contextlib import suppress
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ..oracles.functions import Vector
from ..subjects.subject import RunRecord
from .iteration import Explanation, IterationCalls
from .memory import TwinMemory, TwinModel, Undecided, is_exact
from .transcript import Broken, Call, Iteration, Landscape, RunRules

NAMED_STATUSES = ("CONVERGED", "MAX_ITER", "MAX_EVAL", "NOT_FINITE")
MOST_MEMORIES = 4  # With more explanations than this, the memory counts as unknown.
# After so many calls or steps, a port may look for noise or a kink, and may give up.  STOP-4
PATIENCE_IN_CALLS, PATIENCE_IN_STEPS = 200, 50
MOST_IDLE_STEPS = 2000  # STOP-4 requires a run to end within this many steps without progress.


class StepCounts(NamedTuple):
    judged: int  # the steps whose direction the model determined
    total: int


@np.errstate(all="ignore")
def judge(
    rules: RunRules, x0: Vector, iterations: list[Iteration], result: RunRecord, skimmed: int = 0
) -> StepCounts:
    """Raise `Broken` at the first call that the specification does not allow.

    The first `skimmed` steps need only lead to a point that was called. After them the memory is
    unknown until the next restart.
    """
    calls = [call for iteration in iterations for call in iteration.calls]
    _check_the_calls(rules, x0, calls)
    referee = Referee(rules, calls[0])
    try:
        for iteration in iterations[:skimmed]:
            referee.move_to(referee.accepted(iteration, iteration.calls), [])
        for iteration in iterations[skimmed:-1]:
            is_last = iteration is iterations[-2]
            referee.step(iteration, may_probe=is_last and result.status not in NAMED_STATUSES[:2])
        referee.end(iterations[-1], result.status, len(calls))
        _check_the_result(result, referee.at, referee.nit, calls)
    except Broken as fault:
        fault.step = referee.nit
        raise
    return StepCounts(referee.judged, referee.nit - skimmed)


class Referee:
    """Follows a run, and keeps each memory that a right port can have after the steps so far."""

    def __init__(self, rules: RunRules, start: Call) -> None:
        rules.f_start = start.f
        self.rules, self.model, self.at = rules, TwinModel(rules, len(start.x)), start
        self.memories: list[TwinMemory | None] = [self.model.empty]
        self.nit = self.judged = 0
        self.lowest_f, self.gained_at = start.f, 0  # the last step that gained more than rounding
        self.g_size, self.halved_at = np.inf, 0  # ‖g‖ shows progress where f is too coarse to.
        self.has_probed = False

    def step(self, iteration: Iteration, may_probe: bool) -> None:
        number = (iteration.calls or [self.at])[-1].number
        if stop := self._stops()[0]:
            raise Broken(self._on_stopping(stop), number, f"the run went on past {stop}")
        points = self._points(iteration)
        accepted = self.accepted(iteration, points)
        self.has_probed = self._is_late and accepted is not points[-1]
        found = self._explanations(iteration, points, accepted, False, may_probe)
        self.move_to(accepted, found)
        if (size := np.linalg.norm(self.rules.projected_gradient(accepted))) < self.g_size / 2:
            self.g_size, self.halved_at = float(size), self.nit
        if self.nit - max(self.gained_at, self.halved_at) > MOST_IDLE_STEPS:
            what = f"neither f nor ‖g‖ has fallen for {MOST_IDLE_STEPS} steps, and the run goes on"
            raise Broken("STOP-4", number, what)

    def accepted(self, iteration: Iteration, points: list[Call]) -> Call:
        """The call at which the iteration's iterate was evaluated."""
        if found := next(filter(iteration.reaches_the_iterate, reversed(points)), None):
            return found
        if iteration.reaches_the_iterate(self.at):
            what = "the next iterate is the old one, so no step was taken"
        else:
            gaps = {
                one.number: np.abs(one.x - iteration.iterate).max() for one in [self.at, *points]
            }
            nearest = min(gaps, key=lambda number: np.nan_to_num(gaps[number], nan=np.inf))
            what = (
                "the function was never called at the next iterate, so the port has the f and g of "
                f"another point. The nearest is that of call {nearest}, {gaps[nearest]:.3g} away"
            )
        raise Broken("RUN-2 LS-1 STOP-6", (iteration.calls or [self.at])[-1].number, what)

    def move_to(self, new: Call, explanations: list[Explanation]) -> None:
        self.memories = [None]
        with suppress(Undecided):
            memories = [self._memory_after(one, new) for one in explanations]
            if 0 < len(memories) <= MOST_MEMORIES:
                self.memories = [*memories]
        self.at, self.nit = new, self.nit + 1
        rounding = 100 * self.rules.eps * max(abs(self.lowest_f), abs(self.rules.f_start))
        if new.f < self.lowest_f - rounding:
            self.gained_at = self.nit
        self.lowest_f = min(self.lowest_f, new.f)

    def end(self, iteration: Iteration, status: str, number: int) -> None:
        points, (surely, possibly) = self._points(iteration), self._stops()
        if status in (surely, possibly):
            if points:
                what = f"the function was called after the run had reached {status}"
                raise Broken(self._on_stopping(status), points[0].number, what)
            return
        if surely or (status in NAMED_STATUSES and status != "MAX_EVAL"):
            size = np.linalg.norm(self.rules.projected_gradient(self.at))
            what = (
                f"the status is {status}{f', and must be {surely}' * bool(surely)}, with "
                f"nit = {self.nit}, f = {self.at.f:.6g} and ‖g‖ = {size:.17g}"
            )
            named = (self._on_stopping(one) for one in (surely, status) if one in NAMED_STATUSES)
            raise Broken(" ".join(named), number, what)
        if status == "MAX_EVAL" and self.rules.options.max_eval is None:
            raise Broken("STOP-3", number, "the status is MAX_EVAL, and there is no such limit")
        has_stalled = self.gained_at < self.nit or not self.rules.projected_gradient(self.at).any()
        if not (has_stalled or self.has_probed):
            self._explanations(iteration, points, None, status == "MAX_EVAL", False)

    @property
    def _is_late(self) -> bool:
        return self.at.number > PATIENCE_IN_CALLS or self.nit > PATIENCE_IN_STEPS

    def _points(self, iteration: Iteration) -> list[Call]:
        firsts = {(self.at.x + 0.0).tobytes(): self.at}  # adding 0 makes −0 the same as 0
        for call in iteration.calls:
            firsts.setdefault((call.x + 0.0).tobytes(), call)
        return list(firsts.values())[1:]

    def _explanations(
        self,
        iteration: Iteration,
        points: list[Call],
        accepted: Call | None,
        cut_short: bool,
        may_probe: bool,
    ) -> list[Explanation]:
        at, rules, landscape = self.at, self.rules, iteration.landscape
        if not rules.can_square(at.g, rules.free_gradient(at)[0], np.maximum(1, np.abs(at.x))):
            return []
        may_probe = may_probe or self._is_late
        came_back = sum(map(iteration.reaches_the_iterate, iteration.calls)) > 1
        calls = IterationCalls(
            self.model, at, landscape, points, accepted, came_back, cut_short, may_probe
        )
        found, faults, sharp = [], [], True
        is_open = self._has_old_products(points, landscape)
        for memory in self.memories:
            line = self.model.line(None if is_open and memory else memory, at, landscape)
            try:
                explanations = calls.explanations(memory, line)
            except Broken as fault:
                faults.append(fault)
                continue
            # Conjugation can magnify an error at each step. Once the twins have parted, the port
            # may be far from them all, even if they come together again.
            is_lost = not line.sharp and rules.options.version in ("C", "L")
            found += [
                one._replace(memory=None) if is_lost and one.memory is memory else one
                for one in explanations
            ]
            sharp &= line.sharp or all(one.memory is not memory for one in explanations)
        if not found:
            raise faults[0]
        self.judged += sharp and accepted is not None
        return list({id(one.memory): one for one in found}.values())

    def _has_old_products(self, points: list[Call], landscape: Landscape) -> bool:
        """Whether a product's point was called in an earlier iteration, and has an old answer."""
        near = takewhile(lambda call: self.rules.could_be_a_product(self.at.x, call.x), points)
        return self.rules.takes_products and any(call.landscape is not landscape for call in near)

    def _memory_after(self, explanation: Explanation, new: Call) -> TwinMemory:
        if explanation.memory is None:
            raise Undecided
        return self.model.after(explanation.memory, self.at, new, explanation.longest)

    def _stops(self) -> tuple[str, str]:
        """The status with which the run must stop here, and one with which it may. "" is none."""
        if not self.at.finite:
            return "NOT_FINITE", ""  # STOP-2
        rules, options = self.rules, self.rules.options
        g = rules.projected_gradient(self.at)
        size = np.linalg.norm(g)
        room = 0 if is_exact(g) else (4 + len(g) ** 0.5) * rules.eps * size
        if not rules.can_square(g):
            room = np.inf if size > 1 else (rules.tiny / rules.eps * len(g)) ** 0.5
        if size + room < options.gtol:
            return "CONVERGED", ""  # STOP-1
        possibly = "CONVERGED" * bool(max(0, size - room) < options.gtol)
        return "MAX_ITER" * (self.nit >= options.max_iter), possibly  # STOP-3

    def _on_stopping(self, status: str) -> str:
        converged = "STOP-1" + " BOX-2" * self.rules.bounded
        return {"CONVERGED": converged, "NOT_FINITE": "STOP-2"}.get(status, "STOP-3")


def _check_the_calls(rules: RunRules, x0: Vector, calls: list[Call]) -> None:
    if not (calls and np.array_equal(calls[0].x, rules.clip(x0))):
        raise Broken("BOX-1" if rules.bounded else "RUN-2", 1, "the run does not begin at x₀")
    for call in calls if rules.bounded else ():
        if (outside := (call.x < rules.lower) | (call.x > rules.upper)).any():
            i = int(outside.argmax())
            box = f"[{rules.lower[i]:.17g}, {rules.upper[i]:.17g}]"
            what = f"x[{rules.index(i)}] = {call.x[i]:.17g} is outside {box}"
            raise Broken("BOX-1", call.number, what)
    if (limit := rules.options.max_eval) and len(calls) > limit:
        raise Broken("STOP-3", limit + 1, f"max_eval = {limit} was exceeded")


def _check_the_result(result: RunRecord, last: Call, nit: int, calls: list[Call]) -> None:
    if (result.nit, result.nfev) != (nit, len(calls)):
        what = f"the run ended after {nit} steps, with nit = {result.nit} and nfev = {result.nfev}"
        raise Broken("STOP-5", len(calls), what)
    for name, field in [("x", "x"), ("fun", "f"), ("jac", "g")]:
        is_same = partial(np.array_equal, getattr(result, name), equal_nan=True)
        if not is_same(getattr(last, field)):
            what = f"the result's {name} is not that of the last iterate, from call {last.number}"
            others = [one.number for one in calls if is_same(getattr(one, field))]
            what += "".join(f". It is that of call {number}" for number in others[-1:])
            raise Broken("STOP-6", len(calls), what)
