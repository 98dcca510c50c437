"""Talk to the port, and record what it does."""

from __future__ import annotations

import json
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Function = Callable[[Vector], tuple[float, Vector]]

DEFAULTS = {
    "m": 3,
    "reorder": False,
    "secant_fit": False,
    "gtol": 0.0,
    "max_iter": 12,
    "max_eval": None,
}


@dataclass(frozen=True)
class Run:
    function: Function
    x0: Vector
    options: dict[str, Any]
    dtype: str


@dataclass
class Trace:
    calls: list[Vector] = field(default_factory=list)
    iterates: list[Vector] = field(default_factory=list)
    # These are the numbers of calls before each iterate was announced.
    marks: list[int] = field(default_factory=list)
    result: dict[str, Any] = field(default_factory=dict)


def run(function: Function, x0: Any, version: str, dtype: str = "float64", **options: Any) -> Run:
    return Run(function, np.array(x0, float), {**DEFAULTS, "version": version, **options}, dtype)


def encode(value: float) -> float | str:
    return float(value) if np.isfinite(value) else json.dumps(float(value))


def encode_vector(vector: Vector) -> list[float | str]:
    entries: list[float | str] = vector.tolist()
    return entries if np.isfinite(vector).all() else [encode(entry) for entry in vector]


def decode(values: list[float | str]) -> Vector:
    return np.array([float(value) for value in values])


class Port:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        assert process.stdin
        assert process.stdout
        self.input, self.output = process.stdin, process.stdout
        assert self.receive()["type"] == "hello"

    def send(self, **message: Any) -> None:
        self.input.write(json.dumps(message) + "\n")
        self.input.flush()

    def receive(self) -> Any:
        return json.loads(self.output.readline())

    def request(self, method: str, dtype: str, **params: Any) -> Any:
        """Give the result of a method that calls no function."""
        self.send(type="request", id=1, method=method, dtype=dtype, params=params)
        return self.receive()["result"]

    def minimize(self, case: Run) -> Trace:
        params = {"x0": case.x0.astype(case.dtype).tolist(), "options": case.options}
        self.send(type="request", id=1, method="minimize", dtype=case.dtype, params=params)
        trace = Trace()
        while (message := self.receive())["type"] in ("fun", "callback"):
            x = decode(message["x"])
            if message["type"] == "callback":
                trace.iterates.append(x)
                trace.marks.append(len(trace.calls))
                self.send(type="continue")
            else:
                trace.calls.append(x)
                f, g = case.function(x)
                self.send(type="value", f=encode(f), g=encode_vector(g))
        trace.result = message["result"]
        return trace


@contextmanager
def started(*command: str) -> Iterator[Port]:
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
        yield Port(process)
