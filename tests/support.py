"""Objectives for any array library, and a way to run commands."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

from array_api_compat import array_namespace

from fbfgs_ref.problems import PROBLEMS

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
START = [-1.2, 1.0]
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


def python(*args, cwd, **more):
    command = [sys.executable, *map(str, args)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600, **more)


def conformance(*args, cwd):
    """Run `fbfgs-conformance`, and read the report that it wrote."""
    path = cwd / "fbfgs-conformance.json"
    path.unlink(missing_ok=True)
    run = python("-m", "fbfgs_conformance", *args, cwd=cwd)
    report = json.loads(path.read_bytes()) if path.exists() else None
    return SimpleNamespace(code=run.returncode, text=run.stdout + run.stderr, report=report)
