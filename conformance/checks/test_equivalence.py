"""Each backend and dtype against the same implementation on NumPy in float64.

Whole runs drift apart by rounding, so the comparison loosens as it goes further.
"""

import numpy as np
import pytest
from numpy.linalg import norm

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.checks.cases import each_version, model_and_tolerance, on_numpy, random_pairs
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.functions import random_quartic
from fbfgs_conformance.oracles.lbfgs import ModelL
from fbfgs_conformance.oracles.tolerances import at_most, close, differenced, rounding

pytestmark = [
    each_version,
    claim("equivalence", "ARR-1"),
    pytest.mark.when(test=lambda s: (s.backend.name, s.dtype) != ("numpy", "float64")),
    pytest.mark.parametrize("n", [12, 300]),
]


def problem(n):
    rng = np.random.default_rng(n)
    return random_quartic(n, 3.0, 0.1, rng), rng.standard_normal(n), rng


def test_single_step_from_the_same_state(subject, version, n):
    (fun, x, rng), options, base = problem(n), Options(version, m=4), on_numpy(subject)
    pairs, g = random_pairs(6, n, 3.0, rng), fun(x)[1]
    if version in ("L", "auto"):
        tolerance = rounding(subject.dtype, ModelL.of(n, pairs, options).condition)
    else:
        tolerance = model_and_tolerance(subject, pairs, options)[1]
        close("H̃", subject.H(pairs, options), base.H(pairs, options), tolerance)
        close("H̃g", subject.apply(pairs, g, options), base.apply(pairs, g, options), tolerance)
    tolerance = differenced(subject.dtype) if version in ("A", "B") else tolerance
    ours, theirs = (one.step(fun, x, pairs, options) - x for one in (subject, base))
    close("the step", ours, theirs, tolerance)


def test_first_iterates(subject, version, n):
    (fun, x0, _), options = problem(n), Options(version, m=2, max_iter=4)
    ours, theirs = (one.minimize(fun, x0, options).iterates for one in (subject, on_numpy(subject)))
    # Each step adds an error of the size of a difference product's.
    close("four iterates", ours[1:] - x0, theirs[1:] - x0, 2 * differenced(subject.dtype))


def test_runs_end_at_the_same_minimum(subject, version, n):
    (fun, x0, _), gtol = problem(n), 1e-8 if subject.dtype == "float64" else 1e-3
    runs = [
        one.minimize(fun, x0, Options(version, gtol=gtol)) for one in (subject, on_numpy(subject))
    ]
    assert [run.status for run in runs] == ["CONVERGED"] * 2, f"{[run.status for run in runs]}"
    # The Hessian is at least I, so each end is within gtol of the minimum.
    at_most("the distance between the ends", norm(runs[0].x - runs[1].x), 2 * gtol)
