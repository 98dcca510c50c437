"""Running the checks in a pytest session of the suite's own, with none of the user's settings."""

import sys
from collections.abc import Sequence
from contextlib import closing
from time import monotonic

import pytest

from fbfgs_ref._cli.text import show

from ..outcomes import CaseResult
from . import plugin
from .grading import Grading
from .options import Request

SECONDS_BETWEEN_LINES = 10  # between lines of progress, where there is no terminal


def check(
    adapter: object,
    *,
    only: Sequence[str] = (),
    seed: int = 0,
    time_limit: float | None = None,
    stop_at_first_failure: bool = False,
) -> list[CaseResult]:
    """The results of the default run on NumPy, in this process. Call it from the main thread."""
    request = Request(backend=["numpy"], only=list(only), seed=seed, time_limit=time_limit)
    with closing(Grading(request, adapter)) as grading:
        run(grading, *["-x"] * stop_at_first_failure, quietly=True)
        return grading.report().results


def run(grading: Grading, *arguments: str, quietly: bool = False) -> None:
    """Run all the cases that are due. The arguments go to pytest."""

    def last_words() -> None:
        if not quietly:
            show(grading.conclude(in_haste=True)[0])

    suite = plugin.SuitePlugin(grading, last_words)
    session = _OwnSession(grading, quietly)
    own = [str(plugin.CHECKS), "-c", str(plugin.CHECKS / "pytest.ini")]
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTEST_ADDOPTS", raising=False)
        patch.delenv("PYTEST_PLUGINS", raising=False)
        code = pytest.main([*own, *arguments], plugins=[suite, session])
    if suite.interrupted:
        raise KeyboardInterrupt
    if session.errors or code in (pytest.ExitCode.INTERNAL_ERROR, pytest.ExitCode.USAGE_ERROR):
        raise RuntimeError(f"the suite could not run (pytest's code is {code}) {session.errors}")
    if suite.refusal:
        raise suite.refusal


class _OwnSession:
    """It takes the place of pytest's terminal, and shows progress on standard error."""

    def __init__(self, grading: Grading, quietly: bool) -> None:
        self.grading, self.quietly, self.errors = grading, quietly, ""
        self._backend, self._shown_at, self._begun = "", 0.0, 0

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        self.errors += str(report.longrepr) if report.failed else ""

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        """Nobody would see pytest's skips here, and thousands of them would take seconds."""
        waiting = self.grading.waiting
        session.items[:] = [item for item in session.items if item.stash[plugin.CASE].id in waiting]

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        result, is_terminal = item.stash[plugin.CASE], sys.stderr.isatty()
        self._begun += 1
        is_soon = monotonic() - self._shown_at < (0.1 if is_terminal else SECONDS_BETWEEN_LINES)
        if self.quietly or (is_soon and result.backend == self._backend):
            return
        self._backend, self._shown_at = result.backend, monotonic()
        count = f"case {self._begun:,} of {len(item.session.items):,}"
        line = f"{result.backend}: running {result.claim}, {count}"
        print(f"{line:70}\r" if is_terminal else f"{line}\n", end="", file=sys.stderr, flush=True)

    def pytest_sessionfinish(self) -> None:
        if self._backend and sys.stderr.isatty():
            print(" " * 70, end="\r", file=sys.stderr, flush=True)
