"""Clocks for a solver's own time: they stand still while an objective runs."""

import sys
import time
from collections.abc import Callable
from typing import TypeVar

from fbfgs_ref._backends import Backend

Clock = Callable[[], float]
T = TypeVar("T")

_left_out = {"wall": 0.0, "cpu": 0.0}


def own_clock() -> float:
    return time.perf_counter() - _left_out["wall"]


def own_cpu_clock() -> float:
    """It counts every thread of this process, and so a library's workers too."""
    return time.process_time() - _left_out["cpu"]


def steadiest_clock(backend: Backend) -> Clock:
    """The CPU clock where it will do, as it leaves out the time that other programs take.

    It cannot see a GPU's work. On Windows it ticks every 16 ms, which is longer than many runs.
    """
    return own_cpu_clock if backend.hardware == "CPU" and sys.platform != "win32" else own_clock


def off_the_clocks(work: Callable[[], T]) -> T:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    _left_out["cpu"] += time.process_time() - cpu
    _left_out["wall"] += time.perf_counter() - wall
    return result
