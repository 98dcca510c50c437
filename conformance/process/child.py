"""A running command and its three pipes.

Each pipe has a thread, so the main thread never blocks on one and can always be interrupted.
"""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from subprocess import PIPE, Popen
from threading import Thread
from time import monotonic, sleep
from typing import IO

from ..outcomes import printable
from .messages import LONGEST_LINE, Fault, quoted

_KEEPER = Path(__file__).with_name("keeper.py")
_MOMENT = 0.05  # Seconds. Waits are short because Windows delivers interruptions only between them.
_TAIL_BYTES, _TAIL_LINES = 3000, 30
_MOST_UNREAD = 8  # A port that waits for each answer leaves at most one line unread.


class Child:
    def __init__(self, command: str) -> None:
        keeper = [sys.executable, "-P", str(_KEEPER), str(os.getpid()), command]
        # In a session of its own, the keeper survives a signal to our process group.
        self._process = Popen(keeper, stdin=PIPE, stdout=PIPE, stderr=PIPE, start_new_session=True)
        self._outgoing: SimpleQueue[bytes] = SimpleQueue()
        self._wanted: SimpleQueue[bool] = SimpleQueue()
        self._incoming: SimpleQueue[bytes] = SimpleQueue()
        self.stderr_tail = b""
        self.alive, self._waiting = True, False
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
            with suppress(Empty):
                line = self._incoming.get(timeout=_MOMENT)
                self._waiting = False
                if line.endswith(b"\n") or len(line) > LONGEST_LINE:
                    return line
                raise Fault(self._ending() + f", in mid-line: {quoted(line)}" * bool(line))
        raise Fault(f"the port wrote no line in {seconds:g} seconds")

    def stderr(self) -> str:
        """The end of the port's standard error, after a moment in which it can finish writing."""
        self._exits_within(_MOMENT)
        lines = self.stderr_tail.decode(errors="replace").strip().splitlines()[-_TAIL_LINES:]
        return "standard error: " + (printable("\n".join(lines)) or "(empty)")

    @contextmanager
    def killed_on_failure(self, when: str) -> Iterator[None]:
        """On any exception, kill the port and add its standard error to the exception."""
        try:
            yield
        except BaseException as error:
            self.kill(after=_MOMENT if isinstance(error, Fault) else 0)
            shown = f"{self.stderr()}\n{self._hint()}".rstrip()
            if isinstance(error, Fault):
                raise Fault(f"{when}, {error}\n{shown}") from None
            error.add_note(shown)
            raise

    def close(self) -> None:
        """End the port's input, and give it time to exit by itself before it is killed."""
        self._outgoing.put(b"")
        self.kill(after=2)

    def kill(self, after: float) -> None:
        self.alive = False
        try:
            self._exits_within(after)
        finally:
            self._process.terminate()
            self._exits_within(5)
            # Had the pipes closed sooner, the port's last words would be a complaint about that.
            self._wanted.put(False)
            self._outgoing.put(b"")
            for thread in self._threads:
                thread.join(1)

    def _hint(self) -> str:
        """What may explain a line that the suite was still waiting for when it killed the port."""
        if not self._waiting:
            return ""
        if not self._incoming.empty() and (line := self._incoming.get()):
            return "" if line.endswith(b"\n") else f"The port did not end its line {quoted(line)}."
        return "The suite was waiting for a line. Does the port flush its output after each one?"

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
            with suppress(ValueError):  # As shells do, the keeper adds 128 to a signal's number.
                ending += f" ({signal.Signals(code - 128).name})"
        return ending

    def _write(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:  # If the port has gone, `receive` reports it.
            while line := self._outgoing.get():
                pipe.write(line)
                pipe.flush()

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            while self._wanted.get():  # Reading only on demand leaves a flood in the pipe.
                self._incoming.put(pipe.readline(LONGEST_LINE + 1))

    def _keep_tail(self, pipe: IO[bytes]) -> None:
        with pipe:
            while chunk := os.read(pipe.fileno(), 1 << 16):
                self.stderr_tail = (self.stderr_tail + chunk)[-_TAIL_BYTES:]
