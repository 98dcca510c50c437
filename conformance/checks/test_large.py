"""Equivalence at a size that a GPU is used for, where a sum takes many blocks and a short one.

NumPy is the yardstick, so these are for the other backends.
"""

import numpy as np
import pytest
from numpy.linalg import norm

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.checks.cases import each_version, on_numpy
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.dense import unit_columns
from fbfgs_conformance.oracles.functions import long_quartic
from fbfgs_conformance.oracles.tolerances import at_most, close, differenced, summed

N = 1_000_003  # a prime, so no block size divides it
pytestmark = [
    each_version,
    claim("equivalence", "ARR-1"),
    pytest.mark.when(test=lambda subject: not subject.backend.name.startswith("numpy")),
]


def test_a_million_variables_in_one_step(subject, version):
    rng, options, base = np.random.default_rng(0), Options(version, m=2), on_numpy(subject)
    steps = rng.random((3, N)) - 0.3
    # So that a term that is lost at either end shows in float32 too.
    steps[:, 0], steps[:, -1] = (200, -200, 200), (200, 200, -200)
    pairs, x = [(s, s * (1 + 2 * rng.random(N))) for s in steps], rng.random(N)

    units = unit_columns(steps[1:])
    magnification = max((s @ s) * (y @ y) / (s @ y) ** 2 for s, y in pairs)
    terms = [s * w for s, y in pairs for w in (s, y)]
    tolerance = summed(subject.dtype, terms, magnification * np.linalg.cond(units.T @ units))
    g = steps.sum(axis=0)
    if version in ("A", "B", "C"):
        close("H̃g", subject.apply(pairs, g, options), base.apply(pairs, g, options), tolerance)
    tolerance = differenced(subject.dtype) if version in ("A", "B") else tolerance
    ours, theirs = (one.step(long_quartic, x, pairs, options) - x for one in (subject, base))
    close("the step", ours, theirs, tolerance)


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
