"""The adapter for a port that runs as a process, and speaks the protocol of docs/exec.md."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from itertools import count
from typing import Any

import numpy as np

from ..adapter import Options
from ..oracles.functions import Matrix, Objective, Vector, VectorPairs
from .batch import RemoteBatch
from .conversation import Conversation, Handlers, T
from .messages import Fault, Fields, Json

MOST_CALLS_AT_X0 = 10  # One is enough, but a port may evaluate a point again.


class Process(AbstractContextManager["Process"]):
    """Runs `command` in the system's shell. A port's fault is raised as an AssertionError."""

    backends = ("numpy",)
    extensions: tuple[str, ...]

    def __init__(self, command: str) -> None:
        if not command.strip():
            raise ValueError("the port's command is empty")
        try:
            self._port = Conversation(command)
        except Fault as fault:
            raise ValueError(f"cannot start the port `{command}`: {fault}") from None
        self.name, self.dtypes = self._port.name, self._port.dtypes
        vars(self).update(self._port.declared)
        if "batch" not in self.extensions:
            vars(self)["batch"] = None
        elif self._lacks_minimize():
            vars(self)["minimize"] = None

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._port.child.close()

    def rescale(self, s: Vector, y: Vector) -> tuple[Vector, Vector]:
        return self._ask("rescale", s, {}, lambda r: (r.vector("s", s), r.vector("y", y)), s=s, y=y)

    def memory(self, pairs: VectorPairs, options: Options) -> tuple[list[Vector], Matrix]:
        like = pairs[0][0]

        def read(result: Fields) -> tuple[list[Vector], Matrix]:
            S = result.vectors("S", like)
            if not S:
                raise Fault("the port's S is empty")
            L = result.vectors("L", np.empty(len(S)))  # A port may keep L in float64.
            if len(L) != len(S):
                raise Fault(f"the port's L has {len(L)} rows, but its S has {len(S)} vectors")
            return S, np.array(L)

        return self._ask("memory", like, {}, read, **_state(pairs, options))

    def apply(self, pairs: VectorPairs, g: Vector, options: Options) -> Vector:
        return self._ask("apply", g, {}, lambda r: r.vector("Hg", g), g=g, **_state(pairs, options))

    def escape(self, fun: Objective, x: Vector, pairs: VectorPairs, options: Options) -> Vector:
        calls, state = _evaluating(fun, x), _state(pairs, options)
        return self._ask("escape", x, calls, lambda r: r.vector("alpha_v", x), x=x, **state)

    def search(self, fun: Objective, x: Vector, p: Vector) -> float | None:
        def read(result: Fields) -> float | None:
            failed = "tau" in result.content and result.content["tau"] is None
            return None if failed else result.number("tau")

        return self._ask("search", x, _evaluating(fun, x), read, x=x, p=p)

    def step(self, fun: Objective, x: Vector, pairs: VectorPairs, options: Options) -> Vector:
        calls, state = _evaluating(fun, x), _state(pairs, options)
        return self._ask("step", x, calls, lambda r: r.vector("x", x), x=x, **state)

    def minimize(
        self, fun: Objective, x0: Vector, options: Options, callback: Callable[[Vector], None]
    ) -> Json:
        iterates = count()

        def pass_on(call: Fields) -> Json:
            if next(iterates) > options.max_iter:  # The suite keeps them all, so they must end.
                raise Fault(f"the port's iterates go on past max_iter, which is {options.max_iter}")
            callback(call.vector("x", x0))
            return {"type": "continue"}

        def read(result: Fields) -> Json:
            return {
                "x": result.vector("x", x0),
                "fun": result.number("fun"),
                "jac": result.vector("jac", x0),
                "status": result.text("status"),
                "nit": result.count("nit"),
                "nfev": result.count("nfev"),
            }

        calls = {**_evaluating(fun, x0), "callback": pass_on}
        return self._ask("minimize", x0, calls, read, x0=x0, options=vars(options))

    def batch(self, x0: Matrix, options: Options) -> "RemoteBatch":
        return RemoteBatch(self._port, x0, options)

    def published(self, fun: Objective, x0: Vector, method: str, m: int) -> str:
        calls = _evaluating(fun, x0)
        params = {"x0": x0, "method": method, "m": m}
        return self._port.ask("published", x0.dtype.name, params, calls, lambda r: r.text("mark"))

    def _lacks_minimize(self) -> bool:
        """Whether the port refuses the simplest run in both of the required versions."""

        def is_refused(version: str) -> bool:
            x0, calls = np.zeros(1, self.dtypes[0]), count()

            def fun(x: Vector) -> tuple[float, Vector]:
                if next(calls) > MOST_CALLS_AT_X0:
                    raise Fault("the port keeps calling the function")
                return 0.0, x

            try:
                with suppress(Fault):  # the cases will meet it again, and report it
                    self.minimize(fun, x0, Options(version, max_iter=0), lambda x: None)
            except NotImplementedError:
                return True
            return False

        # No case is under way yet, so there is no time limit to end a hang.
        with self._port.impatient():
            return is_refused("A") and is_refused("B")

    def _ask(
        self, method: str, like: Vector, calls: Handlers, read: Callable[[Fields], T], **params: Any
    ) -> T:
        return self._port.ask(method, like.dtype.name, params, calls, read)


def _state(pairs: VectorPairs, options: Options) -> Json:
    return {"pairs": [{"s": s, "y": y} for s, y in pairs], "options": vars(options)}


def _evaluating(fun: Objective, like: Vector) -> Handlers:
    def evaluate(call: Fields) -> Json:
        f, g = fun(call.vector("x", like))
        return {"type": "value", "f": np.asarray(f, like.dtype), "g": np.asarray(g, like.dtype)}

    return {"fun": evaluate}
