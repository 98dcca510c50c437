"""The suite in a user's own pytest session: its options, its report and its exit code."""

import sys
import warnings
from collections.abc import Generator
from typing import Any

import pytest

from fbfgs_ref._cli.text import readable, show

from . import old_report, options, summary_file
from .grading import Grading
from .plugin import SuitePlugin


class UnderPytest:
    def __init__(self, config: pytest.Config, parser: pytest.Parser, args: list[str]) -> None:
        self.config, self.summary = config, ""
        self.taken: list[str] = []  # our option names that already belong to another plugin
        group = parser.getgroup("fbfgs-conformance", "the Fast-BFGS conformance suite")

        def add(name: str, **details: Any) -> None:
            names = [name, f"--fbfgs{name[1:]}"]
            if _is_taken(parser, name):
                self.taken.append(names.pop(0))
            group.addoption(*names, dest=names[-1][2:].replace("-", "_"), **details)

        def names_of(name: str) -> list[str]:
            return [one for one in (name, f"--fbfgs{name[1:]}") if one not in self.taken]

        def after_bad_arguments() -> None:
            if isinstance(sys.exception(), pytest.UsageError):
                old_report.discard_named_in(args, names_of)

        options.declare(add)
        config.add_cleanup(after_bad_arguments)

    @pytest.hookimpl(tryfirst=True)  # before xdist starts its workers
    def pytest_sessionstart(self) -> None:
        config = self.config
        self.reports = not (hasattr(config, "workerinput") or config.option.collectonly)
        try:
            if self.reports:
                old_report.discard(config.getoption("fbfgs_report"))
                summary_file.discard(config.getoption("fbfgs_summary"))
            request = options.Request.of(lambda name: config.getoption(f"fbfgs_{name}"))
            if self.reports and request.summary:
                summary_file.prepare(request.summary, request.report, *request.inputs)
            with warnings.catch_warnings(action="default"):  # the port is imported here
                self.grading = Grading(request, typed=["pytest", *config.invocation_params.args])
        except options.REFUSALS as error:
            pytest.exit(f"fbfgs-conformance: error: {options.explain(error)}", returncode=2)
        config.add_cleanup(self.grading.close)
        given = {word.partition("=")[0] for word in config.invocation_params.args}
        for name in filter(given.__contains__, self.taken):
            note = f"{name} is another plugin's option here. The suite's is --fbfgs{name[1:]}."
            self.grading.notes.append(note)
        filters = {"-k": config.option.keyword, "-m": config.option.markexpr}
        self.grading.filters = [f" with {flag} {text!r}" for flag, text in filters.items() if text]
        self.suite = SuitePlugin(self.grading, self._show_report)
        config.pluginmanager.register(self.suite)

    @pytest.hookimpl(wrapper=True)
    def pytest_collection(self, session: pytest.Session) -> Generator[None, object, object]:
        """Under xdist only the workers collect, but the report needs the cases here as well."""
        if self.config.pluginmanager.has_plugin("dsession"):
            session.perform_collect()
        return (yield)

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if not self.reports or self.suite.refusal:
            return
        if self.suite.interrupted:
            self.summary = "Interrupted, so there is no verdict."
            return
        if stop := session.shouldfail or session.shouldstop:
            self.grading.notes.append(f"pytest stopped: {stop}.")
        self.summary, code = self.grading.conclude()
        if code and session.exitstatus != pytest.ExitCode.USAGE_ERROR:
            session.exitstatus = code

    @pytest.hookimpl(trylast=True)
    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if self.summary:
            terminalreporter.section("fbfgs-conformance")
            terminalreporter.write_line(readable(self.summary, sys.__stdout__))

    def _show_report(self) -> None:
        if self.reports:
            if capture := self.config.pluginmanager.getplugin("capturemanager"):
                capture.suspend_global_capture()
            show(self.grading.conclude(in_haste=True)[0])


def _is_taken(parser: pytest.Parser, name: str) -> bool:
    try:
        return f"{name}=x" not in parser.parse_known_and_unknown_args([f"{name}=x"])[1]
    except pytest.UsageError:  # the option exists, and takes no such value
        return True
