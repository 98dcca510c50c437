"""Ending a case that would never end by itself."""

import faulthandler
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType, FunctionType

DEFAULT_SECONDS = 120
_LONGEST = 1_000_000  # seconds; timers overflow on some systems not far above this
_AGAIN = 2  # seconds between interruptions, which lets a port clean up after the first


class TimeLimit(BaseException):
    """No Exception, so that neither a port nor Hypothesis catches it and tries again."""


class Clock:
    """The limit of one case.

    When time is up, the main thread is interrupted until the case ends. Native code may not
    notice, and then `last_words` is called from another thread and the process ends. If that
    thread cannot get the GIL, faulthandler prints the stack to the descriptor `stderr` and ends it.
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

    def check(self) -> None:
        if self.expired:
            raise TimeLimit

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


def _call(function: Callable[[], object]) -> None:
    function()


def _interrupt_main_thread() -> None:
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:  # a blocking call returns only in the thread that gets the signal
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
