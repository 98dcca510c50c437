"""Count the true evaluations of the solver proper, beside SciPy's L-BFGS-B if it is installed."""

from argparse import Namespace
from importlib.util import find_spec
from statistics import geometric_mean
from typing import Any

import numpy as np

from .. import _backends as backends
from .._engines.serial.api import minimize
from .._front.settings import VERSIONS, Settings
from .._runtime.extras import install_command
from ..problems import PROBLEMS, Problem
from .peer import lbfgsb
from .text import columns, with_progress

LEGEND = """\
Calls of (f, gradient) until |g| < 1e-5, difference products included; iterations in brackets.
! stopped short of that, and is counted as it stands.
Version C is ours, not the paper's. L and auto are our L-BFGS, and are not Fast-BFGS."""


def compute(args: Namespace) -> dict[str, Any]:
    backend, m = backends.load(args.backend), Settings(m=args.m).m
    names = list(dict.fromkeys(args.problem or PROBLEMS))
    rows = {name: _runs(PROBLEMS[name], backend, m) for name in with_progress(names)}
    ratios = {
        version: geometric_mean(
            row[version]["nfev"] / row["SciPy"]["nfev"] for row in rows.values()
        )
        for version in (VERSIONS if find_spec("scipy") else ())
    }
    success = all(row["B"]["solved"] for row in rows.values())
    return {
        "backend": backend.name,
        "m": m,
        "success": success,
        "problems": rows,
        "over_scipy": ratios,
    }


def _runs(problem: Problem, backend: backends.Backend, m: int) -> dict[str, dict[str, Any]]:
    runs = {}
    for version in VERSIONS:
        with backend.active():
            r = minimize(
                problem.fun, backend.asarray(problem.start()), jac=True, version=version, m=m
            )
        runs[version] = {"nfev": r.nfev, "nit": r.nit, "solved": r.success}
    if find_spec("scipy"):
        peer = lbfgsb(problem.fun, np.array(problem.start()), m, Settings.gtol)
        runs["SciPy"] = {"nfev": peer.evaluations, "solved": peer.solved}
    return runs


def show(data: dict[str, Any]) -> str:
    def cell(run: dict[str, Any]) -> str:
        steps = f" ({run['nit']})" if "nit" in run else ""
        return f"{run['nfev']}{steps}{' ' if run['solved'] else '!'}"

    rows = [[name, *map(cell, runs.values())] for name, runs in data["problems"].items()]
    header = ["problem", *(f"{solver} " for solver in next(iter(data["problems"].values())))]
    ratios = ", ".join(f"{version} {ratio:.2f}" for version, ratio in data["over_scipy"].items())
    lacking = f"To compare with SciPy: {install_command('scipy')}"
    summary = f"Over SciPy, geometric mean: {ratios}." if ratios else lacking
    title = f"True evaluations, m = {data['m']}, on {data['backend']}"
    return f"{title}\n\n{columns([header, *rows])}\n\n{LEGEND}\n{summary}"
