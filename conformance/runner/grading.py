"""One grading of one implementation: its cases, what became of them, and its report."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from fbfgs_ref import _backends as backends

from .. import adapter, vectors
from ..outcomes import CaseResult, Outcome
from ..process import Process
from ..subjects.offers import Offers, Replies
from ..subjects.subject import Subject
from ..vectors import answers
from . import blas, excuses, summary
from .declarations import Scope, tested_extensions
from .exits import no_silent_exit
from .options import Request, require_a_usable_interpreter
from .report import EXIT_CODES, Report
from .retrial import retry
from .time_limit import TimedAdapter

NEEDS_FULL = "needs --full"


class Grading:
    """It loads the implementation at once, and learns of the cases later, through `plan`."""

    def __init__(self, request: Request, given: object = None, typed: Sequence[str] = ()) -> None:
        require_a_usable_interpreter()
        self.typed = list(map(str, typed))  # the whole command line
        self.request, self.command, self.seed = request, request.source, request.seed or 0
        self.offers, self.replies, self.scope = Offers(), Replies(), Scope()
        self.cases: list[CaseResult] = []
        self.selected: dict[str, CaseResult] = {}  # by id
        self.waiting: set[str] = set()  # the ids of the selected cases that have yet to run
        self.filters: list[str] = []  # how pytest's own options choose among the cases
        self._folder = Path.cwd()  # a port may change the current folder
        self._listed = {path: excuses.read(path) for path in request.expected_failures}
        listed = list(dict.fromkeys(chain(*self._listed.values())))
        self.excuses = [pattern for pattern in listed if not excuses.is_retired(pattern)]
        self.notes = [
            f"{pattern} names a check that the referee and the vectors have replaced."
            for pattern in filter(excuses.is_retired, [*listed, *request.only])
        ]
        with ExitStack() as resources:
            if request.answers:
                self._grade_answers(answers.read(request.answers))
            else:
                resources.enter_context(no_silent_exit())
                if request.exec is not None:
                    given = resources.enter_context(Process(request.exec))
                elif given is None:
                    given = adapter.load(adapter.DEFAULT if request.impl is None else request.impl)
                self._make_subjects(given)
                resources.enter_context(blas.one_thread())
            self.blas = blas.describe()
            self.close = resources.pop_all().close

    def plan(
        self, suited: list[CaseResult], every: list[CaseResult], slow: set[str], lengthy: set[str]
    ) -> None:
        """Choose among the cases that suit their subject. A bad pattern raises ValueError."""
        # One file of expected failures may serve several runs, so it may name any backend's cases.
        for path, listed in self._listed.items():
            if unknown := excuses.unknown([one for one in listed if one in self.excuses], every):
                faults = (f"the expected failure {pattern} matches no case" for pattern in unknown)
                raise ValueError(f"{path}: {'; '.join(faults)}")
        self.cases, self.slow = self.cases if self.request.answers else suited, slow
        self.lengthy = lengthy
        only = [pattern for pattern in self.request.only if not excuses.is_retired(pattern)]
        only += ["referee", "vectors-*"] * (len(only) < len(self.request.only))
        for pattern in only:
            if not any(result.matches(pattern) for result in self.cases):
                raise ValueError(f"--only {pattern} matches no case")
        self.selected = {r.id: r for r in self.cases if not only or any(map(r.matches, only))}
        self.settle(list(self.selected.values()))
        for result in self.selected.values():
            if result.id in slow and not self.request.full:
                result.detail = NEEDS_FULL
            elif result.outcome is Outcome.NOT_RUN:
                self.waiting.add(result.id)

    def narrow_to(self, ids: set[str]) -> None:
        """Leave out the cases that pytest's own options have left out, and say so."""
        self.selected = {id_: result for id_, result in self.selected.items() if id_ in ids}
        self.waiting &= ids
        self.notes.append(f"Only the cases that pytest selected{''.join(self.filters)} were run.")

    def expects_to_fail(self, result: CaseResult) -> bool:
        return any(map(result.matches, self.excuses))

    def settle(self, results: list[CaseResult]) -> None:
        """Fail the refusals that the port had no right to, and excuse the expected failures."""
        self.offers.enforce(results)
        for result in results:
            if result.outcome is Outcome.FAILED and self.expects_to_fail(result):
                result.outcome = Outcome.EXPECTED_FAILURE

    def report(self) -> Report:
        results, notes = list(self.selected.values()), list(self.notes)
        self.settle(results)  # a later case, or another worker's, may have shown what is offered
        # A file's answers are all graded, but those that were not selected must not count.
        unselected = [
            replace(r, outcome=Outcome.NOT_RUN) for r in self.cases if r.id not in self.selected
        ]
        if any(result.detail == NEEDS_FULL for result in results):
            notes.append("The slow cases were not run: add --full.")
        brief = {one.backend.name for one in self.subjects if one.is_brief}
        if shortened := ", ".join(sorted(brief & {r.backend for r in results if r.steps})):
            notes.append(f"The referee's runs on {shortened} were brief. NumPy gets the whole set.")
        if self.request.only:
            notes.append(f"Only the cases that match {', '.join(self.request.only)} were run.")
        return Report(
            self.name,
            self.command,
            self.columns,
            self.vector_set,
            results,
            unselected,
            scope=self.scope,
            seed=self.seed,
            blas=self.blas,
            unfinished=len(self.waiting),
            notes=notes + self.request.note,
            stale_excuses=excuses.stale(self.excuses, results + unselected),
            typed=self.typed,
            user_notes=self.request.note,
            brief=brief,
        )

    def conclude(self, in_haste: bool = False) -> tuple[str, int]:
        """Write the report's files, and return the text for the terminal and the exit code."""
        report = self.report()
        if not (in_haste or self.request.answers or self.request.retrial):
            retry(report.failures_in_order(), self.command, self.request.selection, self._folder)
        content, said = report.as_json(), report.as_text()
        files = [
            ("Report", self.request.report, json.dumps(content, indent=1, allow_nan=False) + "\n")
        ]
        if self.request.summary:
            files.append(("Summary", self.request.summary, summary.page({self.name: content})))
        for title, path, text in files:
            try:
                (self._folder / path).parent.mkdir(parents=True, exist_ok=True)
                (self._folder / path).write_text(text, encoding="utf-8")
            except OSError as error:
                return f"{said}\nerror: cannot write {path}: {error.strerror}", 2
            said += f"\n{title}: {path}"
        return said, EXIT_CODES[report.verdict]

    def _make_subjects(self, port: object) -> None:
        request = self.request
        names = request.backend or getattr(port, "backends", ["numpy"])[:1]
        chosen = [backends.load(name) for name in dict.fromkeys(names)]
        self.adapter = TimedAdapter(port)
        only_run = int(request.retrial) if request.retrial not in (None, "all") else None
        self.subjects = [
            Subject(self.adapter, backend, dtype, self.seed, self.replies, only_run)
            for backend in chosen
            for dtype in backend.dtypes
        ]
        self._read_declarations(chosen)
        self.name = port.name if isinstance(port, Process) else request.impl or "fbfgs_ref"
        self.columns = {backend.name: backend.describe() for backend in chosen}
        self.vector_set = vectors.LATEST_SET
        if self.seed:
            self.command += ["--seed", str(self.seed)]
        if request.time_limit is not None:
            self.command += ["--time-limit", f"{request.time_limit:g}"]

    def _read_declarations(self, chosen: list[backends.Backend]) -> None:
        dtypes, libraries = (set(getattr(self.adapter, one, ())) for one in ("dtypes", "backends"))
        extensions, notes = tested_extensions(self.adapter)
        self.scope, self.notes = Scope.of(self.adapter), self.notes + notes
        devices = {one.name for one in chosen if {one.name, one.family} & libraries}
        self.offers = Offers(extensions | dtypes | devices)

    def _grade_answers(self, content: dict[str, Any]) -> None:
        self.cases, self.vector_set = answers.grade(content), content["set"]
        self.name = content.get("implementation", str(self.request.answers))
        self.columns = {answers.COLUMN: {"dtype": content["dtype"]}}
        # This subject is never called. It gives pytest's items the ids of the graded answers.
        column = replace(backends.load("numpy"), name=answers.COLUMN)
        self.subjects = [Subject(TimedAdapter(None), column, content["dtype"])]
        self.notes.append("These are the vectors alone. The other claims need --exec or --impl.")
        if self.vector_set < (latest := vectors.STRONGEST_FOR_FAST_BFGS):
            self.notes.append(
                f"These answers are to set {self.vector_set}, and set {latest} is stronger. "
                f"`fbfgs-conformance --export-vectors DIR` writes it to DIR/set-{latest}/. "
                f'Answer those vectors, and put "set": {latest} in the file.'
            )
