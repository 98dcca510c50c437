"""A pytest plugin that runs SciPy's own tests with `scipy_method` in place of L-BFGS-B.

Only the tests that ask `minimize` for L-BFGS-B, by name or by default, are counted. Each of them
must pass, or fail for a reason listed in `differences.toml`.
"""

import inspect
import re
import sys
import tomllib
from collections import Counter
from collections.abc import Generator
from fnmatch import fnmatchcase
from functools import wraps
from pathlib import Path
from typing import Any

import pytest
from scipy.optimize import minimize

from fbfgs_ref import scipy_method

DIFFERENCES = tomllib.loads(Path(__file__).with_name("differences.toml").read_text("utf-8"))
NAMES_IT = re.compile("l-bfgs-b", re.IGNORECASE)
swaps: list[None] = []
outcomes: dict[str, str] = {}


@wraps(minimize)
def swapped(*args: Any, **keywords: Any) -> Any:
    given = inspect.signature(minimize).bind(*args, **keywords).arguments
    by_default = given.get("bounds") is not None and not given.get("constraints")
    if NAMES_IT.fullmatch(str(given.get("method") or "l-bfgs-b" * by_default)):
        swaps.append(None)
        options = {"version": "L", **(given.get("options") or {})}
        given |= {"method": scipy_method, "options": options}
    return minimize(**given)


def pytest_configure() -> None:
    for name, module in list(sys.modules.items()):
        if name.startswith("scipy.") and vars(module).get("minimize") is minimize:
            vars(module)["minimize"] = swapped


def pytest_collection_modifyitems(items: list[pytest.Function]) -> None:
    """Leave out the cases for other methods, which would take minutes."""

    def may_reach_it(item: pytest.Function) -> bool:
        method = getattr(getattr(item, "callspec", None), "params", {}).get("method")
        return not isinstance(method, str) or bool(NAMES_IT.fullmatch(method))

    items[:] = filter(may_reach_it, items)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.when == "call" and swaps and not report.skipped:
        name = f"{item.path.name}::{item.nodeid.partition('::')[2]}"
        reason = next((why for one, why in DIFFERENCES.items() if fnmatchcase(name, one)), None)
        outcomes[name] = "passed" if report.passed else f"differs: {reason}" if reason else "failed"
        if report.failed and reason:
            report.outcome, report.wasxfail = "skipped", reason
    swaps.clear()
    return report


def pytest_sessionfinish(session: pytest.Session) -> None:
    if "passed" not in outcomes.values():
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter) -> None:
    terminalreporter.section("SciPy's tests, with scipy_method in the place of L-BFGS-B")
    for name, outcome in outcomes.items():
        if outcome != "passed":
            terminalreporter.write_line(f"{name} {outcome}")
    files = Counter(name.partition("::")[0] for name in outcomes)
    passed = Counter(name.partition("::")[0] for name in outcomes if outcomes[name] == "passed")
    for file, count in files.items():
        terminalreporter.write_line(f"{passed[file]:4} of {count:3} pass in {file}")
    terminalreporter.write_line(f"{passed.total():4} of {files.total():3} pass in all")
