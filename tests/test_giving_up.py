"""A run that can do no more ends soon, in both forms, and one that can is left alone."""

import numpy as np
import pytest
from scipy import optimize

from fbfgs_ref import Status, minimize, parallel

from . import hard_problems as hard

each_form = pytest.mark.parametrize("solve", [minimize, parallel.minimize], ids=["serial", "masks"])
pytestmark = pytest.mark.filterwarnings("ignore:(divide|invalid):RuntimeWarning:tests")


def family(kind, count, n, dtype="float64"):
    problems = (kind(np.random.default_rng(seed), n) for seed in range(count))
    return [(fun, x0.astype(dtype)) for fun, x0 in problems]


@each_form
@pytest.mark.parametrize("kind", [hard.regression, hard.classification])
@pytest.mark.parametrize("version", ["L", "auto"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_float32_fits_cost_about_what_they_do_with_lbfgsb(solve, kind, version, dtype):
    ours, theirs = [], []
    for fun, x0 in family(kind, 24, n=6, dtype=dtype):
        model = lambda w, fun=fun: fun(w.astype(np.float32))  # noqa: E731
        peer = optimize.minimize(model, x0, jac=True, method="L-BFGS-B", options={"gtol": 1e-9})
        result = solve(model, x0, jac=True, version=version, gtol=1e-9)
        exact, peers = (fun(np.float64(x))[0] for x in (result.x, peer.x))
        assert result.status == Status.PRECISION_LIMIT
        assert exact <= peers * (1 + np.finfo(np.float32).eps)
        ours.append(int(result.nfev)), theirs.append(peer.nfev)
    assert max(ours) <= 3 * max(theirs)


def test_no_member_of_a_float32_batch_creeps_along_its_valley():
    fun, starts = hard.valleys(np.random.default_rng(0), 10)[0], np.random.default_rng(1)
    x0 = starts.uniform(-1, 1, (300, 10)).astype(np.float32)

    def rows(x):
        return tuple(map(np.array, zip(*map(fun, x), strict=True)))

    result = parallel.minimize(rows, x0, jac=True, version="auto", batch=True)
    assert result.fun.max() < 1e-8
    assert result.nfev.max() <= 5 * np.median(result.nfev)


@pytest.mark.parametrize("kind", [hard.lasso, hard.least_deviations])
@pytest.mark.parametrize("version", ["A", "B", "auto"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_kink_costs_the_parallel_form_about_what_it_does_the_serial(kind, version, dtype):
    serial, ours = (
        [solve(*problem, jac=True, version=version) for problem in family(kind, 4, 12, dtype)]
        for solve in (minimize, parallel.minimize)
    )
    assert {int(result.status) for result in ours} == {Status.PRECISION_LIMIT}
    assert max(result.nfev for result in ours) <= 3 * max(result.nfev for result in serial)


@each_form
def test_a_slow_run_whose_f_hides_its_progress_is_solved(solve):
    curvatures = np.geomspace(1, 1e4, 60)

    def fun(x):
        return 1e20 + x @ (curvatures * x) / 2, curvatures * x

    result = solve(fun, np.ones(60), jac=True, version="B")
    assert (bool(result.success), result.nfev > 1000) == (True, True)


def mirrored(fun, x0):
    """The same problem with its bound above, at 5."""
    return (lambda x: (fun(5 - x)[0], -fun(5 - x)[1])), 5 - x0, (None, 5)


def undefined_there(fun, x0):
    return (lambda x: fun(x) if x.all() else (np.nan, np.nan * x)), x0, (0, None)


def with_ordinary_bounds_too(fun, x0):
    def joined(x):
        (f, g), rest = fun(x[3:]), x[:3] - [-1, 2, -3]
        return f + rest @ rest, np.append(2 * rest, g)

    return joined, np.append(np.ones(3), x0), (0, None)


@each_form
@pytest.mark.parametrize("kind", [hard.entropy, hard.square_roots])
@pytest.mark.parametrize("change", [mirrored, undefined_there, with_ordinary_bounds_too])
@pytest.mark.parametrize("n", [1, 8, 40])
def test_a_slope_that_is_infinite_on_the_bound(solve, kind, change, n):
    fun, x0, bounds = change(*family(kind, 1, n)[0])
    result = solve(fun, x0, jac=True, version="auto", bounds=bounds)
    assert (bool(result.success), result.nfev < 500) == (True, True)
    result = solve(fun, x0, jac=True, version="L", bounds=bounds, max_eval=500)
    assert result.status != Status.UNBOUNDED


def test_version_l_says_that_the_bound_blocks_it():
    result = minimize(*family(hard.entropy, 1, 200)[0], jac=True, bounds=(0, None))
    assert (result.status, 'version="auto"' in result.message) == (Status.SEARCH_FAILED, True)


@each_form
@pytest.mark.parametrize("version", ["L", "auto"])
def test_an_endless_slope_beside_a_bound_is_still_unbounded(solve, version):
    def fun(x):
        return x[0] - x[1], np.array([1.0, -1])

    result = solve(fun, np.ones(2), jac=True, version=version, bounds=(0, None))
    assert result.status == Status.UNBOUNDED


def test_a_wall_that_one_member_meets_leaves_the_others_as_they_are():
    problems = [
        family(kind, 1, 6)[0] for kind in (hard.entropy, hard.regression, hard.square_roots)
    ]
    options = {"jac": True, "version": "auto", "bounds": (0, None)}

    def rows(x):
        answers = (fun(row) for (fun, _), row in zip(problems, x, strict=True))
        return tuple(map(np.array, zip(*answers, strict=True)))

    batch = parallel.minimize(rows, np.array([x0 for _, x0 in problems]), batch=True, **options)
    alone = [parallel.minimize(*problem, **options).x for problem in problems]
    np.testing.assert_array_equal(batch.x, alone)
