"""The options that the command and plain pytest share."""

import sys
from argparse import SUPPRESS, ArgumentTypeError
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from math import inf
from pathlib import Path
from typing import Any

from fbfgs_ref import _backends as backends
from fbfgs_ref._cli.arguments import backend_name
from fbfgs_ref._runtime.extras import install_command

DEFAULT_SECONDS = 120  # the time limit of a case
# Bad arguments, unreadable files and missing backends raise these. The exit code is then 2.
REFUSALS = (OSError, ValueError, backends.BackendUnavailable)


def explain(refusal: Exception) -> str:
    return "\n".join([str(refusal), *getattr(refusal, "__notes__", [])])


def require_a_usable_interpreter() -> None:
    if sys.flags.optimize:
        raise ValueError(
            "Python's optimisation turns the checks off: run without -O, and unset PYTHONOPTIMIZE"
        )
    needed = ("pytest", "jsonschema", "psutil", "threadpoolctl")
    if lacking := [name for name in needed if not find_spec(name)]:
        raise ValueError(f"the suite needs {', '.join(lacking)}: {install_command('conformance')}")


@dataclass
class Request:
    """What the user has asked for. There is a field for each option."""

    impl: str | None = None
    exec: str | None = None
    answers: Path | None = None
    backend: list[str] = field(default_factory=list)
    full: bool = False
    seed: int | None = None
    only: list[str] = field(default_factory=list)
    expected_failures: list[Path] = field(default_factory=list)
    time_limit: float | None = None
    report: Path = Path("fbfgs-conformance.json")
    summary: Path | None = None
    note: list[str] = field(default_factory=list)
    retrial: str | None = None  # "all", or the number of one run. Only retrial.py passes it.

    @classmethod
    def of(cls, value_of: Callable[[str], Any]) -> "Request":
        given = {name: value_of(name) for name in cls.__dataclass_fields__}
        return cls(**{name: value for name, value in given.items() if value is not None})

    @property
    def source(self) -> list[str]:
        """The arguments that name the implementation."""
        named = {"--impl": self.impl, "--exec": self.exec, "--answers": self.answers}
        return [str(word) for pair in named.items() if pair[1] is not None for word in pair]

    @property
    def selection(self) -> list[str]:
        """The arguments that choose the cases."""
        chosen = {"--backend": self.backend, "--only": self.only}
        words = [word for flag in chosen for value in chosen[flag] for word in (flag, value)]
        return words + ["--full"] * self.full

    @property
    def inputs(self) -> list[Path]:
        return [path for path in (self.answers, *self.expected_failures) if path]

    def __post_init__(self) -> None:
        if len(self.source) > 2:
            raise ValueError(f"{self.source[2]} is not allowed with {self.source[0]}")
        if self.answers and (self.backend or self.full):
            raise ValueError("--answers takes neither --backend nor --full")
        if self.answers and self.seed is not None:
            raise ValueError("--answers takes no --seed, as the vectors are fixed")
        if self.exec is not None and set(self.backend) - {"numpy"}:
            raise ValueError("--exec takes no --backend but numpy")
        if self.report.resolve() in map(Path.resolve, self.inputs):
            raise ValueError(f"the report would overwrite {self.report}: pass another --report")


def declare(add: Callable[..., object]) -> None:
    """Declare each option by calling `add`, which works like argparse's `add_argument`."""
    each = partial(add, action="append")  # every value is kept
    add("--impl", metavar="MODULE:OBJECT", help="an adapter, or FILE.py:OBJECT (default: ours)")
    add("--exec", metavar="COMMAND", help="a port that runs as a process")
    add("--answers", type=Path, metavar="FILE", help="grade a port's answers to the vectors")
    each("--backend", type=backend_name, metavar="NAME", help=backends.HELP)
    add("--full", action="store_true", help="run the slow cases too")
    add("--seed", type=_seed, metavar="N", help="draw other runs for the referee (default: 0)")
    each("--only", metavar="ID", help="a claim, check or case; * is any")
    each("--expected-failures", type=Path, metavar="FILE", help="such ids, one to a line")
    limit = f"for each case; 0 is none (default: {DEFAULT_SECONDS}, and more for slow cases)"
    add("--time-limit", type=_seconds, metavar="SECONDS", help=limit)
    add("--report", type=Path, metavar="FILE", help=f"(default: {Request.report})")
    add("--summary", type=Path, metavar="FILE", help="write a page of Markdown too")
    each("--note", metavar="TEXT", help="a line to go with the verdict")
    add("--retrial", help=SUPPRESS)


def _seed(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise ArgumentTypeError(f"expected a whole number from 0, got {text!r}")
    return int(text)


def _seconds(text: str) -> float:
    try:
        if 0 <= float(text) < inf:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected a number of seconds, or 0 for no limit, got {text!r}")
