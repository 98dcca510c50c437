"""Running the checks in a pytest session of the suite's own."""

import sys
from collections.abc import Sequence
from contextlib import closing

import pytest

from fbfgs_ref.cli.text import show

from ..adapter import Adapter
from ..reporting.results import Result
from .catalogue import in_pytest
from .options import Request
from .plugin import RESULT, Runner
from .trial import Trial


def check(
    adapter: Adapter,
    *,
    only: Sequence[str] = (),
    seed: int = 0,
    time_limit: float | None = None,
    stop_at_first_failure: bool = False,
) -> list[Result]:
    """The default checks on NumPy, in this process. Call it from the main thread."""
    request = Request(backend=["numpy"], only=list(only), seed=seed, time_limit=time_limit)
    with closing(Trial(request, adapter)) as trial:
        _run(Runner(trial, show_report=lambda: None), *["-x"] * stop_at_first_failure)
        return trial.report().results


def with_progress(trial: Trial) -> None:
    _run(_Announcing(trial, show_report=lambda: show(trial.conclude()[0])))


def _run(runner: Runner, *arguments: str) -> None:
    code = in_pytest(runner, *arguments)
    if code == pytest.ExitCode.INTERRUPTED:
        raise KeyboardInterrupt
    if code not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        raise RuntimeError(f"the suite could not run (pytest's code is {code})")


class _Announcing(Runner):
    announced = ""

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        result = item.stash[RESULT]
        line = f"{result.backend}: {result.claim if sys.stderr.isatty() else 'running'}"
        if line != self.announced:
            self.announced = line
            end = "\r" if sys.stderr.isatty() else "\n"
            print(f"{line:40}" if end == "\r" else line, end=end, file=sys.stderr, flush=True)
