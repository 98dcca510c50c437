"""A running command and its three pipes.

Each pipe has a thread, so the main thread never blocks on one and can always be interrupted.
"""

import os
import signal
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from time import monotonic, sleep
from typing import IO

from ..outcomes import printable
from .launch import launch
from .messages import LONGEST_LINE, Fault, quoted

_SLICE = 0.05  # seconds; outside POSIX, an interruption arrives only between waits
_TAIL_BYTES, _TAIL_LINES = 3000, 30
_MOST_UNREAD = 8  # lines; a port that waits for each answer leaves one at most


class Child:
    def __init__(self, command: str) -> None:
        self._process, self._kill = launch(command)
        self._outgoing: SimpleQueue[bytes] = SimpleQueue()
        self._wanted: SimpleQueue[bool] = SimpleQueue()
        self._incoming: SimpleQueue[bytes] = SimpleQueue()
        self._tail = b""
        self._waiting = False
        self._threads = [
            Thread(target=self._write, args=[self._process.stdin], daemon=True),
            Thread(target=self._read, args=[self._process.stdout], daemon=True),
            Thread(target=self._keep_tail, args=[self._process.stderr], daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def send(self, line: bytes) -> None:
        if self._outgoing.qsize() > _MOST_UNREAD:
            raise Fault("the port keeps writing, and does not read the answers")
        self._outgoing.put(line)

    def receive(self, seconds: float = float("inf")) -> bytes:
        self._waiting, deadline = True, monotonic() + seconds
        self._wanted.put(True)
        while monotonic() < deadline:
            try:
                line = self._incoming.get(timeout=_SLICE)
            except Empty:
                if self._process.poll() is not None:
                    self._kill()  # what it started may be holding its output open
                continue
            self._waiting = False
            if line.endswith(b"\n") or len(line) > LONGEST_LINE:
                return line
            raise Fault(self._ending() + f", in mid-line: {quoted(line)}" * bool(line))
        raise Fault(f"the port wrote no line in {seconds:g} seconds")

    def stderr(self) -> str:
        lines = self._tail.decode(errors="replace").strip().splitlines()[-_TAIL_LINES:]
        return printable("\n".join(lines)) or "(empty)"

    def forget_stderr(self) -> None:
        self._tail = b""

    def settle(self) -> None:
        """Leave a moment for what the port is still saying on standard error."""
        self._exits_within(_SLICE)

    def hint(self) -> str:
        """Once it is killed: what may explain a line that was awaited and never came."""
        if not self._waiting:
            return ""
        if not self._incoming.empty() and (line := self._incoming.get()):
            return "" if line.endswith(b"\n") else f"The port did not end its line {quoted(line)}."
        return "The suite was waiting for a line. Does the port flush its output after each one?"

    def close(self) -> None:
        """End its input, and give it a moment to exit by itself."""
        try:
            self._outgoing.put(b"")
            self._exits_within(2)
        finally:
            self.kill()

    def kill(self) -> None:
        self._kill()
        self._exits_within(5)
        # The pipes close only now, or the port's last words would be a complaint about that.
        self._wanted.put(False)
        self._outgoing.put(b"")
        for thread in self._threads:
            thread.join(1)

    def _exits_within(self, seconds: float) -> bool:
        deadline = monotonic() + seconds
        while self._process.poll() is None and monotonic() < deadline:
            sleep(0.002)
        return self._process.returncode is not None

    def _ending(self) -> str:
        if not self._exits_within(2):
            return "the port closed its standard output"
        code = self._process.returncode
        ending = f"the port exited with code {code}"
        if os.name == "posix":
            with suppress(ValueError):  # as shells do, the keeper adds 128 to a signal's number
                ending += f" ({signal.Signals(code - 128).name})"
        return ending

    def _write(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:  # a port that has gone is noticed by its output
            while line := self._outgoing.get():
                pipe.write(line)
                pipe.flush()

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            while self._wanted.get():  # on demand, so that a flood stays in the pipe
                self._incoming.put(pipe.readline(LONGEST_LINE + 1))

    def _keep_tail(self, pipe: IO[bytes]) -> None:
        with pipe:
            while chunk := os.read(pipe.fileno(), 1 << 16):
                self._tail = (self._tail + chunk)[-_TAIL_BYTES:]
