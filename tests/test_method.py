"""The method uses only the array API standard, and the specification links to its code."""

import ast
import re
import sys

import array_api_strict
import numpy as np
import pytest

from fbfgs_ref import init, load, minimize, resume, save, step
from fbfgs_ref._extensions.version_c import MemoryC
from fbfgs_ref._extensions.version_l import MemoryL
from fbfgs_ref._runtime import host
from fbfgs_ref.method.update import Memory

from .support import ROOT, edensch, uneven

SPECIFICATION = (ROOT / "docs" / "specification.md").read_text(encoding="utf-8")
REQUIREMENT = r"[A-Z]+-\d+"


@pytest.fixture
def use_strict_host(monkeypatch):
    def use():
        ours = [module for name, module in sys.modules.items() if name.startswith("fbfgs_ref.")]
        for module in [module for module in ours if vars(module).get("xp") is host.xp]:
            monkeypatch.setattr(module, "xp", array_api_strict)
        # The empty matrices that these fields default to were made on import, with NumPy.
        for memory in (Memory, MemoryC, MemoryL):
            defaults = tuple(
                array_api_strict.asarray(value) if isinstance(value, np.ndarray) else value
                for value in memory.__new__.__defaults__
            )
            monkeypatch.setattr(memory.__new__, "__defaults__", defaults)

    return use


@pytest.mark.parametrize(
    "options",
    [
        *({"version": version} for version in "ABCL"),
        {"version": "B", "reorder": True, "secant_fit": True},
        {"version": "C", "secant_fit": True},
        {"bounds": (0, 2)},
    ],
    ids=str,
)
def test_the_small_algebra_uses_the_standard_alone(use_strict_host, tmp_path, options):
    options = options | {"m": 3}
    expected = minimize(edensch, uneven, jac=True, **options)
    use_strict_host()
    state = init(edensch, uneven, jac=True, **options)
    for _ in range(5):
        state = step(state)
    assert any(
        type(part).__module__.startswith("array_api_strict") for part in state.iterate.memory
    )
    save(state.copy(), tmp_path / "run.npz")
    result = resume(load(tmp_path / "run.npz", edensch, jac=True))
    assert result.nit == expected.nit
    np.testing.assert_array_equal(result.x, expected.x)  # array-api-strict computes with NumPy


def test_the_specification_leads_to_the_code_of_each_requirement():
    linked = set()
    for path, entries in re.findall(r"^\| \[.*\]\((.*\.py)\) \| (.*) \|$", SPECIFICATION, re.M):
        source = (ROOT / "docs" / path).read_text(encoding="utf-8")
        defined = {getattr(node, "name", None): node for node in ast.parse(source).body}
        for entry in entries.split("; "):
            node = defined[re.search(r"`(\w+)`", entry)[1]]
            text = "\n".join(source.splitlines()[node.lineno - 1 : node.end_lineno])
            named = set(re.findall(REQUIREMENT, entry))
            assert named <= set(re.findall(REQUIREMENT, text)), entry
            linked |= named
    assert linked == set(re.findall(rf"^\*\*({REQUIREMENT})\*\*", SPECIFICATION, re.M))
