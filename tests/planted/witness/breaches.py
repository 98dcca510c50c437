"""Name the requirement that a run breaks, and never blame a free choice."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.linalg import norm

from .general import leaves_box
from .port import Port, Run, Trace, Vector, decode

# Version A's products and one trial, which a run may reserve at the top of the loop.
RESERVE = 5


def told(case: Run, x: Vector) -> tuple[float, Vector]:
    f, g = case.function(x)
    return float(np.array(f, case.dtype)), g.astype(case.dtype).astype(float)


def gradient_norm(case: Run, x: Vector, g: Vector) -> float:
    # A missing bound becomes NaN, which fmin and fmax pass over.
    lower, upper = (np.array(case.options.get(side), float) for side in ("lower", "upper"))
    return float(norm(np.fmin(np.fmax(g, x - upper), x - lower)))


def breaks_wolfe(case: Run, path: list[Vector], values: list[tuple[float, Vector]]) -> bool:
    """Leave a margin, as a step is known only to the rounding of its ends."""
    eps = float(np.finfo(case.dtype).eps)
    for (x, (f, g)), (new_x, (new_f, new_g)) in pairwise(zip(path, values, strict=True)):
        rose = new_f - f > 101 * eps * max(abs(f), abs(values[0][0]))
        if rose or abs(new_g @ (new_x - x)) > 0.91 * abs(g @ (new_x - x)):
            return True
    return False


def own_breaches(case: Run, trace: Trace) -> Iterator[str]:
    """Give what the trace shows by itself."""
    options, result, calls = case.options, trace.result, len(trace.calls)
    path = [trace.calls[0], *trace.iterates]
    values = [told(case, x) for x in path]
    small = [
        gradient_norm(case, x, g) < options["gtol"] for x, (_, g) in zip(path, values, strict=True)
    ]
    status, steps, max_eval = result["status"], len(path) - 1, options["max_eval"] or np.inf
    starts_finite = np.isfinite(np.append(*values[0])).all()
    reported = np.hstack([decode(result["x"]), float(result["fun"]), decode(result["jac"])])
    broken = {
        "BOX-1": leaves_box(case, trace),
        "STOP-1": any(small[:-1]) or small[-1] != (status == "CONVERGED"),
        "STOP-2": starts_finite == (status == "NOT_FINITE"),
        "STOP-3": steps > options["max_iter"]
        or calls > max_eval
        or (status == "MAX_ITER" and steps < options["max_iter"])
        or (status == "MAX_EVAL" and calls + RESERVE <= max_eval),
        "STOP-5": (result["nit"], result["nfev"]) != (steps, calls),
        "STOP-6": not np.array_equal(reported, np.hstack([path[-1], *values[-1]]), equal_nan=True),
        "LS-1": "lower" not in options and breaks_wolfe(case, path, values),
    }
    return (requirement for requirement, is_broken in broken.items() if is_broken)


def first_trials(case: Run, trace: Trace) -> Iterator[tuple[Vector, Vector, Vector]]:
    """Give each step's start, first trial and end. Calls close to the start are no trials."""
    path = [trace.calls[0], *trace.iterates]
    for (x, end), (first, last) in zip(pairwise(path), pairwise([1, *trace.marks]), strict=True):
        near = 2 * np.sqrt(np.finfo(case.dtype).eps) * (1 + norm(x))
        near *= case.options["version"] in "AB"
        yield x, next((call for call in trace.calls[first:last] if norm(call - x) > near), end), end


def parting(case: Run, right: Trace, wrong: Trace) -> str | None:
    """Compare the runs while they share a past, which fixes the first trial and its verdict."""
    least, earlier = 1e-4, 0.0
    steps = zip(first_trials(case, right), first_trials(case, wrong), strict=False)
    for (x, trial, end), (_, other_trial, other_end) in steps:
        gap = float(norm(trial - other_trial) / norm(trial - x))
        if not gap <= max(least, 100 * earlier):
            return "RUN-2"
        if np.array_equal(trial, end) and not np.array_equal(other_trial, other_end):
            return None if earlier > least else "LS-2"
        earlier = max(earlier, gap, float(norm(end - other_end) / norm(end - x)))
    gave_up = wrong.result["status"] in ("STALLED", "SEARCH_FAILED")
    if gave_up and earlier <= least and len(wrong.iterates) < len(right.iterates):
        return "STOP-4"
    return None


def breach(right: Port, wrong: Port, case: Run) -> str | None:
    good, bad = right.minimize(case), wrong.minimize(case)
    assert not list(own_breaches(case, good)), "the right port breaks a requirement"
    found = next(own_breaches(case, bad), None) or parting(case, good, bad)
    return found and f"n = {len(case.x0)}, {len(bad.calls)} calls\t{found}"
