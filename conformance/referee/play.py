"""Giving hostile runs to a port, and finding a small one on which it fails."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from array_api_compat import is_writeable_array

from ..adapter import Array
from ..oracles.functions import Vector
from ..subjects.subject import Subject
from .hostile import Hostile
from .loop import NAMED_STATUSES, StepCounts, judge
from .problem import problem_of
from .scenario import Scenario
from .transcript import Broken, Call, Iteration, RunRules

MOST_CALLS_A_STEP = 2000  # STOP-4's limit for a whole run
MOST_PLAINER_TRIES = 100
# STOP-3 lets a port stop early if max_eval leaves no room for the products and one trial. These
# are the most calls that those can take, which is with central differences.
ROOM_TO_BEGIN = {"A": 9, "B": 5}


class PlayedRun:
    """One run of a port against the hostile function, with all that was seen of it."""

    def __init__(self, subject: Subject, scenario: Scenario) -> None:
        with np.errstate(all="ignore"):
            self.x0, options, quartic = problem_of(scenario)
            self.subject, self.rules = subject, RunRules(options, subject.dtype)
            self._hostile = Hostile(self.rules, quartic, scenario)
        self.iterations = [Iteration(self._hostile.landscape, [], None)]
        self.calls: list[Call] = []
        self._handed_out: list[tuple[Array, Vector, int]] = []
        x0, buffer = subject.array(self.x0), subject.array(self.x0)
        self._buffer: Any = buffer if scenario.reuses_g and is_writeable_array(buffer) else None
        self._read("x₀", x0)
        answer = subject.call("minimize", self._fun, x0, options, self._callback)
        result = subject.record(answer, len(self.calls), [])
        with np.errstate(all="ignore"):
            self.result = result._replace(fun=float(self.rules.rounded(result.fun)))

    def check_the_arrays(self) -> None:
        for array, values, number in self._handed_out:
            if self.subject.read("x", array).tobytes() != values.tobytes():
                raise Broken("ARR-3", number, "an x was handed over that was later written to")

    def _fun(self, x: Array) -> tuple[float, Array]:
        number, iteration = len(self.calls) + 1, self.iterations[-1]
        if len(iteration.calls) > MOST_CALLS_A_STEP:
            raise Broken("STOP-4", number, f"one iteration has taken {MOST_CALLS_A_STEP} calls")
        with np.errstate(all="ignore"):
            call = self._hostile.answer(self._read("the x passed to fun", x), number)
        self.calls.append(call)
        iteration.calls.append(call)
        g = self.subject.array(call.g)
        if self._buffer is not None:
            self._buffer[...] = g
        return call.f, g if self._buffer is None else self._buffer

    def _callback(self, x: Array) -> None:
        if len(self.iterations) > self.rules.options.max_iter + 1:
            raise Broken("STOP-3", len(self.calls), "the run went on past MAX_ITER")
        iterate = self._read("an iterate", x)
        self.iterations[-1] = self.iterations[-1]._replace(iterate=iterate)
        with np.errstate(all="ignore"):
            self._hostile.move_to(iterate)
        self.iterations.append(Iteration(self._hostile.landscape, [], None))

    def _read(self, what: str, x: Array) -> Vector:
        values = self.subject.read(what, x)
        assert values.shape == self.x0.shape, f"ARR-1: {what} has the shape {values.shape}"
        self._handed_out.append((x, values, max(1, len(self.calls) + 1)))
        return values


def play(subject: Subject, scenario: Scenario) -> StepCounts:
    """Raise `Broken` unless the port's run is one that the specification allows."""
    run = PlayedRun(subject, scenario)
    run.check_the_arrays()
    steps = judge(run.rules, run.x0, run.iterations, run.result)
    if scenario.max_eval and run.result.status not in {*NAMED_STATUSES} - {"MAX_EVAL"}:
        _check_the_limit(run, scenario)
    # The directions of "auto" are not judged, so its steps are not counted.
    return StepCounts(0, 0) if scenario.version == "auto" else steps


def play_all(subject: Subject, scenarios: Iterable[Scenario]) -> StepCounts:
    """Play every run and count the steps. If one fails, report the plainest run that also does."""
    judged = total = 0
    for scenario in scenarios:
        try:
            steps = play(subject, scenario)
        except Broken as fault:
            raise _plainest(subject, scenario, fault) from None
        judged, total = judged + steps.judged, total + steps.total
    return StepCounts(judged, total)


def _check_the_limit(limited: PlayedRun, scenario: Scenario) -> None:
    """Repeat the run without max_eval, to see whether the limit truly forced it to stop."""
    nit, status, limit = limited.result.nit, limited.result.status, scenario.max_eval or 0
    free = PlayedRun(limited.subject, replace(scenario, max_eval=None, max_iter=nit + 1))
    pairs = zip(limited.calls, free.calls, strict=False)
    if not all(np.array_equal(one.x, other.x, equal_nan=True) for one, other in pairs):
        return  # The runs may rightly differ: a GPU's sums vary, or a port saves its last trial.
    goes_on, made = free.result.nit > nit, len(limited.calls)
    if status != "MAX_EVAL" and goes_on:
        what = f"the status is {status}, but the run goes on without max_eval = {limit}"
        raise Broken("STOP-3", made, what)
    at_the_top = len(limited.iterations[-1].calls) == (nit == 0)
    had_no_room = at_the_top and limit - made < ROOM_TO_BEGIN.get(scenario.version, 1)
    if status == "MAX_EVAL" and len(free.calls) <= limit and not had_no_room:
        what = f"the status is MAX_EVAL, but the iteration needs no call past max_eval = {limit}"
        raise Broken("STOP-3", made, what)


def _plainest(subject: Subject, scenario: Scenario, fault: Broken) -> Broken:
    untried = scenario.plainer()
    for _ in range(MOST_PLAINER_TRIES):
        if (candidate := next(untried, None)) is None:
            break
        try:
            play(subject, candidate)
        except Broken as another:
            scenario, fault, untried = candidate, another, candidate.plainer()
    with np.errstate(all="ignore"):
        x0, options, _ = problem_of(scenario)
    fault.add_note(f"with {scenario}")
    if scenario.n <= 6:
        box = {name: getattr(options, name) for name in ("lower", "upper") if scenario.bounded}
        shown = {"x0": x0.tolist(), "gtol": options.gtol} | box
        fault.add_note("with " + ", ".join(f"{name}={value}" for name, value in shown.items()))
    return fault
