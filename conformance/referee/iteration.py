"""The calls of one iteration: the products, a search, and after a failed search a restart.

The specification leaves choices, so the calls may have several explanations. All are kept.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..oracles.functions import Vector
from . import walls
from .line import UNLIMITED, Interval, SearchPath
from .memory import TwinMemory, TwinModel
from .transcript import Broken, Call, Landscape

MOST_PRODUCT_CALLS = 16  # version A's four products, by differences of the fourth order
_DIRECTION = {"A": "DIR-4 DIR-2 DIR-5", "B": "DIR-3 DIR-2 DIR-5 SAFE-1", "C": "DIR-6"}
_DIRECTION |= {"L": "LBFGS-1 LBFGS-2 LBFGS-3 LBFGS-4", "auto": "AUTO-1"}
_OFF_THE_PATH = "the point is off the path of the search, and is no first trial along −g"


class Explanation(NamedTuple):
    memory: TwinMemory | None  # the memory that gave p, or None if it is no longer known
    longest: Vector | float  # the largest size that each entry of τp can have had


class SearchCalls(NamedTuple):
    """Calls that can be the trials of one search."""

    line: SearchPath
    first: Call
    later: list[tuple[Call, Interval]]
    end: int  # the index of the first point that is off the path


def requirements_on_p(model: TwinModel, memory: TwinMemory | None) -> str:
    options, in_a_box = model.options, " BOX-3 BOX-5" * model.rules.bounded
    if memory is None or not len(memory):
        return f"DIR-1{in_a_box} {memory.history if memory is not None else ''}"
    named = f"{_DIRECTION[options.version]}{in_a_box} {' MEM-3' * (options.version in 'ABC')}"
    truncated = "MEM-4" in memory.history
    named += f" {memory.history}" + " MEM-9" * (truncated and options.reorder)
    named += " MEM-10" * (truncated and options.secant_fit)
    return " ".join(dict.fromkeys(f"RUN-2 {named}".split()))


@dataclass
class IterationCalls:
    """The calls that a port made from the iterate `at`, and the point that it accepted."""

    model: TwinModel
    at: Call
    landscape: Landscape
    points: list[Call]  # each new point once, since a port is free to evaluate a point again
    accepted: Call | None
    came_back: bool  # whether the accepted point was called more than once
    cut_short: bool  # whether max_eval ended the iteration
    may_probe: bool  # whether STOP-4 allows calls that look for noise, a kink or a failure's cause

    def explanations(self, memory: TwinMemory | None, line: SearchPath) -> list[Explanation]:
        """Each way in which a right port with this memory makes these calls.

        If there is none, raise the fault of the explanation that got furthest.
        """
        self._faults: list[Broken] = []
        if clear := walls.kept_clear(self.model.rules, self.at, self.points):
            with suppress(Broken):  # the calls may also be on the usual path, by chance
                return self._clear_of_a_wall(memory, line, clear)
        if self.accepted is None and self.may_probe and self._has_probes(memory, line):
            return [Explanation(memory, 0)]  # the port may have found noise or a kink
        starts = self._starts(memory)
        ways = [self._without_restart(memory, line, starts)]
        if memory is None or len(memory):
            ways.append(self._with_restart(memory, line))
        # Whether a restart took place is all that the next step needs to know.
        found = [explanation for way in ways if (explanation := next(way, None))]
        if memory is None and len(found) == 2 and self._was_fenced_in(line, starts[0]):
            del found[0]
        if not found:
            faults = self._faults or [self._no_first_trial(memory, line, starts)]
            # A call that is off the path may have been meant as anything, so it is blamed last.
            raise max(faults, key=lambda fault: (fault.what != _OFF_THE_PATH, fault.call))
        return found

    def _clear_of_a_wall(
        self, memory: TwinMemory | None, line: SearchPath, clear: list[Call]
    ) -> list[Explanation]:
        numbers = {call.number for call in clear}
        if self.accepted is None or self.accepted.number not in numbers:
            others = [call for call in self.points if call.number not in numbers]
            return replace(self, points=others).explanations(memory, line)
        if not walls.may_accept(self.model.rules, self.at, self.accepted):
            raise self._unacceptable(line, self.accepted, (1, 1))
        return [Explanation(None, 0)]

    def _was_fenced_in(self, line: SearchPath, start: int) -> bool:
        """Whether a search found nothing finite, and the step then went another way.

        Late in a run those calls could pass for probes, and an unknown memory would stay unknown.
        """
        search = next(self._searches(None, line, [start]), None)
        if search is None or self.accepted is None or search.line.taus(self.accepted.x):
            return False
        return not any(call.finite for call in self.points[start : search.end])

    def _has_probes(self, memory: TwinMemory | None, line: SearchPath) -> bool:
        """Whether some call is neither a product nor a trial of the first search."""
        starts = [start for start in self._starts(memory) if start <= MOST_PRODUCT_CALLS]
        searches = self._searches(memory, line, starts)
        return bool(self.points) and all(search.end < len(self.points) for search in searches)

    def _starts(self, memory: TwinMemory | None) -> list[int]:
        """How many calls may have come before the first trial. The likeliest number is first."""
        rules, count = self.model.rules, 0
        if rules.takes_products and (memory is None or len(memory)):
            for call in self.points[:MOST_PRODUCT_CALLS]:
                if not rules.could_be_a_product(self.at.x, call.x):
                    break
                count += 1
        later = range(count + 1, len(self.points)) if self.may_probe else ()
        return [*range(count, -1, -1), *later]

    def _without_restart(
        self, memory: TwinMemory | None, line: SearchPath, starts: list[int]
    ) -> Iterator[Explanation]:
        ends_here = self.accepted is None and len(self.points) in starts
        if ends_here and (self.cut_short or (memory is None and line.may_have_no_search)):
            yield Explanation(memory, 0)
        for search in self._searches(memory, line, starts):
            with self._noting_faults():
                if self.accepted is not None:
                    yield Explanation(memory, self._check_acceptance(search))
                    continue
                if not (self.cut_short and search.end == len(self.points)):
                    self._check_giving_up(memory, search)
                yield Explanation(memory, 0)

    def _with_restart(self, memory: TwinMemory | None, line: SearchPath) -> Iterator[Explanation]:
        """The explanations in which a search fails and the port restarts along −g.  SAFE-2"""
        if not self._may_have_restarted():
            return
        emptied, starts = self.model.emptied, self._starts(memory)
        steepest = self.model.line(emptied, self.at, self.landscape)
        is_unseen = steepest.begun_at(self.at.x)  # a step of 1 is lost beside a large x
        restarts = [k for k, call in enumerate(self.points) if steepest.begun_at(call.x)]
        if not (restarts or is_unseen):
            return
        if line.may_have_no_search:
            yield from self._without_restart(emptied, steepest, starts)
        for search in self._searches(memory, line, starts):
            with self._noting_faults():
                restart = search.end if is_unseen else restarts[0]
                if search.end < restart:
                    raise self._off_the_path(search.end)
                before = self.points[restart].number if not is_unseen else 0
                self._check_failure(search, [one for one in search.later if one[0].number < before])
                yield from self._without_restart(emptied, steepest, [restart, search.end])

    def _may_have_restarted(self) -> bool:
        """A quick and loose test of whether some call is a first trial along −g."""
        rules, x = self.model.rules, self.at.x
        g = rules.free_gradient(self.at)[0]
        p = -g / np.sqrt(g @ g)
        misses = np.abs([x, *(call.x for call in self.points)] - rules.clip(x + p))
        return not (misses > 1e3 * rules.eps * (1 + np.abs(x))).any(-1).all()

    def _searches(
        self, memory: TwinMemory | None, line: SearchPath, starts: list[int]
    ) -> Iterator[SearchCalls]:
        """The searches whose first trial is at one of these indices, or is an earlier point."""
        for start in starts:
            firsts = [(call, start + 1) for call in self.points[start : start + 1]]
            firsts += [(call, start) for call in [self.at, *self.points[:start]]]
            for first, end in firsts:
                if begun := line.begun_at(first.x):
                    later = list(_on_the_path(begun, self.points[end:]))
                    yield SearchCalls(begun, first, later, end + len(later))

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except Broken as fault:
            self._faults.append(fault)

    def _check_giving_up(self, memory: TwinMemory | None, search: SearchCalls) -> None:
        # Any later calls may have been spent on finding the cause, even along the path.
        self._check_failure(search, [])
        if memory is not None and len(memory):
            what = "the search had failed, and the run ended with no second try along −g"
            raise Broken("SAFE-2", self._number(search.end - 1), what)

    def _check_acceptance(self, search: SearchCalls) -> Vector:
        line, accepted = search.line, self.accepted
        assert accepted is not None
        made_more = search.end < len(self.points) or (accepted is search.first and search.later)
        surely, possibly = line.acceptable(search.first, (1, 1))
        if accepted is not search.first and surely:
            raise self._passed_over(search)
        if not (taus := line.taus(accepted.x)):
            raise self._off_the_path(search.end)
        # In a corner of the box, a later trial may be at the same point as the first.
        is_later = accepted is not search.first or (
            not possibly and (self.came_back or line.may_be_too_short(accepted))
        )
        if not (line.acceptable(accepted, taus)[1] if is_later else possibly):
            raise self._unacceptable(line, accepted, taus if is_later else (1, 1))
        # A short first trial shows little of p. The conditions hold along the step itself too.
        step = is_later and self.model.line(None, self.at, self.landscape).begun_at(accepted.x)
        if step and accepted is not search.first and not step.acceptable(accepted, (1, 1))[1]:
            raise self._unacceptable(line, accepted, taus)
        if made_more and not self.may_probe:
            if search.end < len(self.points):
                raise self._off_the_path(search.end)
            if surely:
                raise self._passed_over(search)
        return taus[1] * np.maximum(np.abs(line.low), np.abs(line.high))

    def _check_failure(self, search: SearchCalls, later: list[tuple[Call, Interval]]) -> None:
        line, first = search.line, search.first
        if line.acceptable(first, (1, 1))[0]:
            raise self._passed_over(search)
        for call, taus in later:
            if line.acceptable(call, taus)[0]:
                what = f"a trial at τ = {taus[0]:.3g} was acceptable, and the search still failed"
                raise Broken(self._on_acceptance("LS-1 LS-4"), call.number, what)
        trials = [first, *(call for call, _ in search.later)]
        # The function may have changed since it answered at a point of this path.
        others = (call for call in self.points if call.landscape is not first.landscape)
        same_function = first is not self.at and not any(line.taus(call.x) for call in others)
        tau = same_function and line.easy_tau(first.landscape)
        # Short of that τ, a rise in f can only be rounding, and it excuses a search that it misled.
        shorter = (call for call, taus in search.later if tau and taus[1] < tau and call.finite)
        least_rounding = 9.8 * self.model.rules.eps * abs(self.at.f)
        if tau and not any(call.f - self.at.f > least_rounding for call in shorter):
            what = f"the search gave up, though every τ near {tau:.2g} is acceptable"
            named = "LS-1 SAFE-2" if all(call.finite for call in trials) else "LS-3 LS-1"
            raise Broken(self._on_acceptance(named), trials[-1].number, what)

    def _no_first_trial(
        self, memory: TwinMemory | None, line: SearchPath, starts: list[int]
    ) -> Broken:
        named, p = requirements_on_p(self.model, memory), (line.low + line.high) / 2
        candidates = [self.points[start] for start in starts if start < len(self.points)]
        if not candidates or (self.accepted is None and starts[0] == len(self.points)):
            what = "the run made no first trial, though nothing told it to stop"
            return Broken(f"STOP-4 SAFE-2 {named}", self._number(len(self.points)), what)
        expected = self.model.rules.clip(self.at.x + p)
        call = min(candidates, key=lambda call: float(np.abs(call.x - expected).max()))
        if line.sharp and (taus := line.taus(call.x)) and np.count_nonzero(p) > 1:
            what = f"the first trial is at τ = {taus[0]:.6g}, and not at 1"
            return Broken(f"LS-2 {named}", call.number, what)
        room = (line.high - line.low) / 2 + 4 * self.model.rules.eps * np.abs(expected)
        i = int(np.nan_to_num(np.abs(call.x - expected) / room).argmax())
        what = (
            f"the first trial is not at x + p: it has x[{self.model.rules.index(i)}] = "
            f"{call.x[i]:.17g}, where the specification gives {expected[i]:.17g} ± {room[i]:.1g} "
            f"from {self.at.x[i]:.17g}"
        )
        return Broken(f"{named} LS-2", call.number, what)

    def _unacceptable(self, line: SearchPath, call: Call, taus: Interval) -> Broken:
        if not call.finite:
            return Broken("LS-3", call.number, "a trial whose f or g is not finite was accepted")
        slope0 = line.slope0.mean()
        slope = call.g @ (line.low + line.high) / 2
        what = (
            f"a trial was accepted that must not be: τ = {taus[0]:.6g}, φ(0) = {self.at.f:.17g}, "
            f"φ(τ) = {call.f:.17g}, φ′(0) = {slope0:.6g} and gᵀp = {slope:.6g} there"
        )
        return Broken(self._on_acceptance("LS-1 LS-4"), call.number, what)

    def _passed_over(self, search: SearchCalls) -> Broken:
        what = (
            f"the first trial was acceptable, with φ(0) = {self.at.f:.17g} and "
            f"φ(1) = {search.first.f:.17g}, and was not taken at once"
        )
        return Broken(self._on_acceptance("LS-2 LS-1 LS-4"), search.first.number, what)

    def _off_the_path(self, index: int) -> Broken:
        return Broken(self._on_acceptance("RUN-2 SAFE-2 DIR-1"), self._number(index), _OFF_THE_PATH)

    def _on_acceptance(self, requirements: str) -> str:
        return requirements + " BOX-4" * self.model.rules.bounded

    def _number(self, index: int) -> int:
        known = [self.at, *self.points]
        return known[min(index + 1, len(self.points))].number


def _on_the_path(line: SearchPath, calls: list[Call]) -> Iterator[tuple[Call, Interval]]:
    """The calls with their τ, up to the first that is off the path."""
    for call in calls:
        # A search that lengthens without end may overflow.
        taus = line.taus(call.x) if np.isfinite(call.x).all() else (UNLIMITED, UNLIMITED)
        if taus is None:
            return
        yield call, taus
