"""The long runs and the wide limits that show the mistakes of the kind "length"."""

from __future__ import annotations

from typing import Any

import numpy as np

from .breaches import breach
from .functions import bowl, moved, valley, waves
from .port import Function, Port, Run, Vector, run


def long(version: str, steps: int, function: Function = valley, n: int = 5, **options: Any) -> Run:
    return run(function, np.zeros(n), version, max_iter=steps, **options)


def short(function: Function | None = None, **options: Any) -> Run:
    return run(function or bowl(3, 2), waves(3, 5), "L", **{"gtol": 1e-5, **options})


def valley_with_end(end: float) -> Function:
    """Let the floor of the valley rise again, so that the run converges late."""

    def function(x: Vector) -> tuple[float, Vector]:
        f, g = valley(x)
        g[0] += x[0] / end
        return f + x[0] ** 2 / (2 * end), g

    return function


def valley_with_latch(x: Vector) -> tuple[float, Vector]:
    """Press the last variable against a lower bound of 0 until the run has come a long way."""
    f, g = valley(x[:-1])
    # The slope is steep because D shrinks at a variable that does not move.
    press = 1e3 * np.sign(30 - x[0])
    return f + press * x[-1] + 500 * x[-1] ** 2, np.append(g, press + 1e3 * x[-1])


LATCH = {"lower": [None] * 4 + [0.0], "upper": [None] * 5}

RUNS = {
    "max_iter_wraps": short(max_iter=2**32 + 2),
    "max_iter_plus_one_overflows": short(max_iter=2**31 - 1),
    "calls_left_wrap": short(max_eval=2**53),
    "gtol_in_float32": short(moved(bowl(3, 2), 1e-60), gtol=1e-63),
    "hidden_max_eval": long("A", 3100),
    "nfev_is_a_short": long("A", 6600),
    "ring_counter_is_a_byte": long("C", 270),
    "periodic_restart": long("L", 1005),
    "c_lazy_decay_overflows": long("C", 1030),
    "convergence_polled_rarely": long("L", 3000, valley_with_end(40), gtol=1e-3),
    "idle_steps_never_reset": long("L", 1600),
    "refresh_uncounted": long("L", 755),
    "long_held_stays_held": long("L", 380, valley_with_latch, **LATCH),
    "tau_table_wraps": long("L", 2100),
    "kappa_reads_full_log": long("L", 520),
}


def witness(right: Port, wrong: Port, name: str) -> str | None:
    return breach(right, wrong, RUNS[name])
