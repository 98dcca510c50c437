"""A batch that a port keeps in its own process. Each round is one request."""

from typing import Any

import numpy as np

from ..adapter import Options
from ..oracles.functions import Matrix, Vector
from ..outcomes import printable
from .conversation import Conversation
from .messages import Fields, Json


class RemoteBatch:
    def __init__(self, port: Conversation, x0: Matrix, options: Options) -> None:
        self._port, self._like = port, x0
        params = {"x0": x0, "options": vars(options)}
        self._asked = port.ask("batch", x0.dtype.name, params, {}, lambda r: r.rows("ask", x0))

    def ask(self) -> Matrix:
        return self._asked

    def tell(self, f: Vector, g: Matrix) -> None:
        self._port.ask("tell", self._like.dtype.name, {"f": f, "g": g}, {}, self._read)

    def result(self) -> Json:
        return self._result

    def _read(self, reply: Fields) -> None:
        like, count = self._like, len(self._like)

        def are_words(values: Any) -> bool:
            return isinstance(values, list) and list(map(type, values)) == [str] * count

        words = reply.get("status", f"a list of {count} strings", are_words)
        shown = {word: printable(word[:200]) for word in set(words)}
        self._asked = reply.rows("ask", like)
        self._result: Json = {"status": [shown[word] for word in words]}
        self._result |= {name: reply.rows(name, like) for name in ("x", "jac")}
        self._result |= {
            name: reply.vector(name, np.empty(count)) for name in ("fun", "nit", "nfev")
        }
