"""The suite in a user's own pytest session: its options, its report and its exit code."""

import sys
import warnings
from configparser import ConfigParser
from typing import Any

import pytest

from fbfgs_ref._cli.text import readable, show

from . import old_report, options
from .catalogue import CHECKS
from .grading import Grading
from .plugin import RESULT, Runner

# Whatever else the user's configuration takes for a test, it must take the checks.
_NAMES = {"python_files": "test_*.py", "python_classes": "Test", "python_functions": "test"}


class UnderPytest:
    def __init__(self, config: pytest.Config, parser: pytest.Parser, args: list[str]) -> None:
        self.config = config
        self.grading: Grading | None = None
        self.collected: set[str] | None = None
        self.taken: list[str] = []
        self.summary = ""
        self.interrupted = False
        group = parser.getgroup("fbfgs-conformance", "the Fast-BFGS conformance suite")

        def add(name: str, **details: Any) -> None:
            names = [name, f"--fbfgs{name[1:]}"]
            if _is_taken(parser, name):
                self.taken.append(names.pop(0))
            group.addoption(*names, dest=names[-1][2:].replace("-", "_"), **details)

        def after_bad_arguments() -> None:
            if isinstance(sys.exception(), pytest.UsageError):
                flags = {"--fbfgs-report", "--report"}.difference(self.taken)
                old_report.discard_named_in(args, *flags)

        options.declare(add)
        config.add_cleanup(after_bad_arguments)

    def pytest_configure(self, config: pytest.Config) -> None:
        own = ConfigParser()
        own.read(CHECKS / "pytest.ini")
        for line in own["pytest"]["markers"].strip().splitlines():
            config.addinivalue_line("markers", line)
        for name, pattern in _NAMES.items():
            config.addinivalue_line(name, pattern)

    @pytest.hookimpl(tryfirst=True)  # before xdist starts its workers
    def pytest_sessionstart(self) -> None:
        config = self.config
        try:
            if self._reports:
                old_report.discard(config.getoption("fbfgs_report"))
            request = options.Request.of(lambda name: config.getoption(f"fbfgs_{name}"))
            with warnings.catch_warnings(action="default"):  # the port is imported here
                self.grading = grading = Grading(request)
            config.add_cleanup(grading.close)
        except options.REFUSALS as error:
            pytest.exit(f"fbfgs-conformance: error: {options.explain(error)}", returncode=2)
        given = {word.partition("=")[0] for word in config.invocation_params.args}
        grading.notes += [
            f"{name} is another plugin's option here. The suite's is --fbfgs{name[1:]}."
            for name in self.taken
            if name in given
        ]
        config.pluginmanager.register(Runner(grading, self._show_report))

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self.collected = {item.stash[RESULT].id for item in session.items if RESULT in item.stash}
        if hasattr(self.config, "workeroutput"):
            self.config.workeroutput["fbfgs_collected"] = list(self.collected)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        """Under xdist only the workers collect."""
        if (collected := getattr(node, "workeroutput", {}).get("fbfgs_collected")) is not None:
            self.collected = set(collected)

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo) -> None:
        self.interrupted = excinfo.type is KeyboardInterrupt  # -x under xdist raises a subclass

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self.grading is None or not self._reports:
            return
        if self.interrupted:
            self.summary = "Interrupted, so there is no verdict."
            return
        if session.shouldfail or session.shouldstop:
            self.grading.notes.append(
                f"pytest stopped: {session.shouldfail or session.shouldstop}."
            )
        self.summary, code = self._conclude()
        if code and session.exitstatus != pytest.ExitCode.USAGE_ERROR:
            session.exitstatus = code

    @pytest.hookimpl(trylast=True)
    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if self.summary:
            terminalreporter.section("fbfgs-conformance")
            terminalreporter.write_line(readable(self.summary, sys.__stdout__))

    @property
    def _reports(self) -> bool:
        return not (hasattr(self.config, "workerinput") or self.config.option.collectonly)

    def _conclude(self) -> tuple[str, int]:
        grading, option = self.grading, self.config.option
        assert grading is not None
        if self.collected is not None and self.collected != grading.selected.keys():
            grading.selected = {
                id_: r for id_, r in grading.selected.items() if id_ in self.collected
            }
            filters = {"-k": option.keyword, "-m": option.markexpr}
            how = "".join(f" with {flag} {text!r}" for flag, text in filters.items() if text)
            grading.notes.append(f"Only the cases that pytest selected{how} were run.")
        return grading.conclude()

    def _show_report(self) -> None:
        if self._reports:
            if capture := self.config.pluginmanager.getplugin("capturemanager"):
                capture.suspend_global_capture()
            show(self._conclude()[0])


def _is_taken(parser: pytest.Parser, name: str) -> bool:
    try:
        return f"{name}=x" not in parser.parse_known_and_unknown_args([f"{name}=x"])[1]
    except pytest.UsageError:  # its owner takes no such value
        return True
