"""Strict mypy catches the mistakes that the types are there to catch, and accepts correct code."""

import os
import re

from .support import ROOT, python

# mypy must report each line that ends in a comment, with that error code, and no other line.
PROBE = """\
from functools import partial

from fbfgs_ref._extensions import version_l
from fbfgs_ref._extensions.version_l import MemoryL
from fbfgs_ref._libraries import Array
from fbfgs_ref._runtime.host import Small
from fbfgs_ref._runtime.objective import Step
from fbfgs_ref.method.direction import best_alpha, direction_B
from fbfgs_ref.method.loop import Version
from fbfgs_ref.method.update import Memory, UpdateOptions, growing_T, update


def a_float_for_a_vector(g: Array) -> None:
    best_alpha(g, g, g)
    best_alpha(g, 1.0, g)  # arg-type


def a_misspelt_field(memory: Memory) -> None:
    print(memory.gram)
    print(memory.gramm)  # attr-defined


def the_memory_of_l_for_b(options: UpdateOptions, b: Memory, l: MemoryL, step: Step) -> None:
    update(options, b, step)
    update(options, l, step)  # arg-type


def a_version_of_mixed_parts(options: UpdateOptions, b: Memory, l: MemoryL) -> None:
    Version(direction_B, partial(update, options), b)
    Version(version_l.direction, partial(version_l.update, version_l.with_next_diagonal), l)
    Version(direction_B, version_l.version_L(3, version_l.with_next_diagonal).update, b)  # arg-type


def an_array_for_a_small(b: Small, g: Array) -> None:
    growing_T(b)
    growing_T(g)  # arg-type
"""
# The probe needs none of these libraries, and mypy would take a minute to read them.
CONFIGURATION = """\
[mypy]
strict = True
follow_imports = silent
ignore_missing_imports = True

[mypy-torch.*,jax.*,scipy.*,cupy.*,dask.*,array_api_compat.*,array_api_strict.*]
follow_imports = skip
follow_imports_for_stubs = True
"""


def test_mypy_reports_the_mistakes_and_nothing_else(tmp_path):
    (tmp_path / "probe.py").write_text(PROBE)
    (tmp_path / "mypy.ini").write_text(CONFIGURATION)
    run = python("-m", "mypy", "probe.py", cwd=tmp_path, env=os.environ | {"MYPYPATH": str(ROOT)})
    found = re.findall(r"^probe\.py:(\d+): error: .*\[([a-z-]+)\]$", run.stdout, re.M)
    lines = enumerate(PROBE.splitlines(), start=1)
    expected = {(str(number), line.split("# ")[1]) for number, line in lines if "# " in line}
    assert set(found) == expected, run.stdout + run.stderr
