"""Lines of JSON, written with exact floats and read strictly.

The checks repeat protocol.schema.json, as a validator is too slow to run on every call of `fun`.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

import numpy as np

from ..oracles.functions import Vector
from ..outcomes import printable

Json: TypeAlias = dict[str, Any]
VERSION = 1
LONGEST_LINE = 16_000_000
_WORDS = {"NaN": np.nan, "Infinity": np.inf, "-Infinity": -np.inf, "-0": -0.0}
_NOT_FINITE = 'write the strings "NaN", "Infinity" and "-Infinity"'


class Fault(AssertionError):
    """The port broke the protocol, or reported an error."""


def encode(message: Json) -> bytes:
    text = json.dumps(message, separators=(",", ":"), allow_nan=False, default=_listed)
    return text.encode() + b"\n"


def _listed(array: Any) -> Any:
    if np.isfinite(array).all():
        return array.tolist()
    listed = array.astype(object)
    listed[np.isnan(array)] = "NaN"
    listed[array == np.inf], listed[array == -np.inf] = "Infinity", "-Infinity"
    return listed.tolist()


def decode(line: bytes) -> "Fields":
    if len(line) > LONGEST_LINE:
        raise Fault(f"the port wrote a line of over {LONGEST_LINE:,} bytes: {quoted(line)}")
    try:
        # With every number a float, 3 and 3.0 are alike, and -0 keeps its sign.
        found = json.loads(line.decode("utf-8-sig"), parse_int=float, parse_constant=_refuse)
    except UnicodeDecodeError:
        raise Fault(f"the port wrote a line that is not UTF-8: {quoted(line)}") from None
    except (ValueError, RecursionError) as error:
        if line.lstrip().startswith(b'{"'):
            raise Fault(f"the port wrote malformed JSON ({error}): {quoted(line)}") from None
        found = None
    if not isinstance(found, dict):
        raise Fault(f"the port wrote stray output, which belongs on standard error: {quoted(line)}")
    if not isinstance(found.get("type"), str):
        raise Fault(f'the port wrote stray output, or a message with no "type": {quoted(line)}')
    return Fields(found, found["type"])


def _refuse(word: str) -> NoReturn:
    raise ValueError(f"a bare {word} is not JSON: {_NOT_FINITE}")


def quoted(line: bytes) -> str:
    return repr(line[:120].decode(errors="replace").rstrip("\r\n")) + "…" * (len(line) > 120)


@dataclass(frozen=True)
class Fields:
    """An object from the port, whose fields are checked as they are read."""

    content: Json
    name: str

    def get(self, key: str, what: str = "", fits: Callable[[Any], bool] = lambda v: True) -> Any:
        if key not in self.content:
            raise Fault(f'the port\'s {self.name} message has no "{key}"')
        if not fits(self.content[key]):
            self._reject(key, self.content[key], what)
        return self.content[key]

    def object(self, key: str) -> "Fields":
        return Fields(self.get(key, "an object", lambda v: isinstance(v, dict)), self.name)

    def text(self, key: str) -> str:
        return printable(self.get(key, "a string", lambda v: isinstance(v, str))[:2000])

    def count(self, key: str) -> int:
        value = self.get(key)
        if not (isinstance(value, float) and value.is_integer() and value >= 0):
            self._reject(key, value, "a whole number")
        return int(value)

    def number(self, key: str) -> float:
        return self._number(key, self.get(key))

    def vector(self, key: str, like: Vector) -> Vector:
        return self._vector(key, self.get(key), like)

    def vectors(self, key: str, like: Vector) -> list[Vector]:
        rows = self.get(key, "a list", lambda v: isinstance(v, list))
        return [self._vector(f"{key}[{i}]", row, like) for i, row in enumerate(rows)]

    def rows(self, key: str, like: Vector) -> Vector:
        """A matrix of the shape and the dtype of `like`."""
        if len(rows := self.vectors(key, like[0])) != len(like):
            what = f"{key} has {len(rows)} rows, not {len(like)}"
            raise Fault(f"in the port's {self.name} message, {what}")
        return np.array(rows)

    def _number(self, where: str, value: Any) -> float:
        if isinstance(value, str) and value in _WORDS:
            return _WORDS[value]
        if not isinstance(value, float):
            self._reject(where, value, f"a number (where it is not finite, {_NOT_FINITE})")
        return value

    def _vector(self, where: str, values: Any, like: Vector) -> Vector:
        if not isinstance(values, list):
            self._reject(where, values, "a list")
        if (types := set(map(type, values))) == {float, str}:  # the quick way, for long vectors
            values = list(map(_WORDS.get, values, values))
        if types != {float} and set(map(type, values)) != {float}:
            values = [self._number(f"{where}[{i}]", value) for i, value in enumerate(values)]
        if len(values) != len(like):
            what = f"{where} has length {len(values)}, not {len(like)}"
            raise Fault(f"in the port's {self.name} message, {what}")
        with np.errstate(over="ignore", under="ignore"):
            return np.array(values, like.dtype)

    def _reject(self, where: str, value: Any, what: str) -> NoReturn:
        shown = json.dumps(value)
        shown = shown[:60] + "…" * (len(shown) > 60)
        raise Fault(f"in the port's {self.name} message, {where} is {shown}, not {what}")
