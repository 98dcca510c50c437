"""The turns of the protocol: the greeting, each request, and a restart after a fault."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

from .child import Child
from .messages import VERSION, Fault, Fields, Json, decode, encode

GREETING_SECONDS = 60.0
MOST_FAILED_STARTS = 3  # in a row
MOST_FAULTS = 12  # on one kind of request, if the port has never survived that kind
_REPLIES = ("result", "unsupported", "error")

T = TypeVar("T")
Handlers: TypeAlias = Mapping[str, Callable[[Fields], Json]]  # how to answer each type of call


class Conversation:
    def __init__(self, command: str) -> None:
        self._command = command
        self._failed_starts: list[str] = []
        self._faults: dict[str, list[str]] = defaultdict(list)
        self._survived: set[str] = set()
        self._patience = float("inf")  # the seconds to wait for a line
        self._start()

    def ask(
        self, method: str, dtype: str, params: Json, calls: Handlers, read: Callable[[Fields], T]
    ) -> T:
        """Make one request, restarting the port if need be, and take its result with `read`."""
        variant = params["options"]["version"] if "options" in params else params.get("method")
        kind = f"{method} in {dtype}" + f" ({variant})" * bool(variant)
        if kind not in self._survived and len(self._faults[kind]) >= MOST_FAULTS:
            raise _not_tried(f"all {MOST_FAULTS} requests for {kind} failed", self._faults[kind])
        if not self.child.alive:
            self._restart()
        try:
            with self.child.killed_on_failure(f"in {method}"):
                reply = self._exchange(method, dtype, params, calls)
                if reply.name == "result":
                    result = read(reply.object("result"))
                else:
                    message = reply.text("message")
            self._ping(f"after the reply to {method}")
        except BaseException as error:
            self._faults[kind].append(_described(error))
            raise
        self._survived.add(kind)
        stderr = self.child.stderr() if reply.name == "error" else ""
        self.child.stderr_tail = b""
        if reply.name == "unsupported":
            raise NotImplementedError(message)
        if reply.name == "error":
            raise Fault(f"in {method}, the port reported: {message}\n{stderr}")
        return result

    @contextmanager
    def impatient(self) -> Iterator[None]:
        """Wait for each line only as long as for the greeting."""
        self._patience = GREETING_SECONDS
        try:
            yield
        finally:
            self._patience = float("inf")

    def _start(self) -> None:
        try:
            child = Child(self._command)
        except OSError as error:
            raise Fault(f"the command could not be run: {error}") from error
        with child.killed_on_failure("at the greeting"):
            hello = decode(child.receive(GREETING_SECONDS))
            if hello.name != "hello":
                raise Fault(f"the port's first message has the type {hello.name[:40]!r}, not hello")
            if (version := hello.count("protocol")) != VERSION:
                raise Fault(f"the port speaks protocol {version}, and the suite speaks {VERSION}")
            self.name = hello.text("name")
            what = 'a list of "float64", "float32" or both'
            self.dtypes = tuple(hello.get("dtypes", what, _are_dtypes))
            self.declared = _declarations(hello)
            self.child, self._id = child, 0

    def _restart(self) -> None:
        self.child.close()  # An interruption may have cut its killing short.
        if len(self._failed_starts) >= MOST_FAILED_STARTS:
            raise _not_tried(f"{MOST_FAILED_STARTS} restarts in a row failed", self._failed_starts)
        try:
            self._start()
            self._ping("after a restart")  # This catches a port that fails whatever it is asked.
        except BaseException as error:
            self._failed_starts.append(_described(error))
            raise
        self._failed_starts.clear()

    def _ping(self, when: str) -> None:
        """Flush out any stray output now, so that it is not blamed on the next request."""
        with self.child.killed_on_failure(f"at the ping {when}"):
            self._exchange("ping", self.dtypes[0], {}, {})

    def _exchange(self, method: str, dtype: str, params: Json, calls: Handlers) -> Fields:
        self._id += 1
        request = {"id": self._id, "method": method, "dtype": dtype, "params": params}
        self.child.send(encode({"type": "request"} | request))
        while True:
            message = decode(self.child.receive(self._patience))
            if (name := message.name) not in (*_REPLIES, "fun", "callback"):
                raise Fault(f"the port wrote a message of the unexpected type {name[:40]!r}")
            if (given := message.count("id")) != self._id:
                what = "a second reply" if name in _REPLIES else "a late call"
                what = what if 0 < given < self._id else "a wrong id"
                raise Fault(f"the port wrote {what}: its id is {given}, and {self._id} is open")
            if name in _REPLIES:
                return message
            if name not in calls:
                raise Fault(f"the port called {name}, which {method} may not call")
            self.child.send(encode(calls[name](message)))


def _declarations(hello: Fields) -> Json:
    """The adapter's attributes, from the fields of `hello` that may be left out."""
    listed = hello.content.get("extensions")
    declared: Json = {"extensions": tuple(map(str, listed)) if isinstance(listed, list) else ()}
    if hello.content.get("stages") is not None:
        declared["stages"] = hello.get("stages", "true or false", lambda v: isinstance(v, bool))
    sizes = (name for name in ("largest_n", "largest_batch") if hello.content.get(name) is not None)
    return declared | {name: hello.count(name) for name in sizes}


def _are_dtypes(value: Any) -> bool:
    return isinstance(value, list) and {*map(str, value)} <= {"float64", "float32"} and bool(value)


def _not_tried(why: str, failures: list[str]) -> Fault:
    return Fault(f"not tried, as {why}. The last time: {failures[-1]}")


def _described(error: BaseException) -> str:
    notes = (note for note in getattr(error, "__notes__", []) if note.startswith("standard error"))
    return "\n".join([str(error) or type(error).__name__, *notes])
