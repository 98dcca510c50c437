"""The pytest plugin that gives each check its subjects, and turns what happens into results."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import pytest
from hypothesis.configuration import set_hypothesis_home_dir

from fbfgs_ref.interop.backends import Backend

from .adapter import Adapter
from .results import Outcome, Result, Unjudged
from .subject import NotOffered, Subject

CHECKS = Path(__file__).with_name("checks")
NEEDS_FULL = "needs --full"


def run(adapter: Adapter, backends: Sequence[Backend], only: list[str], full: bool) -> list[Result]:
    plugin = _Plugin(adapter, backends, only, full)
    arguments = [str(CHECKS), "-c", str(CHECKS / "pytest.ini"), "--disable-plugin-autoload"]
    with tempfile.TemporaryDirectory() as scratch, pytest.MonkeyPatch.context() as patch:
        set_hypothesis_home_dir(scratch)
        patch.delenv("PYTEST_ADDOPTS", raising=False)
        patch.delenv("PYTEST_PLUGINS", raising=False)
        code = pytest.main([*arguments, "-p", "no:terminal"], plugins=[plugin])
    if plugin.broken or code not in (0, 1, pytest.ExitCode.NO_TESTS_COLLECTED, 2):
        raise RuntimeError(f"the suite could not run (pytest's code is {code}): {plugin.broken}")
    if code == pytest.ExitCode.INTERRUPTED:
        raise KeyboardInterrupt
    return list(plugin.results.values())


class _Plugin:
    def __init__(
        self, adapter: Adapter, backends: Sequence[Backend], only: list[str], full: bool
    ) -> None:
        self.subjects = [Subject(adapter, b, dtype) for b in backends for dtype in b.dtypes]
        self.only, self.full = only, full
        self.results: dict[pytest.Item, Result] = {}
        self.broken = ""
        self.announced = ""

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        self.broken += str(report.longrepr) if report.failed else ""

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        """`subject` takes each backend and dtype that the check's `when` marks allow."""
        tests = [mark.kwargs["test"] for mark in metafunc.definition.iter_markers("when")]
        subjects = [subject for subject in self.subjects if all(test(subject) for test in tests)]
        metafunc.parametrize("subject", subjects, ids=lambda s: f"{s.backend.name}/{s.dtype}")

    def pytest_collection_modifyitems(self, items: list[pytest.Function]) -> None:
        chosen = []
        for item in items:
            subject, mark = item.callspec.params["subject"], item.get_closest_marker("claim")
            if not isinstance(subject, Subject):
                continue  # no subject suits this check
            assert mark is not None, f"{item.name} has no claim"
            name, label = subject.backend.name, f"{subject.backend.name}/{subject.dtype}"
            case = "-".join([subject.dtype, item.callspec.id.replace(label, "").strip("-")])
            check = item.originalname.removeprefix("test_")
            result = Result(name, mark.args[0], check, case.rstrip("-"), mark.args[1])
            if self.only and not any(map(result.matches, self.only)):
                continue
            self.results[item] = result
            if item.get_closest_marker("slow") and not self.full:
                result.detail = NEEDS_FULL
            else:
                chosen.append(item)
        order = [subject.backend.name for subject in self.subjects]
        items[:] = sorted(chosen, key=lambda item: order.index(self.results[item].backend))

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        result = self.results[item]
        line = f"{result.backend}: {result.claim if sys.stderr.isatty() else 'running'}"
        if line != self.announced:
            self.announced = line
            end = "\r" if sys.stderr.isatty() else "\n"
            print(f"{line:40}" if end == "\r" else line, end=end, file=sys.stderr, flush=True)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Iterator[None]:
        result = self.results[item]
        try:
            yield
        except NotOffered as lack:
            result.outcome = Outcome.LEFT_OUT if lack.optional else Outcome.MISSING
            result.detail = str(lack)
        except Unjudged as reason:
            result.outcome, result.detail = Outcome.UNJUDGED, str(reason)
        except (Exception, SystemExit, pytest.fail.Exception, pytest.skip.Exception) as error:
            result.fail(error)
        else:
            result.outcome, result.detail = (
                Outcome.PASSED,
                str(dict(item.user_properties).get("detail", "")),
            )

    def pytest_runtest_makereport(self, item: pytest.Item, call: pytest.CallInfo) -> None:
        self.results[item].seconds += round(call.duration, 3)
        if call.excinfo:  # a check that could not be set up must not look merely skipped
            self.results[item].fail(call.excinfo.value)
