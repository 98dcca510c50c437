"""Each backend and dtype against the same implementation on NumPy in float64.

Whole runs drift apart by rounding, so the comparison loosens as it goes further.
"""

import numpy as np
import pytest
from numpy.linalg import norm

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.checks.cases import each_version, model_and_tolerance, on_numpy, random_pairs
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.dense import unit_columns
from fbfgs_conformance.oracles.functions import long_quartic, random_quartic
from fbfgs_conformance.oracles.tolerances import at_most, close, differenced, rounding, summed

pytestmark = [
    each_version,
    claim("equivalence", "ARR-1"),
    pytest.mark.when(test=lambda s: (s.backend.name, s.dtype) != ("numpy", "float64")),
]
each_size = pytest.mark.parametrize("n", [12, 300])
# At the sizes that a GPU is used for, a sum is taken in many blocks, and the last block is short.
N = 1_000_003  # a prime, so no block size divides it
not_numpy = pytest.mark.when(test=lambda subject: not subject.backend.name.startswith("numpy"))


def problem(n):
    rng = np.random.default_rng(n)
    return random_quartic(n, 3.0, 0.1, rng), rng.standard_normal(n), rng


def magnification(pairs):
    """The most by which an update with one of these pairs can magnify a rounding error."""
    return max((s @ s) * (y @ y) / (s @ y) ** 2 for s, y in pairs)


@each_size
def test_single_step_from_the_same_state(subject, version, n):
    (fun, x, rng), options, base = problem(n), Options(version, m=4), on_numpy(subject)
    pairs, g = random_pairs(6, n, 3.0, rng), fun(x)[1]
    if version in ("L", "auto"):
        tolerance = rounding(subject.dtype, magnification(pairs))
    else:
        tolerance = model_and_tolerance(subject, pairs, options)[1]
        close("H̃", subject.H(pairs, options), base.H(pairs, options), tolerance)
        close("H̃g", subject.apply(pairs, g, options), base.apply(pairs, g, options), tolerance)
    tolerance = differenced(subject.dtype) if version in ("A", "B") else tolerance
    ours, theirs = (one.step(fun, x, pairs, options) - x for one in (subject, base))
    close("the step", ours, theirs, tolerance)


@each_size
def test_first_iterates(subject, version, n):
    (fun, x0, _), options = problem(n), Options(version, m=2, max_iter=4)
    ours, theirs = (one.minimize(fun, x0, options).iterates for one in (subject, on_numpy(subject)))
    # Each step adds an error of the size of a difference product's.
    close("four iterates", ours[1:] - x0, theirs[1:] - x0, 2 * differenced(subject.dtype))


@each_size
def test_runs_end_at_the_same_minimum(subject, version, n):
    (fun, x0, _), gtol = problem(n), 1e-8 if subject.dtype == "float64" else 1e-3
    runs = [
        one.minimize(fun, x0, Options(version, gtol=gtol)) for one in (subject, on_numpy(subject))
    ]
    assert [run.status for run in runs] == ["CONVERGED"] * 2, f"{[run.status for run in runs]}"
    # The Hessian is at least I, so each end is within gtol of the minimum.
    at_most("the distance between the ends", norm(runs[0].x - runs[1].x), 2 * gtol)


@not_numpy
def test_a_million_variables_in_one_step(subject, version):
    rng, options, base = np.random.default_rng(0), Options(version, m=2), on_numpy(subject)
    steps = rng.random((3, N)) - 0.3
    # The end entries are large, so that a sum which loses one of them fails in float32 too.
    steps[:, 0], steps[:, -1] = (200, -200, 200), (200, 200, -200)
    pairs, x = [(s, s * (1 + 2 * rng.random(N))) for s in steps], rng.random(N)

    units = unit_columns(steps[1:])
    terms = [s * w for s, y in pairs for w in (s, y)]
    tolerance = summed(subject.dtype, terms, magnification(pairs) * np.linalg.cond(units.T @ units))
    g = steps.sum(axis=0)
    if version in ("A", "B", "C"):
        close("H̃g", subject.apply(pairs, g, options), base.apply(pairs, g, options), tolerance)
    tolerance = differenced(subject.dtype) if version in ("A", "B") else tolerance
    ours, theirs = (one.step(long_quartic, x, pairs, options) - x for one in (subject, base))
    close("the step", ours, theirs, tolerance)


@not_numpy
def test_a_million_variables_in_a_run(subject, version):
    x0 = np.random.default_rng(0).random(N)
    gtol = N**0.5 * (1e-6 if subject.dtype == "float64" else 1e-4)
    run = subject.minimize(long_quartic, x0, Options(version, m=2, gtol=gtol))
    assert run.status == "CONVERGED", f"the status is {run.status}"
    # The Hessian is at least I, so this puts x as near to the minimum as NumPy's must be.
    at_most("‖∇f‖ at the result", norm(long_quartic(run.x)[1]), gtol)

    k = min(4, run.nit)
    theirs = on_numpy(subject).minimize(long_quartic, x0, Options(version, m=2, max_iter=k))
    # Each step adds an error of the size of a difference product's.
    tolerance = 2 * differenced(subject.dtype)
    close(f"iterate {k}", run.iterates[k] - x0, theirs.x - x0, tolerance)
