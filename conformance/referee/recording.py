"""One run against the hostile function, as it is seen from outside, through either door."""

import numpy as np

from ..oracles.functions import Vector
from ..subjects.subject import RunRecord
from .hostile import Hostile
from .idle import Layout
from .loop import NAMED_STATUSES, PATIENCE_IN_CALLS, StepCounts, judge
from .problem import problem_of
from .scenario import Scenario
from .transcript import Broken, Call, Iteration, RunRules

MOST_CALLS_A_STEP = 2000  # STOP-4's limit for a whole run
# Of a run with more calls than this, only the last JUDGED_END steps are judged in full.
MOST_JUDGED_CALLS, JUDGED_END = 2**16, 200


class Recording:
    """It takes the port's vectors of n entries, and keeps those of the active variables."""

    result: RunRecord

    @np.errstate(all="ignore")
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.layout = scenario, Layout(scenario)
        self.x0, options, quartic = problem_of(scenario)
        self.rules = RunRules(options, scenario.dtype, places=self.layout.places)
        self._hostile = Hostile(self.rules, quartic, scenario)
        self.iterations = [Iteration(self._hostile.landscape, [], None)]
        self.calls: list[Call] = []
        self._strays: list[Broken] = []  # the calls that moved an idle variable

    @property
    def nit(self) -> int:
        return len(self.iterations) - 1

    @np.errstate(all="ignore")
    def answer(self, x: Vector) -> Call:
        number, iteration = len(self.calls) + 1, self.iterations[-1]
        if len(iteration.calls) > MOST_CALLS_A_STEP:
            raise Broken("STOP-4", number, f"one iteration has taken {MOST_CALLS_A_STEP} calls")
        active, stray = self.layout.gathered(x)
        if stray is not None:
            self._strays.append(_moved("x", x, stray, number))
        call = self._hostile.answer(active, number)
        self.calls.append(call)
        iteration.calls.append(call)
        return call

    def offer(self, x: Vector) -> Call:
        """An answer that `take_back` can undo, as a member of a batch may ignore it.  BATCH-1"""
        self._hostile.remember()
        return self.answer(x)

    def take_back(self) -> None:
        self._hostile.forget_the_last_answer()
        self.calls.pop()
        self.iterations[-1].calls.pop()
        self._strays = [one for one in self._strays if one.call <= len(self.calls)]

    @np.errstate(all="ignore")
    def move_to(self, x: Vector) -> None:
        if self.nit > self.rules.options.max_iter:
            raise Broken("STOP-3", len(self.calls), "the run went on past MAX_ITER")
        if self.nit > len(self.calls):
            raise Broken("RUN-2", len(self.calls), "there are more iterates than calls")
        iterate = self._active("an iterate's x", x)
        self.iterations[-1] = self.iterations[-1]._replace(iterate=iterate)
        self._hostile.move_to(iterate)
        self.iterations.append(Iteration(self._hostile.landscape, [], None))

    def is_at(self, x: Vector) -> bool:
        """Whether x is the iterate that was last passed to `move_to`."""
        last = self.iterations[-2].iterate
        return last is not None and np.array_equal(x[self.layout.places], last, equal_nan=True)

    @np.errstate(all="ignore")
    def end(self, result: RunRecord) -> None:
        x, g = self._active("the result's x", result.x), self._active("jac", result.jac)
        self.result = result._replace(x=x, jac=g, fun=float(self.rules.rounded(result.fun)))

    def judge(self) -> StepCounts:
        """Raise `Broken` unless the run is one that the specification allows."""
        # A call that looks for noise, or for the cause of a failure, may go anywhere.  STOP-4
        has_failed = self.result.status not in NAMED_STATUSES[:2]
        probes = sum(len(one.calls) for one in self.iterations[-2:]) * has_failed
        if self._strays and self._strays[0].call <= min(
            len(self.calls) - probes, PATIENCE_IN_CALLS
        ):
            raise self._strays[0]
        skimmed = max(0, self.nit - JUDGED_END) * (len(self.calls) > MOST_JUDGED_CALLS)
        steps = judge(self.rules, self.x0, self.iterations, self.result, skimmed)
        # The directions of "auto" are not judged, so its steps are not counted.
        return StepCounts(0, 0) if self.scenario.version == "auto" else steps

    def _active(self, what: str, whole: Vector) -> Vector:
        active, stray = self.layout.gathered(whole)
        if stray is not None:
            raise _moved(what, whole, stray, len(self.calls))
        return active


def _moved(what: str, whole: Vector, i: int, number: int) -> Broken:
    found = f"{what}[{i}] is {whole[i]:.6g}, though that entry is 0 in x₀ and in every gradient"
    return Broken("RUN-2 STOP-6", number, found)
