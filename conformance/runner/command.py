"""Running the checks in a pytest session of the suite's own."""

import sys
from collections.abc import Sequence
from contextlib import closing
from time import monotonic

import pytest

from fbfgs_ref._cli.text import show

from ..adapter import Adapter
from ..outcomes import CaseResult
from .catalogue import in_pytest
from .grading import Grading
from .options import Request
from .plugin import RESULT, Runner

SECONDS_BETWEEN_LINES = 10  # of progress, where there is no terminal


def check(
    adapter: Adapter,
    *,
    only: Sequence[str] = (),
    seed: int = 0,
    time_limit: float | None = None,
    stop_at_first_failure: bool = False,
) -> list[CaseResult]:
    """The default checks on NumPy, in this process. Call it from the main thread."""
    request = Request(backend=["numpy"], only=list(only), seed=seed, time_limit=time_limit)
    with closing(Grading(request, adapter)) as grading:
        _run(_Silent(grading, show_report=lambda: None), *["-x"] * stop_at_first_failure)
        return grading.report().results


def with_progress(grading: Grading) -> None:
    _run(_Announcing(grading, show_report=lambda: show(grading.conclude()[0])))


def _run(runner: Runner, *arguments: str) -> None:
    if not runner.grading.waiting:
        return
    code = in_pytest(runner, *arguments)
    if code == pytest.ExitCode.INTERRUPTED:
        raise KeyboardInterrupt
    if code not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        raise RuntimeError(f"the suite could not run (pytest's code is {code})")


class _Silent(Runner):
    def takes(self, case: str) -> bool:
        """Nobody sees pytest's skips here, and thousands of them would take seconds."""
        return case in self.grading.waiting


class _Announcing(_Silent):
    """Progress on standard error. A terminal gets one line that is rewritten."""

    _backend, _when, _begun = "", 0.0, 0

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        result, live = item.stash[RESULT], sys.stderr.isatty()
        self._begun += 1
        pause = 0.1 if live else SECONDS_BETWEEN_LINES
        if result.backend == self._backend and monotonic() - self._when < pause:
            return
        self._backend, self._when = result.backend, monotonic()
        count = f"case {self._begun:,} of {len(item.session.items):,}"
        line = f"{result.backend}: running {result.claim}, {count}"
        print(f"{line:70}\r" if live else f"{line}\n", end="", file=sys.stderr, flush=True)

    def pytest_sessionfinish(self) -> None:
        if sys.stderr.isatty():
            print(" " * 70, end="\r", file=sys.stderr, flush=True)
