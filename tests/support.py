"""Objectives for any array library, and a way to run commands."""

import json
import os
import subprocess
import sys
from pathlib import Path
from textwrap import indent
from types import SimpleNamespace

from array_api_compat import array_namespace

from fbfgs_conformance.runner.command import check
from fbfgs_conformance.subjects.subject import Subject
from fbfgs_ref import _backends as backends
from fbfgs_ref.problems import PROBLEMS

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
START = [-1.2, 1.0]
PYTEST = ("-m", "pytest", "--pyargs", "fbfgs_conformance")
rosenbrock = PROBLEMS["SROSENBR"].fun
edensch = PROBLEMS["EDENSCH"].fun
uneven = [0.3 * k - 1 for k in range(12)]  # a start for it with no symmetry


def bowl(x):
    """Least where x is 1, for any shape."""
    return array_namespace(x).sum((x - 1) ** 2 + (x - 1) ** 4), 2 * (x - 1) + 4 * (x - 1) ** 3


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, *args):
        self.calls += 1
        return self.function(*args)


def subject_of(port, dtype="float64", seed=0):
    return Subject(port, backends.load("numpy"), dtype, seed)


def first_failure(port, *only):
    """The first case that fails when the port is graded in this process, or None."""
    results = check(port, only=only, stop_at_first_failure=True)
    return next((result for result in results if result.outcome == "failed"), None)


def python(*args, cwd, **more):
    command = [sys.executable, *map(str, args)]
    # A pytest that is started here must not take itself for one of xdist's workers.
    given = more.get("env", os.environ)
    more["env"] = {name: given[name] for name in given if not name.startswith("PYTEST_XDIST")}
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600, **more)


def conformance(*args, cwd, by=("-m", "fbfgs_conformance")):
    """Run `fbfgs-conformance`, and read the report that it wrote."""
    path = cwd / "fbfgs-conformance.json"
    path.unlink(missing_ok=True)
    run = python(*by, *args, cwd=cwd)
    report = json.loads(path.read_bytes()) if path.exists() else None
    return SimpleNamespace(code=run.returncode, text=run.stdout + run.stderr, report=report)


def with_outcome(report, outcome):
    return [result for result in report["results"] if result["outcome"] == outcome]


def write_port(folder, mischief, before=""):
    """An adapter, `port:Port`, whose first call of rescale runs the lines of `mischief`."""
    (folder / "port.py").write_text(
        f"import ctypes, os, sys, time, warnings\n{before}\n"
        "from fbfgs_conformance.reference import Reference\n"
        "class Port(Reference):\n"
        "    first = True\n"
        "    def rescale(self, s, y):\n"
        "        if self.first:\n"
        "            self.first = False\n"
        f"{indent(mischief, 12 * ' ')}\n"
        "        return super().rescale(s, y)\n"
    )
    return "--impl", "port:Port", "--only", "vectors-rescale"
