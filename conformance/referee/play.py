"""Giving hostile runs to a port's `minimize`, and judging them."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from array_api_compat import is_writeable_array

from ..adapter import Array
from ..oracles.functions import Vector
from ..subjects.subject import Subject
from .loop import NAMED_STATUSES, StepCounts
from .recording import Recording
from .scenario import LARGEST_SMALL_N, Scenario
from .shrinking import plainest
from .transcript import Broken

T = TypeVar("T")

# STOP-3 lets a port stop early if max_eval leaves no room for the products and one trial. These
# are the most calls that those can take, which is with central differences.
ROOM_TO_BEGIN = {"A": 9, "B": 5}
# A right port may give up an endless run by chance, but not this many in a row.
ENDLESS_TRIES = 3
NUMBERS_WATCHED = 2**18  # for ARR-3. Keeping every x of a large run would make it slow.


class PlayedRun(Recording):
    """One run of a port's `minimize`."""

    def __init__(self, subject: Subject, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.subject = subject
        self._handed_out: deque[tuple[Array, Vector, int]] = deque()
        x0, buffer = (subject.array(self.layout.spread(self.x0)) for _ in range(2))
        self._buffer: Any = buffer if scenario.reuses_g and is_writeable_array(buffer) else None
        self._read("x₀", x0)
        options = self.layout.options(self.rules.options)
        answer = subject.call("minimize", self._fun, x0, options, self._callback)
        result = subject.record(answer, len(self.calls), [])
        self._require_the_shape("the result's x", result.x)
        self._require_the_shape("the result's jac", result.jac)
        self.end(result)
        self._check_the_arrays(keep=0)

    def _fun(self, x: Array) -> tuple[float, Array]:
        call = self.answer(self._read("the x passed to fun", x))
        g = self.subject.array(self.layout.spread(call.g))
        if self._buffer is not None:
            self._buffer[...] = g
        return call.f, g if self._buffer is None else self._buffer

    def _callback(self, x: Array) -> None:
        self.move_to(self._read("an iterate", x))

    def _read(self, what: str, x: Array) -> Vector:
        values = self.subject.read(what, x)
        self._require_the_shape(what, values)
        self._handed_out.append((x, values, len(self.calls) + 1))
        self._check_the_arrays(keep=max(4, NUMBERS_WATCHED // self.layout.n))
        return values

    def _check_the_arrays(self, keep: int) -> None:
        """Check all but the newest `keep` of the arrays that were handed over, and let them go."""
        while len(self._handed_out) > keep:
            array, values, number = self._handed_out.popleft()
            if self.subject.read("x", array).tobytes() != values.tobytes():
                raise Broken("ARR-3", number, "an x was handed over that was later written to")

    def _require_the_shape(self, what: str, values: Vector) -> None:
        assert values.shape == (self.layout.n,), f"ARR-1: {what} has the shape {values.shape}"


def play(subject: Subject, scenario: Scenario) -> StepCounts:
    """Raise `Broken` unless the port's run is one that the specification allows."""
    for attempt in range(ENDLESS_TRIES):
        run = PlayedRun(subject, replace(scenario, seed=scenario.seed + attempt))
        steps = run.judge()
        if may_blame_the_limit(run):
            unlimited = replace(run.scenario, max_eval=None, max_iter=run.nit + 1)
            check_the_limit(run, PlayedRun(subject, unlimited))
        if not gave_up_early(run):
            return steps
    raise giving_up(run)


def play_all(subject: Subject, scenarios: Iterable[Scenario]) -> StepCounts:
    """Play every run and count the steps. If one fails, report the plainest run that also does."""
    return count_steps(subject, scenarios, play, lambda *failure: plainest(play, *failure))


def count_steps(
    subject: Subject,
    runs: Iterable[T],
    play: Callable[[Subject, T], StepCounts],
    explained: Callable[[Subject, T, Broken], Broken],
) -> StepCounts:
    judged = total = 0
    for number, run in enumerate(runs):
        if subject.only_run not in (None, number):
            continue
        try:
            steps = play(subject, run)
        except Broken as first:
            fault = first if subject.only_run is not None else explained(subject, run, first)
            fault.run = number
            raise fault from None
        judged, total = judged + steps.judged, total + steps.total
    return StepCounts(judged, total)


def gave_up_early(run: Recording) -> bool:
    """Whether an endless run gave up before the stretch in which it is sure to be judged."""
    scenario, calls = run.scenario, len(run.calls)
    is_early = run.nit < scenario.last_restart and calls <= (scenario.least_calls or np.inf)
    return scenario.endless and is_early and run.result.status not in NAMED_STATUSES


def giving_up(run: Recording) -> Broken:
    what = (
        f"the run gave up after {run.nit} steps, with {run.result.status}, though f was smooth and "
        f"still falling. That happened in {ENDLESS_TRIES} such runs in a row"
    )
    fault = Broken("STOP-4 SAFE-2 LS-1", len(run.calls), what)
    fault.step = run.nit
    return fault


def may_blame_the_limit(run: Recording) -> bool:
    """Whether `check_the_limit` could find a fault. A large or long run is costly to repeat."""
    limit, status = run.scenario.max_eval, run.result.status
    if limit is None or status in {*NAMED_STATUSES} - {"MAX_EVAL"}:
        return False
    is_costly = run.scenario.endless or run.scenario.n > LARGEST_SMALL_N
    return not is_costly or (status == "MAX_EVAL" and not _had_no_room(run))


def check_the_limit(limited: Recording, free: Recording) -> None:
    """Compare with the same run without max_eval, to see if the limit truly forced it to stop."""
    nit, status, limit = limited.nit, limited.result.status, limited.scenario.max_eval or 0
    pairs = zip(limited.calls, free.calls, strict=False)
    if not all(np.array_equal(one.x, other.x, equal_nan=True) for one, other in pairs):
        return  # The runs may rightly differ: a GPU's sums vary, or a port saves its last trial.
    made, needed = len(limited.calls), sum(len(one.calls) for one in free.iterations[: nit + 1])
    if status != "MAX_EVAL" and free.nit > nit:
        what = f"the status is {status}, but the run goes on without max_eval = {limit}"
        raise Broken("STOP-3", made, what)
    at_the_top = len(limited.iterations[-1].calls) == (nit == 0)
    if status == "MAX_EVAL" and needed <= limit and not (at_the_top and _had_no_room(limited)):
        what = f"the status is MAX_EVAL, but the iteration needs no call past max_eval = {limit}"
        raise Broken("STOP-3", made, what)


def _had_no_room(run: Recording) -> bool:
    """The first iteration has an empty memory, and so needs no room for products."""
    needed = ROOM_TO_BEGIN.get(run.scenario.version, 1) if run.nit else 1
    return (run.scenario.max_eval or 0) - len(run.calls) < needed
