"""The pytest plugin that runs a trial's cases, for the command and for plain pytest alike."""

import sys
from collections.abc import Callable, Generator, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pytest

from fbfgs_ref._cli.text import readable

from ..claims import CLAIMS
from ..outcomes import CaseResult, Outcome
from .catalogue import CHECKS, blank_result, label
from .grading import Grading
from .judge import Judge
from .report import account

RESULT = pytest.StashKey[CaseResult]()
_FOLDER = CHECKS.resolve()


class Runner:
    """Results go back to the trial in pytest's reports, which xdist carries between processes."""

    def __init__(self, grading: Grading, show_report: Callable[[], None]) -> None:
        self.grading, self.judge = grading, Judge(grading, show_report)
        self._ids: dict[str, str] = {}  # of cases, by pytest's own

    def pytest_unconfigure(self) -> None:
        self.judge.close()

    def pytest_ignore_collect(self, collection_path: Path) -> bool | None:
        """Of this package only the checks are tests, and the vectors' alone grade answers."""
        path = collection_path.resolve()
        if path == _FOLDER or _FOLDER.parent not in path.parents:
            return None
        wanted = path.match("test_vectors.py" if self.grading.request.answers else "test_*.py")
        return None if wanted and path.parent == _FOLDER else True

    def pytest_pycollect_makemodule(
        self, module_path: Path, parent: pytest.Collector
    ) -> "_Answers | None":
        if not (self.grading.request.answers and _is_ours(module_path)):
            return None
        results = self.grading.selected.values() if module_path.stem == "test_vectors" else []
        return _Answers.from_parent(parent, path=module_path, results=list(results))

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        if _is_ours(metafunc.definition.path) and "subject" in metafunc.fixturenames:
            metafunc.parametrize("subject", self.grading.subjects, ids=label)

    @pytest.hookimpl(wrapper=True)
    def pytest_pycollect_makeitem(self, collector: pytest.Collector) -> Generator[None, Any, Any]:
        made = yield
        if not (isinstance(made, list) and _is_ours(collector.path)):
            return made
        cases = {blank_result(item).id: item for item in made if item.get_closest_marker("claim")}
        chosen = [id_ for id_ in cases if self.takes(id_)]
        return [_adopt(cases[id_], self.grading.selected[id_]) for id_ in chosen]

    def takes(self, case: str) -> bool:
        """Whether to give pytest this case. One that is not due to run is shown as a skip."""
        return case in self.grading.selected

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        """One backend after another, in the report's order, so that -x stops at an early stage."""
        backends, claims = list(self.grading.columns), list(CLAIMS)

        def place(item: pytest.Item) -> tuple[int, int]:
            result = item.stash.get(RESULT, None)
            return (
                (backends.index(result.backend), claims.index(result.claim)) if result else (0, 0)
            )

        items.sort(key=place)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Iterator[None]:
        with pytest.MonkeyPatch.context() as patch:
            if RESULT in item.stash:
                patch.setattr(item, "runtest", partial(self._run, item, item.runtest))
            yield

    def _run(self, item: pytest.Item, check: Callable[[], None]) -> None:
        result = item.stash[RESULT]
        if result.id in self.grading.waiting:
            _draw_as_the_command_does(item)
            self.judge.run(result, check)
        recorded: dict[str, Any] = dict(item.user_properties)
        result.steps_judged, result.steps = map(int, recorded.get("steps", (0, 0)))
        if result.outcome is Outcome.PASSED:
            result.detail = str(recorded.get("detail", ""))
        elif result.outcome is Outcome.FAILED:
            pytest.fail(readable(account(self.grading.command, result), sys.__stdout__), False)
        elif result.outcome is Outcome.EXPECTED_FAILURE:
            pytest.xfail(result.detail)
        else:
            pytest.skip(f"{result.outcome}: {result.detail}")

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo
    ) -> Generator[None, Any, Any]:
        report = yield
        if result := item.stash.get(RESULT, None):
            if call.excinfo and call.when != "call":  # it comes from the user's own configuration
                if report.failed:
                    result.fail(call.excinfo.value)
                    self.grading.waiting.discard(result.id)
                elif result.id in self.grading.waiting:
                    result.detail = f"skipped: {call.excinfo.value}"
            waiting = result.id in self.grading.waiting
            report.fbfgs = vars(result) | {"outcome": result.outcome.value}, waiting
        return report

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if hasattr(report, "fbfgs"):
            fields, waiting = report.fbfgs
            sent = CaseResult(**fields | {"outcome": Outcome(fields["outcome"])})
            self._ids[report.nodeid] = sent.id
            vars(self.grading.selected[sent.id]).update(vars(sent))
            if not waiting:
                self.grading.waiting.discard(sent.id)
        elif report.failed and report.nodeid in self._ids:  # xdist's word that a worker died
            result = self.grading.selected[self._ids[report.nodeid]]
            result.outcome = Outcome.FAILED
            result.detail = "the process ended: the port crashed, or hung in native code"
            self.grading.waiting.discard(result.id)


def _is_ours(path: Path) -> bool:
    return path.parent.name == _FOLDER.name and path.parent.resolve() == _FOLDER


def _adopt(item: pytest.Item, result: CaseResult) -> pytest.Item:
    item.stash[RESULT] = result
    item.extra_keyword_matches.add(result.id)
    # A user's filter must not turn a port's warning into a failure.
    item.add_marker(pytest.mark.filterwarnings("default"), append=False)
    return item


def _draw_as_the_command_does(item: pytest.Item) -> None:
    """Hypothesis's own plugin would seed a check with its node id, which depends on the folder."""
    if handle := getattr(getattr(item, "obj", None), "hypothesis", None):
        vars(handle.inner_test).pop("_hypothesis_internal_add_digest", None)


class _Answer(pytest.Item):
    def runtest(self) -> None:
        """It was graded when the file was read."""

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, self.name


class _Answers(pytest.File):
    def __init__(self, results: list[CaseResult], **node: Any) -> None:
        super().__init__(**node)
        self.results = results

    def collect(self) -> Iterator[pytest.Item]:
        for result in self.results:
            yield _adopt(_Answer.from_parent(self, name=f"test_answer[{result.id}]"), result)
