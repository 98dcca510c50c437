"""Running one case within its time limit, and telling what became of it."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import perf_counter

from fbfgs_ref import _backends as backends
from fbfgs_ref._backends import health

from ..oracles import margins
from ..outcomes import DEVICE_ERROR, CaseResult, Outcome, Unjudgeable, Unjudged, with_causes
from ..subjects.errors import is_written_by_the_port
from ..subjects.offers import NotOffered
from .grading import Grading
from .options import DEFAULT_SECONDS
from .time_limit import Clock, TimeLimit

SLOW_FACTOR = 10  # on eager JAX, a right port can need several minutes for a case of --full
# A port that hangs everywhere must not take hours. After two time-outs, each case gets only a short
# time, and counts as not run if it needs more. After twenty, the remaining cases are not run.
TIME_OUTS_IN_FULL, SHORT_SECONDS, TIME_OUTS_IN_ALL = 2, 10, 20


class Judge:
    def __init__(self, grading: Grading, show_report: Callable[[], None]) -> None:
        """`show_report` is called if a case cannot be interrupted, just before the process ends."""
        self.grading, self.show_report = grading, show_report
        self.time_outs = 0
        self.broken: dict[str, str] = {}  # what is wrong with each backend that has stopped working
        self._stderr = os.dup(2)  # pytest is about to capture the real one

    def close(self) -> None:
        os.close(self._stderr)

    def run(self, result: CaseResult, check: Callable[[], object]) -> None:
        if self.time_outs >= TIME_OUTS_IN_ALL:
            result.detail = f"{self.time_outs} earlier cases timed out"
            return
        if result.backend in self.broken:
            result.detail = self.broken[result.backend]
            return
        limit = self._limit(result)
        seconds = limit if self.time_outs < TIME_OUTS_IN_FULL else min(limit, SHORT_SECONDS)
        clock = Clock(result.id, seconds, partial(self._give_up, result, seconds), self._stderr)
        adapter, start = self.grading.adapter, perf_counter()
        adapter.clock, adapter.calls = clock, 0
        with margins.watching() as worst:
            error = clock.run(check)
        result.seconds = round(perf_counter() - start, 3)
        self.grading.replies.move_to(result)

        # A hang that was expected takes no time from the other cases.
        self.time_outs += clock.expired and not self.grading.expects_to_fail(result)
        if clock.expired and seconds < limit:
            result.detail = f"stopped after {seconds:g} s, as earlier cases timed out"
            return
        if not clock.expired and (fault := self._device_error(result.backend, error)):
            result.detail = fault
            return
        self.grading.waiting.remove(result.id)
        if clock.expired:
            result.fail(error or TimeLimit(), _too_long(seconds))
        elif isinstance(error, NotOffered):
            result.outcome = Outcome.LEFT_OUT if error.optional else Outcome.MISSING
            result.detail = str(error)
        elif error is not None and not isinstance(error, Unjudged):
            result.fail(error)
        elif not adapter.calls:  # the port was never called, so it cannot be the cause
            result.leave_unjudged(Unjudgeable(error or "the case never called the adapter"))
        elif error is not None:
            result.leave_unjudged(error)
        else:
            result.succeed(worst)
        self.grading.settle([result])

    def _device_error(self, name: str, error: BaseException | None) -> str | None:
        """A failure is the device's if its library says so, or if the device no longer works."""
        if error is None or isinstance(error, NotOffered | Unjudged) or self.grading.request.exec:
            return None
        backend = backends.load(name)
        if fault := health.examine(backend):
            self.broken[name] = f"{DEVICE_ERROR}, which ended its run: {fault}"
            return self.broken[name]
        if backend.hardware == "CPU":
            return None
        with suppress(Exception):  # the port's error may have no readable message
            for cause in with_causes(error):
                if not is_written_by_the_port(cause) and (fault := health.known_fault(cause)):
                    return f"{DEVICE_ERROR} {health.whereabouts(backend)}: {fault}"
        return None

    def _limit(self, result: CaseResult) -> float:
        # A limit that the user chose for a port's short cases must not fail its lengthy ones.
        given, is_long = self.grading.request.time_limit, result.id in self.grading.lengthy
        is_long |= given is None and result.id in self.grading.slow
        return (DEFAULT_SECONDS if given is None else given) * (SLOW_FACTOR if is_long else 1)

    def _give_up(self, result: CaseResult, seconds: float) -> None:
        result.fail(TimeLimit(), f"{_too_long(seconds)}, and could not be interrupted")
        os.write(self._stderr, f"\n{result.id}: {result.detail}\n".encode())
        self.grading.waiting.discard(result.id)
        self.show_report()


def _too_long(seconds: float) -> str:
    return f"the case ran past its time limit of {seconds:g} s (--time-limit)"
