"""The adapter whose methods are requests to a process."""

from collections.abc import Callable
from dataclasses import asdict
from itertools import count
from typing import Any, Self

import numpy as np

from ..adapter import Function, Options, Pairs
from ..oracles.functions import Matrix, Vector
from .conversation import Handlers, T
from .messages import Fault, Fields
from .restarts import Restarts


class Process:
    """Runs `command` in the system's shell. A port's fault is raised as an AssertionError."""

    backends = ("numpy",)

    def __init__(self, command: str) -> None:
        if not command.strip():
            raise ValueError("the port's command is empty")
        try:
            self._port = Restarts(command)
        except Fault as fault:
            raise ValueError(f"cannot start the port `{command}`: {fault}") from None
        self.name, self.dtypes = self._port.current.name, self._port.current.dtypes
        self.extensions = self._port.current.extensions

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._port.current.close()

    def rescale(self, s: Vector, y: Vector) -> tuple[Vector, Vector]:
        return self._ask("rescale", s, {}, lambda r: (r.vector("s", s), r.vector("y", y)), s=s, y=y)

    def memory(self, pairs: Pairs, options: Options) -> tuple[list[Vector], Matrix]:
        like = pairs[0][0]

        def read(result: Fields) -> tuple[list[Vector], Matrix]:
            S = result.vectors("S", like)
            if not S:
                raise Fault("the port's S is empty")
            L = result.vectors("L", np.empty(len(S)))  # float64, as a port may keep L in that
            if len(L) != len(S):
                raise Fault(f"the port's L has {len(L)} rows, but its S has {len(S)} vectors")
            return S, np.array(L)

        return self._ask("memory", like, {}, read, **_state(pairs, options))

    def apply(self, pairs: Pairs, g: Vector, options: Options) -> Vector:
        return self._ask("apply", g, {}, lambda r: r.vector("Hg", g), g=g, **_state(pairs, options))

    def escape(self, fun: Function, x: Vector, pairs: Pairs, options: Options) -> Vector:
        calls, state = _evaluating(fun, x), _state(pairs, options)
        return self._ask("escape", x, calls, lambda r: r.vector("alpha_v", x), x=x, **state)

    def search(self, fun: Function, x: Vector, p: Vector) -> float | None:
        def read(result: Fields) -> float | None:
            failed = "tau" in result.content and result.content["tau"] is None
            return None if failed else result.number("tau")

        return self._ask("search", x, _evaluating(fun, x), read, x=x, p=p)

    def step(self, fun: Function, x: Vector, pairs: Pairs, options: Options) -> Vector:
        calls, state = _evaluating(fun, x), _state(pairs, options)
        return self._ask("step", x, calls, lambda r: r.vector("x", x), x=x, **state)

    def minimize(
        self, fun: Function, x0: Vector, options: Options, callback: Callable[[Vector], None]
    ) -> dict[str, Any]:
        iterates = count()

        def pass_on(call: Fields) -> dict[str, Any]:
            if next(iterates) > options.max_iter:  # the suite keeps them all, so they must end
                raise Fault(f"the port's iterates go on past max_iter, which is {options.max_iter}")
            callback(call.vector("x", x0))
            return {"type": "continue"}

        def read(result: Fields) -> dict[str, Any]:
            return {
                "x": result.vector("x", x0),
                "fun": result.number("fun"),
                "jac": result.vector("jac", x0),
                "status": result.text("status"),
                "nit": result.count("nit"),
                "nfev": result.count("nfev"),
            }

        calls = {**_evaluating(fun, x0), "callback": pass_on}
        return self._ask("minimize", x0, calls, read, x0=x0, options=asdict(options))

    def published(self, fun: Function, x0: Vector, method: str, m: int) -> str:
        calls = _evaluating(fun, x0)
        return self._ask(
            "published", x0, calls, lambda r: r.text("mark"), x0=x0, method=method, m=m
        )

    def _ask(
        self,
        method: str,
        like: Vector,
        calls: Handlers,
        read: Callable[[Fields], T],
        /,
        **params: Any,
    ) -> T:
        dtype = like.dtype.name
        variant = params["options"]["version"] if "options" in params else params.get("method")
        kind = f"{method} in {dtype}" + f" ({variant})" * bool(variant)
        with self._port.conversation(kind) as conversation:
            return conversation.ask(method, dtype, params, calls, read)


def _state(pairs: Pairs, options: Options) -> dict[str, Any]:
    return {"pairs": [{"s": s, "y": y} for s, y in pairs], "options": asdict(options)}


def _evaluating(fun: Function, like: Vector) -> Handlers:
    def evaluate(call: Fields) -> dict[str, Any]:
        f, g = fun(call.vector("x", like))
        return {"type": "value", "f": np.asarray(f, like.dtype), "g": np.asarray(g, like.dtype)}

    return {"fun": evaluate}
