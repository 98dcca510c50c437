"""What became of one case, and how users select cases by name."""

from dataclasses import dataclass
from enum import StrEnum
from fnmatch import fnmatchcase
from math import isfinite
from traceback import extract_tb

from ..oracles.tolerances import Mismatch

DEVICE_ERROR = "a device error"  # how the detail of a case that one cut short begins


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
    steps: int = 0  # of the runs that the referee followed
    steps_judged: int = 0  # those of them whose direction it could judge

    @property
    def id(self) -> str:
        return f"{self.backend}/{self.claim}/{self.check}/{self.case}"

    def matches(self, pattern: str) -> bool:
        """`pattern` is an id or its first parts, with or without the backend; * is a wildcard."""
        ids, pattern = (self.id.lower(), self.id.lower().partition("/")[2]), pattern.lower()
        return any(fnmatchcase(f"{one}/", f"{pattern.rstrip('/')}/*") for one in ids)

    def fail(self, error: BaseException, detail: str | None = None) -> None:
        # Plain pytest adds its own account of an assertion, after the check's message.
        self.outcome, self.detail = Outcome.FAILED, str(error).partition("\nassert ")[0]
        if isinstance(error, AssertionError):
            self.requirements = list(getattr(error, "requirements", self.requirements))
        if detail:
            self.detail = detail
        elif isinstance(error, Mismatch):
            self.error = error.error if isfinite(error.error) else None
            self.tolerance = error.tolerance if isfinite(error.tolerance) else None
        elif not isinstance(error, AssertionError):
            place = extract_tb(error.__traceback__)[-1]
            self.detail = f"{error!r} at {place.filename}:{place.lineno}"
        notes = _notes(error)
        # Hypothesis names the example that it drew in a note.
        examples = (" ".join(note.split()) for note in notes if note.startswith("with"))
        said = (note.rstrip() for note in notes if note.startswith("standard error"))
        self.detail = "\n".join(["; ".join([self.detail, *examples]), *said])


def _notes(error: BaseException) -> list[str]:
    """Those of the error and of the errors that led to it, each once."""
    chain = [error]
    while (earlier := chain[-1].__cause__ or chain[-1].__context__) and earlier not in chain:
        chain.append(earlier)
    return list(dict.fromkeys(note for one in chain for note in getattr(one, "__notes__", [])))
