"""The cases that exist, as pytest finds them under the suite's own configuration."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import pytest

from ..outcomes import CaseResult
from ..subjects.subject import Subject

CHECKS = Path(__file__).parent.with_name("checks")


def in_pytest(plugin: object, *arguments: str) -> int:
    """Give the checks to pytest, with `plugin` and with nothing of the user's."""
    from hypothesis.configuration import set_hypothesis_home_dir

    own = [str(CHECKS), "-c", str(CHECKS / "pytest.ini"), "--disable-plugin-autoload"]
    with tempfile.TemporaryDirectory() as scratch, pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTEST_ADDOPTS", raising=False)
        patch.delenv("PYTEST_PLUGINS", raising=False)
        set_hypothesis_home_dir(scratch)
        try:
            return pytest.main([*own, "-p", "no:terminal", *arguments], plugins=[plugin])
        finally:
            set_hypothesis_home_dir(None)


def label(subject: Subject) -> str:
    return f"{subject.backend.name}/{subject.dtype}"


def blank_result(item: pytest.Function) -> CaseResult:
    subject, mark = item.callspec.params["subject"], item.get_closest_marker("claim")
    assert isinstance(subject, Subject)
    assert mark is not None, f"{item.name} has no claim"
    case = "-".join([subject.dtype, item.callspec.id.replace(label(subject), "").strip("-")])
    check = item.originalname.removeprefix("test_")
    return CaseResult(subject.backend.name, mark.args[0], check, case.rstrip("-"), mark.args[1])


class Catalogue:
    """Every check with every subject. `cases` has those that suit, by their `when` marks."""

    def __init__(self, subjects: Sequence[Subject]) -> None:
        self.subjects = subjects
        self.cases: list[CaseResult] = []
        self.unsuited: list[CaseResult] = []
        self.slow: set[str] = set()
        self._broken = ""
        # These plugins would disturb a pytest session around this one.
        unwanted = ("faulthandler", "logging", "threadexception", "unraisableexception")
        code = in_pytest(self, "--collect-only", *(f"-pno:{name}" for name in unwanted))
        if code == pytest.ExitCode.INTERRUPTED and not self._broken:
            raise KeyboardInterrupt
        if code:
            raise RuntimeError(f"the checks did not load (pytest's code is {code}) {self._broken}")

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        self._broken += str(report.longrepr) if report.failed else ""

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        metafunc.parametrize("subject", self.subjects, ids=label)

    def pytest_collection_modifyitems(self, items: list[pytest.Function]) -> None:
        for item in items:
            subject, result = item.callspec.params["subject"], blank_result(item)
            suits = all(mark.kwargs["test"](subject) for mark in item.iter_markers("when"))
            (self.cases if suits else self.unsuited).append(result)
            if item.get_closest_marker("slow"):
                self.slow.add(result.id)
