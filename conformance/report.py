"""The report: a matrix of claims by backends for the terminal, and everything as JSON."""

import platform
import shlex
from collections import Counter
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from typing import Any

from fbfgs_ref.cli.text import columns

from .claims import CLAIMS
from .results import Outcome, Result

FORMAT_VERSION = 1
EXIT_CODES = {"PASS": 0, "FAIL": 1, "INCOMPLETE": 3}
_SHOWN_FAILURES = 8
_WORDS = {
    Outcome.FAILED: "FAILED",
    Outcome.MISSING: "NOT IMPL.",
    Outcome.PASSED: "ok",
    Outcome.EXPECTED_FAILURE: "xfail",
    Outcome.LEFT_OUT: "not impl.",
    Outcome.UNJUDGED: "unjudged",
    Outcome.NOT_RUN: "not run",
}


@dataclass
class Report:
    implementation: str
    command: list[str]  # how the implementation was named
    backends: dict[str, dict[str, str]]
    results: list[Result]
    notes: list[str] = field(default_factory=list)  # what limits the verdict's meaning
    stale_excuses: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.results.sort(key=lambda result: list(CLAIMS).index(result.claim))

    def with_outcome(self, outcome: Outcome) -> list[Result]:
        return [result for result in self.results if result.outcome is outcome]

    @property
    def verdict(self) -> str:
        if self.with_outcome(Outcome.FAILED) or self.stale_excuses:
            return "FAIL"
        judged = self.with_outcome(Outcome.PASSED) + self.with_outcome(Outcome.EXPECTED_FAILURE)
        idle = set(self.backends) - {result.backend for result in judged}
        return "INCOMPLETE" if self.with_outcome(Outcome.MISSING) or idle else "PASS"

    @property
    def first_wrong_stage(self) -> dict[str, Any] | None:
        """Later stages build on earlier ones, so this is where to look."""
        first = next(iter(self.with_outcome(Outcome.FAILED)), None)
        if first is None or not first.claim.startswith("vectors-"):
            return None
        return {"stage": first.claim.removeprefix("vectors-"), "requirements": first.requirements}

    def repeat(self, result: Result) -> str:
        adapter = [] if "--answers" in self.command else ["--backend", result.backend, "--full"]
        return shlex.join(["fbfgs-conformance", *self.command, *adapter, "--only", result.id])

    def as_json(self) -> dict[str, Any]:
        packages = ("numpy", "array-api-compat", "pytest", "hypothesis")
        return {
            "format_version": FORMAT_VERSION,
            "suite_version": version("fbfgs-ref"),
            "implementation": self.implementation,
            "verdict": self.verdict,
            "notes": self.notes,
            "first_wrong_stage": self.first_wrong_stage,
            "expected_failures_that_passed": self.stale_excuses,
            "platform": platform.platform(),
            "versions": {"python": platform.python_version()} | {p: version(p) for p in packages},
            "backends": self.backends,
            "totals": Counter(result.outcome.value for result in self.results),
            "results": [{"id": r.id, **asdict(r), "repeat": self.repeat(r)} for r in self.results],
        }

    def as_text(self) -> str:
        parts = [f"Fast-BFGS conformance of {self.implementation}"]
        if wrong := self.first_wrong_stage:
            parts[0] += (
                f"\nFirst wrong stage: {wrong['stage']} ({', '.join(wrong['requirements'])})"
            )
        parts += [self._matrix(), self._lacks(), self._unjudged(), self._failures()]
        parts += [f"Expected to fail, but passed: {pattern}" for pattern in self.stale_excuses]
        totals = Counter(result.outcome for result in self.results)
        counts = ", ".join(f"{totals[outcome]} {outcome}" for outcome in Outcome if totals[outcome])
        parts.append("\n".join([f"{self.verdict}: {counts}.", *self.notes]))
        return "\n\n".join(filter(None, parts))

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

    def _lacks(self) -> str:
        lacking = self.with_outcome(Outcome.MISSING) + self.with_outcome(Outcome.LEFT_OUT)
        counts = Counter((result.outcome.capitalize(), result.detail) for result in lacking)
        return "\n".join(f"{kind}, {n} cases: {why}" for (kind, why), n in counts.items())

    def _unjudged(self) -> str:
        """Those of tables-other are many and usual, and are left to the JSON."""
        unusual = [r for r in self.with_outcome(Outcome.UNJUDGED) if r.claim != "tables-other"]
        return "\n".join(f"Unjudged {result.id}: {result.detail}" for result in unusual)

    def _failures(self) -> str:
        failed = self.with_outcome(Outcome.FAILED)
        # One for each check first, so that a single fault does not fill the list.
        firsts = list({(r.claim, r.check): r for r in reversed(failed)}.values())[::-1]
        shown = (failed if len(failed) <= _SHOWN_FAILURES else firsts)[:_SHOWN_FAILURES]
        lines = [
            f"FAILED {r.id} ({', '.join(r.requirements)})\n  {r.detail}\n  repeat: {self.repeat(r)}"
            for r in shown
        ]
        if len(failed) > len(shown):
            lines.append(f"The JSON report has the other {len(failed) - len(shown)} failures.")
        return "\n".join(lines)
