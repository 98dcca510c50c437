"""What became of one case, and how users select cases by name."""

import re
from dataclasses import dataclass, field
from enum import StrEnum
from fnmatch import fnmatchcase
from math import isfinite
from traceback import extract_tb
from typing import Any

from .oracles.margins import Worst
from .oracles.tolerances import Mismatch

NAMED = r"^([A-Z]+-\d+): "  # how a failure's message may begin
DEVICE_ERROR = "a device error"  # the detail of a case that was cut short by one begins with this


class Outcome(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    EXPECTED_FAILURE = "expected failure"
    MISSING = "not implemented"
    LEFT_OUT = "not implemented (optional)"
    UNJUDGED = "unjudged"
    NOT_RUN = "not run"


class Unjudged(Exception):
    """The case ran, and what the port did leaves open whether it is right."""


class Unjudgeable(Unjudged):
    """The case can show nothing, whatever the port answers, so it is not held against the port."""


@dataclass
class CaseResult:
    backend: str
    claim: str
    check: str
    case: str
    requirements: list[str]
    outcome: Outcome = Outcome.NOT_RUN
    detail: str = ""
    error: float | None = None  # of the comparison that failed, or else of the nearest to failing
    tolerance: float | None = None
    seconds: float = 0.0
    steps: int = 0  # of the runs that the referee followed
    steps_judged: int = 0  # those of them whose direction it could judge
    unjudgeable: bool = False  # it is unjudged, and would be so whatever the port answered
    shown_with: list[str] = field(default_factory=list)  # the other cases that its failure rests on
    retrial: str = ""  # what the case did when it was tried again in a fresh process
    is_a_finding: bool = False  # it failed by an answer of the port's, not by a hang or a refusal
    run: int | None = None  # which of the referee's runs failed
    repeated_by: list[str] | None = None  # the arguments that repeat it, if its id is not enough
    # What the port answered, and what it refused and why. See subjects/offers.py.
    answered: list[str] = field(default_factory=list)
    refused: list[tuple[list[str], str]] = field(default_factory=list)
    uses: list[str] = field(default_factory=list)  # the versions and features that it asked for

    @property
    def id(self) -> str:
        return f"{self.backend}/{self.claim}/{self.check}/{self.case}"

    def matches(self, pattern: str) -> bool:
        """`pattern` is an id or its first parts, with or without the backend; * is a wildcard."""
        ids, pattern = (self.id.lower(), self.id.lower().partition("/")[2]), pattern.lower()
        return any(fnmatchcase(f"{one}/", f"{pattern.rstrip('/')}/*") for one in ids)

    def as_json(self) -> dict[str, Any]:
        inner = ("answered", "refused", "shown_with", "is_a_finding", "run", "repeated_by", "uses")
        return {"id": self.id} | {key: one for key, one in vars(self).items() if key not in inner}

    def succeed(self, worst: Worst) -> None:
        self.outcome, self.error, self.tolerance = Outcome.PASSED, worst.error, worst.tolerance

    def leave_unjudged(self, why: Unjudged) -> None:
        self.outcome, self.detail = Outcome.UNJUDGED, printable(str(why))
        self.unjudgeable = isinstance(why, Unjudgeable)

    def fail(self, error: BaseException, detail: str | None = None) -> None:
        self.outcome, self.is_a_finding = Outcome.FAILED, detail is None
        try:
            self.detail = printable(_with_notes(detail or self._account_of(error), error))
        except Exception:  # a port's error may be of a class that cannot even be printed
            self.detail = detail or f"{type(error).__name__}, whose message cannot be read"

    def _account_of(self, error: BaseException) -> str:
        if not isinstance(error, AssertionError):
            place = extract_tb(error.__traceback__)[-1]
            return f"{error!r} at {place.filename}:{place.lineno}"
        cited = list(map(str, getattr(error, "requirements", ()))) or self.requirements
        # A message that begins with a requirement names the one that is broken.
        self.requirements = list(dict.fromkeys([*re.findall(NAMED, str(error)), *cited]))
        self.run = run if isinstance(run := getattr(error, "run", None), int) else None
        if isinstance(error, Mismatch):  # JSON has no NaN and no infinity
            self.error = error.error if isfinite(error.error) else None
            self.tolerance = error.tolerance if isfinite(error.tolerance) else None
        # Plain pytest adds its own account of an assertion, after the check's message.
        return str(error).partition("\nassert ")[0]


def printable(text: str) -> str:
    """A port's text, without what would upset a terminal or could not be encoded."""
    return "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)


def with_causes(error: BaseException) -> list[BaseException]:
    """The error, and those that led to it or that it groups."""
    found = [error]
    for one in found:
        earlier = [one.__cause__ or one.__context__, *getattr(one, "exceptions", [])]
        found += [cause for cause in earlier if cause is not None and cause not in found]
    return found


def _with_notes(detail: str, error: BaseException) -> str:
    notes = dict.fromkeys(n for one in with_causes(error) for n in getattr(one, "__notes__", []))
    # A check that draws its inputs names them in a note that begins with "with".
    examples = (" ".join(note.split()) for note in notes if note.startswith("with"))
    causes = (note for note in notes if re.match(r"[A-Z][\w' ]* matters: ", note))
    said = (note.rstrip() for note in notes if note.startswith("standard error"))
    return "\n".join(["; ".join([detail, *examples]), *causes, *said])
