"""Every pytest run loads this module. It adds nothing unless `--pyargs fbfgs_conformance` is given.

Other projects in the same environment load it too, so it must work with their older pytest.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import pytest

_SUITE = re.compile(r"fbfgs_conformance(\.checks(\.\w+)?(::.+)?)?")


@pytest.hookimpl(hookwrapper=True)  # `wrapper=True` is an error with a pluggy before 1.1
def pytest_load_initial_conftests(
    early_config: pytest.Config, parser: pytest.Parser, args: list[str]
) -> Iterator[None]:
    wanted = "--pyargs" in args and any(map(_SUITE.fullmatch, args))
    if wanted and getattr(pytest, "version_tuple", ()) < (8, 4):
        raise pytest.UsageError(f"the suite needs pytest 8.4 or later, not {pytest.__version__}")
    yield  # the user's conftest files go first, so that their options keep their names
    if wanted:
        from .runner.under_pytest import UnderPytest

        plugin = UnderPytest(early_config, parser, args)
        early_config.pluginmanager.register(plugin, "fbfgs-conformance")
