"""The pytest plugin that runs the checks. The command and plain pytest both use it."""

import sys
from collections.abc import Callable, Generator, Iterator
from inspect import signature
from pathlib import Path
from typing import Any

import pytest

from fbfgs_ref._cli.text import readable

from ..claims import CLAIMS
from ..outcomes import CaseResult, Outcome
from ..subjects.subject import Subject
from .grading import Grading
from .judge import Judge
from .report import account

CHECKS = Path(__file__).resolve().parent.with_name("checks")
CASE = pytest.StashKey[CaseResult]()
_WORKER_DIED = "the process ended: the port crashed, or hung in native code"
_INI_LINES = [
    ("markers", "claim(name, requirements): the row of the report, and what the check tests"),
    ("markers", "when(test): the subjects to which a check applies"),
    ("markers", "slow: the check runs only with --full"),
    ("markers", "lengthy: the check makes so many calls that it gets a longer time limit"),
    # A user's configuration may have other names for its tests, and must still find the checks.
    ("python_files", "test_*.py"),
    ("python_classes", "Test"),
    ("python_functions", "test"),
]


class SuitePlugin:
    """It gives each check its subjects, runs the chosen cases, and hands their results back."""

    def __init__(self, grading: Grading, show_report: Callable[[], None]) -> None:
        self.grading, self.judge = grading, Judge(grading, show_report)
        self.refusal: ValueError | None = None  # what is wrong with a pattern that the user gave
        self.interrupted = False
        self._items: list[pytest.Function] = []
        self._by_node: dict[str, CaseResult] = {}

    def pytest_configure(self, config: pytest.Config) -> None:
        config.add_cleanup(self.judge.close)
        for name, line in _INI_LINES:
            config.addinivalue_line(name, line)

    def pytest_ignore_collect(self, collection_path: Path) -> bool | None:
        """In this package, only the checks are tests."""
        path = collection_path.resolve()
        is_a_check = path == CHECKS or (path.parent == CHECKS and path.match("test_*.py"))
        return True if CHECKS.parent in path.parents and not is_a_check else None

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        if metafunc.definition.path.resolve().parent == CHECKS:
            metafunc.parametrize("subject", self.grading.subjects, ids=_label)

    @pytest.hookimpl(wrapper=True)
    def pytest_pycollect_makeitem(self, collector: pytest.Collector) -> Generator[None, Any, Any]:
        """This sees every case, even one that pytest's own options go on to leave out."""
        made = yield
        if isinstance(made, list) and collector.path.resolve().parent == CHECKS:
            self._items += made
        return made

    @pytest.hookimpl(wrapper=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> Iterator[None]:
        cases = {item: _blank_result(item) for item in self._items}
        suited = [item for item in cases if _suits(item)]
        slow, lengthy = (
            {cases[item].id for item in suited if item.get_closest_marker(name)}
            for name in ("slow", "lengthy")
        )
        try:
            self.grading.plan([cases[item] for item in suited], list(cases.values()), slow, lengthy)
        except ValueError as error:
            self.refusal = error
            items.clear()
            pytest.exit(f"fbfgs-conformance: error: {error}", returncode=2)
        for item, case in cases.items():
            if result := self.grading.selected.get(case.id):
                item.stash[CASE] = self._by_node[item.nodeid] = result
                item.extra_keyword_matches.add(result.id)
                # A user's filter must not turn a port's warning into a failure.
                item.add_marker(pytest.mark.filterwarnings("default"), append=False)
        items[:] = [item for item in items if CASE in item.stash or item not in cases]
        items.sort(key=self._place)
        yield  # pytest now applies -k and -m
        kept = {item.stash[CASE].id for item in items if CASE in item.stash}
        is_whole = len({item.path for item in cases}) == len(list(CHECKS.glob("test_*.py")))
        if not is_whole or kept != self.grading.selected.keys():
            self.grading.narrow_to(kept)

    def _place(self, item: pytest.Item) -> tuple[int, ...]:
        """Cases run in the report's order, so that -x stops at the earliest stage that is wrong."""
        if (result := item.stash.get(CASE, None)) is None:
            return ()
        return list(self.grading.columns).index(result.backend), list(CLAIMS).index(result.claim)

    @pytest.hookimpl(tryfirst=True)
    def pytest_pyfunc_call(self, pyfuncitem: pytest.Function) -> bool | None:
        item = pyfuncitem
        if (result := item.stash.get(CASE, None)) is None:
            return None
        if result.id in self.grading.waiting:
            arguments = {name: item.funcargs[name] for name in signature(item.obj).parameters}
            self.judge.run(result, lambda: item.obj(**arguments))
        recorded: dict[str, Any] = dict(item.user_properties)
        result.steps_judged, result.steps = map(int, recorded.get("steps", (0, 0)))
        if result.outcome is Outcome.FAILED:
            pytest.fail(readable(account(self.grading.command, result), sys.__stdout__), False)
        if result.outcome is Outcome.EXPECTED_FAILURE:
            pytest.xfail(result.detail)
        if result.outcome is not Outcome.PASSED:
            pytest.skip(f"{result.outcome}: {result.detail}")
        result.detail = str(recorded.get("detail", ""))
        return True

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, Any, Any]:
        """Each result travels in pytest's report, which xdist carries between processes."""
        report = yield
        if result := item.stash.get(CASE, None):
            if call.excinfo and call.when != "call":  # one of the user's own fixtures raised it
                if report.failed:
                    result.fail(call.excinfo.value)
                    self.grading.waiting.discard(result.id)
                elif result.id in self.grading.waiting:
                    result.detail = f"skipped: {call.excinfo.value}"
            is_waiting = result.id in self.grading.waiting
            report.fbfgs = vars(result) | {"outcome": result.outcome.value}, is_waiting
        return report

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if (result := self._by_node.get(report.nodeid)) is None:
            return
        # A report without a result comes from xdist, when the worker that had the case has died.
        died = {"outcome": "failed", "detail": _WORKER_DIED}
        fields, is_waiting = getattr(report, "fbfgs", (died, False))
        vars(result).update(fields, outcome=Outcome(fields["outcome"]))
        if not is_waiting:
            self.grading.waiting.discard(result.id)

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        self.interrupted = excinfo.type is KeyboardInterrupt  # pytest's own stops are subclasses


def _label(subject: Subject) -> str:
    return f"{subject.backend.name}/{subject.dtype}"


def _suits(item: pytest.Function) -> bool:
    subject = item.callspec.params["subject"]
    return all(mark.kwargs["test"](subject) for mark in item.iter_markers("when"))


def _blank_result(item: pytest.Function) -> CaseResult:
    subject, claim = item.callspec.params["subject"], item.get_closest_marker("claim")
    assert isinstance(subject, Subject)
    assert claim is not None, f"{item.name} has no claim"
    inputs = item.callspec.id.replace(_label(subject), "").strip("-")
    check, case = item.originalname.removeprefix("test_"), f"{subject.dtype}-{inputs}".rstrip("-")
    return CaseResult(subject.backend.name, claim.args[0], check, case, claim.args[1])
