"""Finding a plain run on which a port still fails, and saying if size or length is what matters."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..subjects.subject import Subject
from .problem import problem_of
from .scenario import LARGEST_SMALL_N, Scenario
from .transcript import Broken

T = TypeVar("T")
Play = Callable[[Subject, T], object]

MOST_TRIES = 100
LATE = 100  # A fault after this many right steps needs a long run.


def fault_in(play: Play[T], subject: Subject, run: T) -> Broken | None:
    try:
        play(subject, run)
    except Broken as fault:
        return fault
    return None


def first_failing(passes: int, fails: int, fault_at: Callable[[int], object]) -> int:
    """A size that fails, found by bisection, such that the size below it passes."""
    while fails - passes > 1:
        middle = (passes + fails) // 2
        passes, fails = (passes, middle) if fault_at(middle) else (middle, fails)
    return fails


def plainest(play: Play[Scenario], subject: Subject, scenario: Scenario, fault: Broken) -> Broken:
    """The fault of the plainest run that is found to fail, with notes that describe that run."""
    if fault.step > LATE or scenario.endless:  # every try would be a long one
        fault.add_note(f"with {scenario}")
        if fault.step > LATE:
            fault.add_note(f"Length matters: the first {fault.step:,} steps showed no fault.")
        return fault
    untried = scenario.plainer()
    for _ in range(MOST_TRIES):
        if (candidate := next(untried, None)) is None:
            break
        if another := fault_in(play, subject, candidate):
            scenario, fault, untried = candidate, another, candidate.plainer()
    fault.add_note(f"with {scenario}")
    if scenario.n <= 6:
        with np.errstate(all="ignore"):
            x0, options, _ = problem_of(scenario)
        box = {name: getattr(options, name) for name in ("lower", "upper") if scenario.bounded}
        shown = {"x0": x0.tolist(), "gtol": options.gtol} | box
        fault.add_note("with " + ", ".join(f"{name}={value}" for name, value in shown.items()))
    elif scenario.n > LARGEST_SMALL_N:
        n = first_failing(1, scenario.n, lambda n: fault_in(play, subject, replace(scenario, n=n)))
        if n > LARGEST_SMALL_N / 2:
            fault.add_note(f"Size matters: this run passes at n = {n - 1:,}, and fails at {n:,}.")
    return fault
