"""One grading of one implementation: its cases, what became of them, and its report."""

import json
import sys
from contextlib import ExitStack
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from fbfgs_ref import _backends as backends
from fbfgs_ref._runtime.extras import install_command

from .. import adapter, vectors
from ..outcomes import CaseResult, Outcome
from ..process import Process
from ..subjects.offers import Offers, Replies
from ..subjects.subject import Subject
from . import blas, excuses
from .exits import no_silent_exit
from .options import Request
from .timed_adapter import TimedAdapter

if TYPE_CHECKING:
    from .report import Report

NEEDS_FULL = "needs --full"


class Grading:
    """Whatever is wrong with the request is raised at once, before any case is run."""

    def __init__(self, request: Request, given: adapter.Adapter | None = None) -> None:
        _check_the_interpreter()
        self.request = request
        self.command = request.source
        self.seed = request.seed or 0
        self.notes: list[str] = []
        self.subjects: list[Subject] = []
        self.slow: set[str] = set()
        self.offers, self.replies = Offers(), Replies()
        self._report_path = request.report.absolute()  # a port may change the current folder
        path = request.expected_failures
        listed = excuses.read(path) if path else []
        self.excuses = [pattern for pattern in listed if not excuses.is_retired(pattern)]
        self.notes += [
            f"{pattern} names a check that the claim `referee` has replaced."
            for pattern in filter(excuses.is_retired, [*listed, *request.only])
        ]
        with ExitStack() as resources:
            if request.answers:
                self._grade_answers()
            else:
                resources.enter_context(no_silent_exit())
                self._plan_checks(self._load(resources) if given is None else given)
                resources.enter_context(blas.one_thread())
            self.blas = blas.describe()
            self._check_the_excuses()
            self.selected = self._select()
            self._resources = resources.pop_all()
        # The cases that have yet to run.
        self.waiting = {id_ for id_, r in self.selected.items() if r.outcome is Outcome.NOT_RUN}
        self.settle(list(self.selected.values()))
        for result in self.selected.values():
            if result.id in self.slow and not request.full:
                result.detail = NEEDS_FULL
                self.waiting.remove(result.id)

    def close(self) -> None:
        self._resources.close()

    def expects_to_fail(self, result: CaseResult) -> bool:
        return any(map(result.matches, self.excuses))

    def settle(self, results: list[CaseResult]) -> None:
        """Fail the refusals that the port had no right to, and excuse the expected failures."""
        self.offers.enforce(results)
        for result in results:
            if result.outcome is Outcome.FAILED and self.expects_to_fail(result):
                result.outcome = Outcome.EXPECTED_FAILURE

    def report(self) -> "Report":
        from .report import Report

        results, notes = list(self.selected.values()), list(self.notes)
        self.settle(results)  # a later case, or another worker's, may have shown what is offered
        # An answer is graded whether it was selected or not, but then it must not count.
        unselected = [
            replace(r, outcome=Outcome.NOT_RUN) for r in self.cases if r.id not in self.selected
        ]
        if any(result.detail == NEEDS_FULL for result in results):
            notes.append("The slow cases were not run: add --full.")
        if self.request.only:
            notes.append(f"Only the cases that match {', '.join(self.request.only)} were run.")
        return Report(
            self.name,
            self.command,
            self.columns,
            self.vector_set,
            results,
            unselected,
            seed=self.seed,
            blas=self.blas,
            unfinished=len(self.waiting & self.selected.keys()),
            notes=notes + self.request.note,
            stale_excuses=excuses.stale(self.excuses, results + unselected),
        )

    def conclude(self) -> tuple[str, int]:
        """Write the JSON report, and return the text for the terminal and the exit code."""
        from .report import EXIT_CODES

        report, path = self.report(), self.request.report
        try:
            self._report_path.parent.mkdir(parents=True, exist_ok=True)
            text = json.dumps(report.as_json(), indent=1, allow_nan=False)
            self._report_path.write_text(text + "\n")
        except OSError as error:
            return f"{report.as_text()}\nerror: cannot write {path}: {error.strerror}", 2
        return f"{report.as_text()}\nReport: {path}", EXIT_CODES[report.verdict]

    def _load(self, resources: ExitStack) -> adapter.Adapter:
        if self.request.exec is None:
            return adapter.load(adapter.DEFAULT if self.request.impl is None else self.request.impl)
        return resources.enter_context(Process(self.request.exec))

    def _plan_checks(self, implementation: Any) -> None:
        from .catalogue import Catalogue

        request = self.request
        names = request.backend or getattr(implementation, "backends", ["numpy"])[:1]
        chosen = [backends.load(name) for name in dict.fromkeys(names)]
        self.adapter: Any = TimedAdapter(implementation)
        self.subjects = [
            Subject(self.adapter, b, dtype, self.seed, self.replies)
            for b in chosen
            for dtype in b.dtypes
        ]
        self._read_declarations(chosen)
        catalogue = Catalogue(self.subjects)
        self.cases, self.slow, self._unsuited = catalogue.cases, catalogue.slow, catalogue.unsuited
        self.name = implementation.name if request.exec else request.impl or "fbfgs_ref"
        self.columns = {backend.name: backend.describe() for backend in chosen}
        self.vector_set = vectors.LATEST_SET
        if self.seed:
            self.command += ["--seed", str(self.seed)]
        if request.time_limit is not None:
            self.command += ["--time-limit", f"{request.time_limit:g}"]

    def _read_declarations(self, chosen: list[backends.Backend]) -> None:
        extensions, dtypes, libraries = (
            set(getattr(self.adapter, name, ())) for name in ("extensions", "dtypes", "backends")
        )
        tested = {
            name for name in adapter.FEATURES if name != "bounds" or {"L", "auto"} & extensions
        }
        if idle := ", ".join(sorted(map(repr, extensions - tested))):
            self.notes.append(
                f"The port's extensions list {idle}, to no effect. The suite knows "
                f"{', '.join(adapter.FEATURES)}, and bounds need L or auto."
            )
        devices = {one.name for one in chosen if {one.name, one.family} & libraries}
        self.offers = Offers((extensions & tested) | dtypes | devices)

    def _grade_answers(self) -> None:
        from ..vectors import answers

        assert self.request.answers
        content = answers.read(self.request.answers)
        self.cases, self._unsuited = answers.grade(content), []
        self.name = content.get("implementation", str(self.request.answers))
        self.columns = {answers.COLUMN: {"dtype": content["dtype"]}}
        self.vector_set = content["set"]
        self.notes.append("These are the vectors alone. The other claims need --exec or --impl.")
        if self.vector_set < (latest := vectors.STRONGEST_FOR_FAST_BFGS):
            self.notes.append(
                f"These answers are to set {self.vector_set}, and set {latest} is stronger. "
                f"`fbfgs-conformance --export-vectors DIR` writes it to DIR/set-{latest}/. "
                f'Answer those vectors, and put "set": {latest} in the file.'
            )

    def _check_the_excuses(self) -> None:
        """A file may serve other runs too, so a pattern need only match a case of some run."""
        columns = (*backends.NAMES, "answers", *excuses.backends_named(self.excuses))
        unknown = excuses.unknown(self.excuses, self.cases + self._unsuited, columns)
        if unknown and self.request.answers:  # only now is it worth loading the checks
            from .catalogue import Catalogue

            nobody: Any = None
            checks = Catalogue([Subject(nobody, backends.load("numpy"), "float64")])
            unknown = excuses.unknown(unknown, checks.cases + checks.unsuited, columns)
        if unknown:
            faults = (f"the expected failure {pattern} matches no case" for pattern in unknown)
            raise ValueError(f"{self.request.expected_failures}: {'; '.join(faults)}")

    def _select(self) -> dict[str, CaseResult]:
        only = ["referee" if excuses.is_retired(one) else one for one in self.request.only]
        for pattern in only:
            if not any(result.matches(pattern) for result in self.cases):
                raise ValueError(f"--only {pattern} matches no case")
        return {r.id: r for r in self.cases if not only or any(map(r.matches, only))}


def _check_the_interpreter() -> None:
    if sys.flags.optimize:
        raise ValueError(
            "Python's optimisation turns the checks off: run without -O, and unset PYTHONOPTIMIZE"
        )
    needed = ("pytest", "hypothesis", "jsonschema", "threadpoolctl")
    if lacking := [name for name in needed if not find_spec(name)]:
        raise ValueError(f"the suite needs {', '.join(lacking)}: {install_command('conformance')}")
