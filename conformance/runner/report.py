"""The report: a matrix of claims by backends for the terminal, and everything as JSON."""

import platform
import re
import shlex
import sys
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import files, version
from pathlib import Path
from textwrap import indent
from typing import Any

from fbfgs_ref import __version__
from fbfgs_ref._cli.text import columns

from ..claims import CLAIMS
from ..outcomes import DEVICE_ERROR, CaseResult, Outcome
from . import findings, provenance
from .declarations import Scope
from .stages import first_wrong_stage

FORMAT_VERSION = 1
EXIT_CODES = {"PASS": 0, "FAIL": 1, "INCOMPLETE": 3}
# If a backend has this many steps or more, the referee must be able to judge half of them.
ENOUGH_STEPS = 500
# A PASS allows this many unjudged cases on a backend, or this share of its passes if that is more.
MOST_UNJUDGED, SHARE_UNJUDGED = 10, 0.01
_SHOWN_FAILURES, _SHOWN_UNJUDGED = 8, 12
_WORDS = {
    Outcome.FAILED: "FAILED",
    Outcome.MISSING: "MISSING",
    Outcome.PASSED: "ok",
    Outcome.EXPECTED_FAILURE: "xfail",
    Outcome.LEFT_OUT: "optional",
    Outcome.UNJUDGED: "unjudged",
    Outcome.NOT_RUN: "not run",
}


def repeat(command: list[str], result: CaseResult) -> str:
    """The command that runs this case again, quoted for the user's shell."""
    cases = [result.id, *result.shown_with]
    words = ["fbfgs-conformance", *command]
    if result.repeated_by is not None:
        words, cases = words + result.repeated_by, []
    elif command[:1] != ["--answers"]:
        backends = dict.fromkeys(case.partition("/")[0] for case in cases)
        words += [*(word for name in backends for word in ("--backend", name)), "--full"]
    words += [word for case in cases for word in ("--only", case)]
    return command_line(words)


def command_line(words: list[str]) -> str:
    return " ".join(map(_quoted_for_windows if sys.platform == "win32" else shlex.quote, words))


def _quoted_for_windows(word: str) -> str:
    """Both cmd and PowerShell take double quotes, and read two of them inside as one."""
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # A program reads backslashes in pairs if a quote follows them.
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'


def _specification() -> str:
    """The path of the page in a clone, or else that of the copy which the wheel installs."""
    page = Path(__file__).parents[2] / "docs" / "specification.md"
    installed = [Path(str(file.locate())) for file in files("fbfgs-ref") or []]
    for path in [page] if page.parent.with_name("conformance").is_dir() else installed:
        if path.name == page.name and path.is_file():
            return str(path.resolve())
    return "the specification, which comes with the source of fbfgs-ref"


def account(command: list[str], failure: CaseResult) -> str:
    lines = [failure.detail, failure.retrial, f"repeat: {repeat(command, failure)}"]
    body = indent("\n".join(filter(None, lines)), "  ")
    return f"{failure.id} ({', '.join(failure.requirements)})\n{body}"


def _firsts(failed: list[CaseResult]) -> list[CaseResult]:
    firsts: dict[tuple[str, str], CaseResult] = {}
    return [r for r in failed if firsts.setdefault((r.claim, r.check), r) is r]


@dataclass
class Report:
    implementation: str
    command: list[str]  # the arguments that name the implementation, the seed and the time limit
    backends: dict[str, dict[str, str]]
    vector_set: int
    results: list[CaseResult]  # of the cases that were selected
    unselected: list[CaseResult] = field(default_factory=list)
    scope: Scope = field(default_factory=Scope)
    seed: int = 0
    blas: dict[str, Any] = field(default_factory=dict)
    unfinished: int = 0  # the cases that were due to run, and were cut short or never begun
    notes: list[str] = field(default_factory=list)  # what limits the verdict's meaning
    stale_excuses: list[str] = field(default_factory=list)
    typed: list[str] = field(default_factory=list)  # the whole command line
    user_notes: list[str] = field(default_factory=list)  # those of the notes that --note gave
    brief: set[str] = field(default_factory=set)  # the backends on which the referee is brief

    def __post_init__(self) -> None:
        rows = list(CLAIMS)
        self.results.sort(key=lambda result: rows.index(result.claim))

    def with_outcome(self, outcome: Outcome) -> list[CaseResult]:
        return [result for result in self.results if result.outcome is outcome]

    def failures_in_order(self) -> list[CaseResult]:
        """The first failure of each check, and then the others."""
        failed = self.with_outcome(Outcome.FAILED)
        return list({result.id: result for result in [*_firsts(failed), *failed]}.values())

    @property
    def verdict(self) -> str:
        if self.with_outcome(Outcome.FAILED) or self.stale_excuses:
            return "FAIL"
        incomplete = self.with_outcome(Outcome.MISSING) or self.unfinished or self._doubts()
        return "INCOMPLETE" if incomplete else "PASS"

    @property
    def first_wrong_stage(self) -> dict[str, Any] | None:
        return first_wrong_stage(self.results, self.unselected)

    @property
    def all_notes(self) -> list[str]:
        not_run = self.with_outcome(Outcome.NOT_RUN)
        stopped = [result for result in not_run if result.detail.startswith(DEVICE_ERROR)]
        firsts = {result.backend: result.detail for result in reversed(stopped)}
        counts = Counter(result.backend for result in stopped)
        return [
            *(f"Cases on {name} not run: {n}, after {firsts[name]}." for name, n in counts.items()),
            *self._doubts(),
            *self.scope.notes(self.results),
            *self.notes,
        ]

    @property
    def steps(self) -> dict[str, dict[str, int]]:
        """For each backend, how many steps the referee saw, and how many directions it judged."""
        counts = {name: {"judged": 0, "total": 0} for name in self.backends}
        for result in self.results:
            counts[result.backend]["judged"] += result.steps_judged
            counts[result.backend]["total"] += result.steps
        return counts

    def _doubts(self) -> list[str]:
        """The reasons, if any, why a run with no failure has still shown too little for a PASS."""
        doubts = []
        for name, steps in self.steps.items():
            totals = Counter(
                r.outcome for r in self.results if r.backend == name and not r.unjudgeable
            )
            passed, unjudged = totals[Outcome.PASSED], totals[Outcome.UNJUDGED]
            if not passed:
                doubts.append(f"Nothing passed on {name}.")
            if unjudged > (most := max(MOST_UNJUDGED, int(SHARE_UNJUDGED * passed))):
                doubts.append(
                    f"The port's answers left {unjudged} cases on {name} unjudged, "
                    f"and a PASS allows {most}."
                )
            if steps["total"] >= ENOUGH_STEPS and 2 * steps["judged"] < steps["total"]:
                doubts.append(f"A PASS needs at least half of the steps on {name} to be judged.")
        return doubts

    def as_json(self) -> dict[str, Any]:
        packages = ("numpy", "array-api-compat", "pytest")
        on = {name: [r for r in self.results if r.backend == name] for name in self.backends}
        return {
            "format_version": FORMAT_VERSION,
            "suite_version": __version__,
            "implementation": self.implementation,
            "verdict": self.verdict,
            "scope": self.scope.as_json(),
            "notes": self.all_notes,
            "user_notes": self.user_notes,
            "date": datetime.now(UTC).isoformat(timespec="seconds"),
            "command": command_line(self.typed),
            "commit": provenance.commit(),
            "vector_set": self.vector_set,
            "seed": self.seed,
            "steps": self.steps,
            "not_selected": len(self.unselected),
            "unfinished": self.unfinished,
            "first_wrong_stage": self.first_wrong_stage,
            "expected_failures_that_passed": self.stale_excuses,
            "platform": platform.platform(),
            "versions": {"python": platform.python_version()} | {p: version(p) for p in packages},
            "blas": self.blas,
            "backends": self.backends,
            "passed": {name: findings.passed(on[name]) for name in on},
            "not_checked": {name: self._not_checked(name, on[name]) for name in on},
            "worst_errors": {name: findings.worst_errors(on[name]) for name in on},
            "totals": Counter(result.outcome.value for result in self.results),
            "results": [r.as_json() | {"repeat": repeat(self.command, r)} for r in self.results],
        }

    def _not_checked(self, backend: str, results: list[CaseResult]) -> list[str]:
        unselected = [result for result in self.unselected if result.backend == backend]
        return findings.not_checked(results, unselected, self.scope, backend in self.brief)

    def as_text(self) -> str:
        parts = [self._heading(), self._matrix(), self._steps()]
        parts += [self._lacks(), self._unjudged(), self._failures()]
        parts += [f"Expected to fail, but passed: {pattern}" for pattern in self.stale_excuses]
        parts.append("\n".join([self._verdict_line(), *self.all_notes]))
        return "\n\n".join(filter(None, parts))

    def _heading(self) -> str:
        lines = [f"Fast-BFGS conformance of {self.implementation} (vector set {self.vector_set})"]
        if wrong := self.first_wrong_stage:
            lines += [f"First wrong stage: {wrong['stage']} ({', '.join(wrong['requirements'])})"]
            if doubts := ", ".join(wrong["earlier_stages_in_doubt"]):
                lines += [f"The cause may lie earlier: not all vectors ran and passed in {doubts}."]
        return "\n".join(lines)

    def _verdict_line(self) -> str:
        totals = Counter(result.outcome for result in self.results)
        counts = ", ".join(f"{totals[outcome]} {outcome}" for outcome in Outcome if totals[outcome])
        limits = {
            "Failures excused": totals[Outcome.EXPECTED_FAILURE],
            "Cases not selected": len(self.unselected),
            "Cases left unfinished": self.unfinished,
        }
        said = "".join(f" {what}: {count}." for what, count in limits.items() if count)
        return f"{self.verdict}{self.scope.qualifier()}: {counts or 'no case'}.{said}"

    def _matrix(self) -> str:
        counts = Counter((r.claim, r.backend, r.outcome) for r in self.results)

        def cell(*place: str) -> str:
            tallies = ((counts[*place, outcome], word) for outcome, word in _WORDS.items())  # type: ignore[index]
            return ", ".join(f"{count} {word}" for count, word in tallies if count) or "-"

        rows = [
            [f"{claim:17}{CLAIMS[claim]}", *(cell(claim, backend) for backend in self.backends)]
            for claim in dict.fromkeys(result.claim for result in self.results)
        ]
        return columns([["claim", *self.backends], *rows])

    def _steps(self) -> str:
        return "\n".join(
            f"On {name}, the referee judged the direction of {n['judged']:,} of {n['total']:,} "
            f"steps (seed {self.seed})."
            for name, n in self.steps.items()
            if n["total"]
        )

    def _lacks(self) -> str:
        lacking = self.with_outcome(Outcome.MISSING) + self.with_outcome(Outcome.LEFT_OUT)
        counts = Counter((result.outcome.capitalize(), result.detail) for result in lacking)
        return "\n".join(f"{kind}, {n} cases: {why}" for (kind, why), n in counts.items())

    def _unjudged(self) -> str:
        """Many cells of the paper's tables are always unjudged, so only the JSON lists those."""
        unjudged = self.with_outcome(Outcome.UNJUDGED)
        lines = [f"Unjudged {r.id}: {r.detail}" for r in unjudged if not r.unjudgeable]
        if len(lines) > _SHOWN_UNJUDGED:
            lines[_SHOWN_UNJUDGED:] = [f"The JSON report has {len(lines) - _SHOWN_UNJUDGED} more."]
        always = Counter(r.detail for r in unjudged if r.unjudgeable and r.claim != "tables-other")
        return "\n".join([*lines, *(f"Unjudged, {n} cases: {why}" for why, n in always.items())])

    def _failures(self) -> str:
        failed = self.with_outcome(Outcome.FAILED)
        # Of many failures, one for each check is shown, so that one fault cannot fill the list.
        shown = (failed if len(failed) <= _SHOWN_FAILURES else _firsts(failed))[:_SHOWN_FAILURES]
        lines = [f"FAILED {account(self.command, result)}" for result in shown]
        if failed:
            lines.append(f"The names in brackets are requirements of {_specification()}.")
        if len(failed) > len(shown):
            lines.append(f"The JSON report has the other {len(failed) - len(shown)} failures.")
        return "\n".join(lines)
