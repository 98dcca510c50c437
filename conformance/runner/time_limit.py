"""Ending a case that would never end by itself."""

import faulthandler
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType, FunctionType
from typing import Any

from ..process import Process

_LONGEST = 1_000_000  # seconds; timers overflow on some systems not far above this
_AGAIN = 2  # seconds between interruptions, which lets a port clean up after the first


class TimeLimit(BaseException):
    """It is not an Exception, so that a port does not catch it and try again."""


class Clock:
    """The limit of one case.

    When time is up, the main thread is interrupted until the case ends. Native code may not
    notice. Then `last_words` is called from another thread, and the process ends. If that thread
    cannot get the GIL, faulthandler prints the stack to the descriptor `stderr` and ends it.

    pytest-timeout cannot do this job: it interrupts only once, and on Windows it ends the process.
    """

    def __init__(
        self, case: str, seconds: float, last_words: Callable[[], None], stderr: int
    ) -> None:
        self.case, self.seconds = case, min(seconds, _LONGEST)
        self.expired = False
        self._last_words, self._stderr = last_words, stderr
        self._grace = max(2 * _AGAIN, self.seconds / 4)
        self._running = self._control_c = False
        self._done = threading.Event()

    def run(self, function: Callable[[], object]) -> BaseException | None:
        """Return what `function` raised. Only the user's Ctrl-C gets through."""
        name = f"{self.case}, which ran past its time limit of {self.seconds:g} s"
        # A frame with this name is the only way to have faulthandler say which case it was.
        call = FunctionType(_call.__code__.replace(co_name=name), {})
        raised = None
        with self._handling_signals(), self._watchdog():
            try:
                self._running = True
                call(function)
                self._running = False
            except BaseException as error:
                self._running, raised = False, error
        if self._control_c:
            raise KeyboardInterrupt
        return raised

    def guard(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The function, made to raise TimeLimit once time is up."""

        def guarded(*args: Any, **keywords: Any) -> Any:
            try:
                if not self.expired:
                    return function(*args, **keywords)
            except Exception:
                if not self.expired:  # if it has, a port has turned the limit into another error
                    raise
            raise TimeLimit

        return guarded

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self._control_c |= not self.expired
        if self._running:
            raise KeyboardInterrupt if self._control_c else TimeLimit

    @contextmanager
    def _handling_signals(self) -> Iterator[None]:
        """SIGINT is the one signal that wakes a sleeping thread on every system."""
        self._can_interrupt = threading.current_thread() is threading.main_thread()
        if not self._can_interrupt:
            yield
            return
        before = signal.signal(signal.SIGINT, self._on_signal)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.SIG_DFL if before is None else before)

    @contextmanager
    def _watchdog(self) -> Iterator[None]:
        if not self.seconds:
            yield
            return
        thread = threading.Thread(target=self._watch, daemon=True)
        thread.start()
        last_resort = self.seconds + self._grace + 2 * _AGAIN
        faulthandler.dump_traceback_later(last_resort, exit=True, file=self._stderr)
        try:
            yield
        finally:
            self._done.set()
            thread.join()
            faulthandler.cancel_dump_traceback_later()

    def _watch(self) -> None:
        if self._done.wait(self.seconds):
            return
        self.expired = True
        for _ in range(int(self._grace / _AGAIN)):
            if self._can_interrupt:
                _interrupt_main_thread()
            if self._done.wait(_AGAIN):
                return
        try:
            self._last_words()
        finally:
            os._exit(1)


class TimedAdapter:
    """A port's adapter as the checks see it: its calls are counted, and refused once time is up."""

    clock: Clock  # the clock of the case under way

    def __init__(self, adapter: object) -> None:
        self._adapter, self.calls = adapter, 0
        # Some checks are skipped where this is false, so the adapter is not asked for it.
        self.shares_memory = not isinstance(adapter, Process)

    def __getattr__(self, name: str) -> Any:
        """Each attribute is read only once, so the adapter cannot take back what it declared."""
        found = getattr(self._adapter, name)

        def method(*args: Any) -> Any:
            self.calls += 1
            # A compiled port may call `fun` from a thread of its own, which no signal reaches.
            guard = self.clock.guard
            return guard(found)(*(guard(one) if callable(one) else one for one in args))

        return vars(self).setdefault(name, method if callable(found) else found)


def _call(function: Callable[[], object]) -> None:
    function()


def _interrupt_main_thread() -> None:
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:  # a blocking call returns only in the thread that gets the signal
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
