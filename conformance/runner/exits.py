"""A port that runs in our process must not be able to end it with code 0, which means PASS."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from threading import Thread

_SECONDS_TO_STOP = 5


@contextmanager
def no_silent_exit() -> Iterator[None]:
    """Make `os._exit(0)` raise SystemExit, which fails the case and lets the run go on."""
    real, ours = os._exit, os.getpid()

    def exit_(status: int) -> None:
        if status % 256 == 0 and os.getpid() == ours:  # a forked worker ends in this way
            raise SystemExit(f"os._exit({status})")
        real(status)

    vars(os)["_exit"] = exit_
    try:
        yield
    finally:
        vars(os)["_exit"] = real


def supervised(command: Callable[[], int]) -> int:
    """The exit code of `command` in a process of its own, or 1 if that process ends before it.

    Native code can end a process in ways that only another process can see, as Fortran's STOP does.
    """
    context = multiprocessing.get_context("spawn")
    codes, sender = context.Pipe(duplex=False)
    child = context.Process(target=_run, args=(command, sender))
    child.start()
    try:
        child.join()
    except KeyboardInterrupt:  # a terminal sends Ctrl-C to the child too
        child.join(_SECONDS_TO_STOP)
        child.kill()
        return 130
    if codes.poll():
        return codes.recv()
    ending = f"the run ended early, with code {child.exitcode}, which counts as a failure"
    print(f"fbfgs-conformance: {ending}", file=sys.stderr)
    return 1


def _run(command: Callable[[], int], sender: Connection) -> None:
    # These undo what multiprocessing has changed, so that a port's workers and debugger work.
    multiprocessing.set_start_method(None, force=True)
    with suppress(OSError):
        sys.stdin = os.fdopen(0, closefd=False)
    Thread(target=_end_with_the_parent, daemon=True).start()
    try:
        sender.send(command())
    except SystemExit as ending:
        sender.send(ending.code or 1)


def _end_with_the_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
