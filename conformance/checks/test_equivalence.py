"""Each backend and dtype against an answer that owes nothing to the port, from NumPy in float64.

Whole runs drift apart by rounding and by free choices, so the comparison loosens as it goes on.
"""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from numpy.linalg import norm

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.checks.cases import each_version, model_and_tolerance, random_pairs
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.dense import unit_columns
from fbfgs_conformance.oracles.functions import long_quartic, random_quartic
from fbfgs_conformance.oracles.tolerances import close, differenced, rounding, summed, within_limit
from fbfgs_conformance.referee.following import follow
from fbfgs_conformance.right.plain import Memory, Point
from fbfgs_conformance.right.plain_l import PlainL
from fbfgs_conformance.subjects.offers import NotOffered
from fbfgs_ref import _backends as backends

pytestmark = [each_version, claim("equivalence", "ARR-1 RUN-2")]
each_size = pytest.mark.parametrize("n", [12, 300])
# At the sizes that a GPU is used for, a sum is taken in many blocks, and the last block is short.
N = 1_000_003  # a prime, so no block size divides it
not_numpy = pytest.mark.when(test=lambda subject: not subject.backend.name.startswith("numpy"))


@cache
def problem(n):
    """A function, a point, and the pairs for a memory."""
    rng = np.random.default_rng(n)
    fun, x = random_quartic(n, 3.0, 0.1, rng), rng.standard_normal(n)
    return fun, x, random_pairs(6, n, 3.0, rng)


def magnification(pairs):
    """The most by which an update with one of these pairs can magnify a rounding error."""
    return max((s @ s) * (y @ y) / (s @ y) ** 2 for s, y in pairs)


def assert_along(what, step, p, tolerance):
    """The length of a step is the search's choice, so only its direction is compared."""
    close(what, step / norm(step), p / norm(p), tolerance)


def compare_a_step(subject, fun, x, pairs, options, tolerance):
    step, plain = subject.step(fun, x, pairs, options) - x, PlainL()
    if options.version != "auto":
        memory = plain.replayed(pairs, options)
        p = plain.direction(fun, Point(x, *fun(x)), memory, options.version)
    elif "numpy" in getattr(subject.adapter, "backends", ["numpy"]):
        # No direction is specified for "auto", so all that can be shown is that backends agree.
        on_numpy = replace(subject, backend=backends.load("numpy"), dtype="float64")
        p = on_numpy.step(fun, x, pairs, options) - x
    else:
        raise NotOffered('there is no NumPy backend to compare "auto" with', optional=True)
    has_products = options.version in ("A", "B")
    assert_along("the step", step, p, differenced(subject.dtype) if has_products else tolerance)


@each_size
def test_single_step_from_the_same_state(subject, version, n):
    (fun, x, pairs), options = problem(n), Options(version, m=4)
    g = fun(x)[1]
    if version in ("L", "auto"):
        tolerance = rounding(subject.dtype, magnification(pairs))
    else:
        model, tolerance = model_and_tolerance(subject, pairs, options)
        close("H̃", subject.H(pairs, options), model.H, tolerance)
        close("H̃g", subject.apply(pairs, g, options), model.H @ g, tolerance)
    compare_a_step(subject, fun, x, pairs, options, tolerance)


@each_size
def test_first_iterates(subject, version, n):
    (fun, x0, _), options = problem(n), Options(version, m=2, max_iter=4)
    run = subject.minimize(fun, x0, options)
    assert len(run.iterates) == 5, f"STOP-3: {len(run.iterates) - 1} iterates, then {run.status}"
    follow(fun, run.iterates, options, subject.dtype)


@each_size
def test_runs_end_at_the_same_minimum(subject, version, n):
    (fun, x0, _), gtol = problem(n), 1e-8 if subject.dtype == "float64" else 1e-3
    run = subject.minimize(fun, x0, Options(version, gtol=gtol))
    assert run.status == "CONVERGED", f"the status is {run.status}"
    # The Hessian is at least I, so the end is within gtol of the minimum. But g is rounded.
    within_limit("the distance to the minimum", norm(run.x - fun.minimiser(x0)), 2 * gtol)


@not_numpy
def test_a_million_variables_in_one_step(subject, version):
    rng, options = np.random.default_rng(0), Options(version, m=2)
    steps = rng.random((3, N)) - 0.3
    # The end entries are large, so that a sum which loses one of them fails in float32 too.
    steps[:, 0], steps[:, -1] = (200, -200, 200), (200, 200, -200)
    pairs, x = [(s, s * (1 + 2 * rng.random(N))) for s in steps], rng.random(N)

    units = unit_columns(steps[1:])
    terms = [s * w for s, y in pairs for w in (s, y)]
    tolerance = summed(subject.dtype, terms, magnification(pairs) * np.linalg.cond(units.T @ units))
    g = steps.sum(axis=0)
    if version in ("A", "B", "C"):
        close("H̃g", subject.apply(pairs, g, options), PlainL().apply(pairs, g, options), tolerance)
    compare_a_step(subject, long_quartic, x, pairs, options, tolerance)


@not_numpy
def test_a_million_variables_in_a_run(subject, version):
    x0 = np.random.default_rng(0).random(N)
    gtol = N**0.5 * (1e-6 if subject.dtype == "float64" else 1e-4)
    run = subject.minimize(long_quartic, x0, options := Options(version, m=2, gtol=gtol))
    assert run.status == "CONVERGED", f"the status is {run.status}"
    # The Hessian is at least I, so this puts x within gtol of the minimum.
    within_limit("‖∇f‖ at the result", norm(long_quartic(run.x)[1]), gtol)

    plain, memory = PlainL(), Memory()
    plain.options, judged = options, 1 if version == "auto" else 2
    points = [Point(x, *long_quartic(x)) for x in run.iterates[: judged + 1]]
    for old, new in pairwise(points):
        p = plain.direction(long_quartic, old, memory, version) if memory.S else -old.g
        assert_along("a step of the run", new.x - old.x, p, differenced(subject.dtype))
        memory = plain.add(memory, *plain.pair(old, new, p), options)
