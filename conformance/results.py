"""What became of one case, and how users select cases by name."""

from dataclasses import dataclass
from enum import StrEnum
from fnmatch import fnmatchcase
from math import isfinite
from pathlib import Path
from traceback import extract_tb

from .files import read_text
from .tolerances import Mismatch


class Outcome(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    EXPECTED_FAILURE = "expected failure"
    MISSING = "not implemented"
    LEFT_OUT = "not implemented (optional)"
    UNJUDGED = "unjudged"
    NOT_RUN = "not run"


class Unjudged(Exception):
    """The case ran, and no rule can say whether it is right."""


@dataclass
class Result:
    backend: str
    claim: str
    check: str
    case: str
    requirements: list[str]
    outcome: Outcome = Outcome.NOT_RUN
    detail: str = ""
    error: float | None = None
    tolerance: float | None = None
    seconds: float = 0.0

    @property
    def id(self) -> str:
        return f"{self.backend}/{self.claim}/{self.check}/{self.case}"

    def matches(self, pattern: str) -> bool:
        """`pattern` is an id or its first parts, with or without the backend; * is a wildcard."""
        ids, pattern = (self.id.lower(), self.id.lower().partition("/")[2]), pattern.lower()
        return any(fnmatchcase(f"{one}/", f"{pattern.rstrip('/')}/*") for one in ids)

    def fail(self, error: BaseException) -> None:
        self.outcome, self.detail = Outcome.FAILED, str(error)
        if isinstance(error, Mismatch):
            self.error = error.error if isfinite(error.error) else None
            self.tolerance = error.tolerance
        elif not isinstance(error, AssertionError):
            place = extract_tb(error.__traceback__)[-1]
            self.detail = f"{error!r} at {place.filename}:{place.lineno}"
        # Hypothesis names the example that it drew in a note.
        notes = (" ".join(note.split()) for note in getattr(error, "__notes__", []))
        self.detail = "; ".join([self.detail, *(note for note in notes if note.startswith("with"))])


def read_expected_failures(path: Path) -> list[str]:
    """One pattern to a line. A # starts a comment."""
    lines = (line.partition("#")[0].strip() for line in read_text(path).splitlines())
    return [line for line in lines if line]


def excuse(results: list[Result], patterns: list[str]) -> list[str]:
    """Mark the failures that were expected, and return the patterns whose cases all passed."""
    stale = []
    for pattern in patterns:
        matched = [result for result in results if result.matches(pattern)]
        if matched and all(result.outcome is Outcome.PASSED for result in matched):
            stale.append(pattern)
        for result in matched:
            if result.outcome is Outcome.FAILED:
                result.outcome = Outcome.EXPECTED_FAILURE
    return stale
