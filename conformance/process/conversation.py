"""The protocol's turns with one run of the port, from its greeting to its end."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

from .child import Child
from .messages import VERSION, Fault, Fields, decode, encode

GREETING_SECONDS = 60.0
_REPLIES = ("result", "unsupported", "error")

T = TypeVar("T")
Handlers: TypeAlias = Mapping[str, Callable[[Fields], dict[str, Any]]]  # the answer to each type


class Conversation:
    def __init__(self, command: str) -> None:
        try:
            self._child = Child(command)
        except OSError as error:
            raise Fault(f"the command could not be run: {error}") from error
        self._id, self.alive = 0, True
        with self._killed_on_failure("at the greeting"):
            hello = decode(self._child.receive(GREETING_SECONDS))
            if hello.name != "hello":
                raise Fault(f"the port's first message has the type {hello.name[:40]!r}, not hello")
            if (version := hello.count("protocol")) != VERSION:
                raise Fault(f"the port speaks protocol {version}, and the suite speaks {VERSION}")
            self.name = hello.text("name")
            what = 'a list of "float64", "float32" or both'
            self.dtypes = tuple(hello.get("dtypes", what, _are_dtypes))
            listed = hello.content.get("extensions")
            self.extensions = tuple(map(str, listed)) if isinstance(listed, list) else ()

    def ask(
        self, method: str, dtype: str, params: dict, calls: Handlers, read: Callable[[Fields], T]
    ) -> T:
        """The result of one request, as `read` takes it from the reply."""
        with self._killed_on_failure(f"in {method}"):
            reply = self._exchange(method, dtype, params, calls)
            if reply.name == "result":
                result = read(reply.object("result"))
            else:
                message = reply.text("message")
        self.ping(f"after the reply to {method}")
        try:
            if reply.name == "unsupported":
                raise NotImplementedError(message)
            if reply.name == "error":
                self._child.settle()
                stderr = self._child.stderr()
                raise Fault(f"in {method}, the port reported: {message}\nstandard error: {stderr}")
            return result
        finally:
            self._child.forget_stderr()

    def ping(self, when: str) -> None:
        """Whatever precedes the reply to this is left over, and is blamed on what came before."""
        with self._killed_on_failure(f"at the ping {when}"):
            self._exchange("ping", self.dtypes[0], {}, {})

    def close(self) -> None:
        self.alive = False
        self._child.close()

    def _exchange(self, method: str, dtype: str, params: dict, calls: Handlers) -> Fields:
        self._id += 1
        request = {"id": self._id, "method": method, "dtype": dtype, "params": params}
        self._child.send(encode({"type": "request"} | request))
        while True:
            message = decode(self._child.receive())
            if message.name not in (*_REPLIES, "fun", "callback"):
                raise Fault(
                    f"the port wrote a message of the unexpected type {message.name[:40]!r}"
                )
            if (given := message.count("id")) != self._id:
                what = "a second reply" if message.name in _REPLIES else "a late call"
                what = what if 0 < given < self._id else "a wrong id"
                raise Fault(f"the port wrote {what}: its id is {given}, and {self._id} is open")
            if message.name in _REPLIES:
                return message
            if message.name not in calls:
                raise Fault(f"the port called {message.name}, which {method} may not call")
            self._child.send(encode(calls[message.name](message)))

    @contextmanager
    def _killed_on_failure(self, when: str) -> Iterator[None]:
        try:
            try:
                yield
            except Fault:
                self._child.settle()
                raise
        except BaseException as error:
            self.alive = False
            self._child.kill()
            shown = f"standard error: {self._child.stderr()}\n{self._child.hint()}".rstrip()
            if isinstance(error, Fault):
                raise Fault(f"{when}, {error}\n{shown}") from None
            error.add_note(shown)
            raise


def _are_dtypes(value: Any) -> bool:
    return (
        isinstance(value, list) and bool(value) and all(v in ("float64", "float32") for v in value)
    )
