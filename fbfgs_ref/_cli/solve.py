"""Minimise one of the 28 problems."""

import math
from argparse import Namespace
from typing import Any

from .. import _backends as backends
from .._engines.serial.api import minimize
from .._front.settings import LBFGS_VERSIONS
from ..problems import PROBLEMS


def compute(args: Namespace) -> dict[str, Any]:
    problem, backend = PROBLEMS[args.name], backends.load(args.backend)
    x0 = backend.asarray(problem.start(args.n), args.dtype)
    options = {name: getattr(args, name) for name in ("version", "m", "gtol", "max_iter")}
    with backend.active():
        result = minimize(problem.fun, x0, jac=True, progress=args.progress, **options)
    return {
        "problem": problem.name,
        "n": x0.shape[0],
        "version": args.version,
        "m": args.m,
        "backend": backend.name,
        "dtype": args.dtype,
        "success": result.success,
        "status": result.status.name,
        "message": result.message,
        "nit": result.nit,
        "nfev": result.nfev,
        "njev": result.njev,
        "fun": result.fun if math.isfinite(result.fun) else None,
        "gradient_norm": result.gradient_norm if math.isfinite(result.gradient_norm) else None,
    }


def show(data: dict[str, Any]) -> str:
    remarks = {"C": " (this project's, not the paper's)"}
    remarks |= dict.fromkeys(LBFGS_VERSIONS, " (L-BFGS, not Fast-BFGS)")
    ours = remarks.get(data["version"], "")
    f, norm = (math.nan if data[key] is None else data[key] for key in ("fun", "gradient_norm"))
    return (
        "{problem}, n = {n}, version {version}{ours}, m = {m}, {backend} {dtype}\n"
        "iterations     {nit}\n"
        "evaluations    {nfev}\n"
        "f              {f:.12g}\n"
        "gradient norm  {norm:.3g}\n"
        "{message}"
    ).format(**data, ours=ours, f=f, norm=norm)
