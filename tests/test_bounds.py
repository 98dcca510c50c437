"""`bounds=` as users pass it. The suite checks the method itself."""

import numpy as np
import pytest
import torch
from scipy import optimize

from fbfgs_ref import Status, init, load, minimize, resume, save, scipy_method, step
from fbfgs_ref import _backends as backends
from fbfgs_ref._libraries import to_numpy

from .support import DATA, START, Counted, bowl, edensch, rosenbrock, uneven


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("form", ["number", "list", "numpy", "own"])
def test_each_form_on_each_backend(backend, dtype, form):
    upper = [[0.5, np.inf, -2], [0.25, 3, 0.75]]
    given = {"number": 0.5, "list": upper, "numpy": np.array(upper)}
    upper = given.get(form, upper)
    bounds = None, backend.asarray(upper, dtype) if form == "own" else upper
    x0 = backend.asarray(np.full((2, 3), 4.0), dtype)
    result = minimize(bowl, x0, jac=True, bounds=bounds, gtol=1e-4)
    assert (result.success, result.x.dtype, result.x.device) == (True, x0.dtype, x0.device)
    np.testing.assert_allclose(to_numpy(result.x), np.minimum(upper, np.ones((2, 3))), atol=1e-4)


def test_a_number_on_one_side_and_an_array_on_the_other(backend):
    x0 = backend.asarray([5, 5, 5])
    result = minimize(bowl, x0, jac=True, bounds=(backend.asarray([0, 2, 3]), 3))
    np.testing.assert_allclose(to_numpy(result.x), [1, 2, 3], atol=1e-5)


def test_version_l_is_the_default_with_bounds_and_b_without():
    assert init(bowl, START, jac=True, bounds=(0, None)).settings.version == "L"
    assert init(bowl, START, jac=True).settings.version == "B"


@pytest.mark.parametrize("version", "ABC")
def test_other_versions_say_that_they_cannot(version):
    with pytest.raises(ValueError, match=f"version {version} cannot take bounds"):
        minimize(bowl, START, jac=True, bounds=(0, 1), version=version)
    assert minimize(bowl, START, jac=True, bounds=(None, np.inf), version=version).success


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ((1, 0), "they are lower = 1.0 and upper = 0.0"),
        (([0, 2], 1), "entry 1 has lower = 2.0 and upper = 1.0"),
        ((np.nan, 1), "lower holds NaN"),
        ((0, [1, np.nan]), "upper holds NaN"),
        ((np.inf, None), "a finite x must fit"),
        (([0, 0, 0], 1), r"\(3,\), which does not broadcast to x0's shape \(2,\)"),
        (([0, None], 1), "Write ±inf"),
        ((0j, 1), "real numbers"),
        (([[0], [0, 1]], 1), "array of numbers"),
        ([(0, 1)] * 3, r"must be \(lower, upper\)"),
        (optimize.Bounds(0, 1), "use scipy_method"),
        ((torch.zeros(2), 1), "x0's library"),
    ],
    ids=str,
)
def test_bad_bounds_are_named_before_any_evaluation(bounds, words):
    fun = Counted(bowl)
    with pytest.raises((ValueError, TypeError), match=words):
        minimize(fun, START, jac=True, bounds=bounds)
    assert fun.calls == 0


def test_rounding_to_float32_never_widens_the_box():
    points, x0 = [], np.array([-9, 9, 9], np.float32)
    bounds = [1.3, -np.inf, 0.1], [np.inf, 0.1, 0.1]
    result = minimize(lambda x: points.append(x) or bowl(x), x0, jac=True, bounds=bounds)
    assert result.success
    assert all(float(x[0]) >= 1.3 and float(x[1]) <= 0.1 for x in points)
    assert result.x[2] == np.float32(0.1)  # no float32 lies between equal bounds


@pytest.mark.parametrize(("name", "least"), [("numpy", 2.0**-149), ("jax", 2.0**-126)])
def test_a_tiny_bound_is_the_least_number_that_the_device_keeps(name, least):
    x0 = backends.load(name).asarray([-1, 1, -1], "float32")
    state = init(bowl, x0, jac=True, bounds=([1e-300, -1, 0], [1, -1e-300, 1]))
    assert to_numpy(state.x).tolist() == [least, -least, 0]


def test_the_bounds_are_copied():
    upper = np.array([0.5, 0.5])
    state = init(bowl, START, jac=True, bounds=(None, upper))
    upper[:] = 9
    np.testing.assert_array_equal(resume(state).x, 0.5)


def test_every_variable_fixed():
    result = minimize(bowl, START, jac=True, bounds=(np.array([2, 3]), np.array([2, 3])))
    assert (result.success, result.nfev, result.x.tolist()) == (True, 1, [2, 3])


@pytest.mark.parametrize(
    "pairs", [[(-5, 4), (-3, 6)], ((-5, 4), (-3, 6)), [[-5, 4], np.array([-3, 6])]]
)
@pytest.mark.parametrize("begin", [init, minimize])
def test_scipys_pairs_for_two_variables_keep_their_meaning_and_warn(begin, pairs):
    with pytest.warns(UserWarning, match=r"pair.*\[-5, -3\], \[4, 6\]") as caught:
        x = begin(bowl, [0.0, 0.0], jac=True, bounds=pairs).x
    assert (x.tolist(), caught[0].filename) == ([-3, 4], __file__)


@pytest.mark.parametrize("bounds", [([0, 0], [2, 2]), ([0, -1], [2, 3]), [(0, 1), (1, 2)]])
def test_sides_that_cannot_be_mistaken_for_pairs_draw_no_warning(bounds, recwarn):
    assert minimize(bowl, START, jac=True, bounds=bounds).success
    assert not recwarn


@pytest.mark.parametrize(("upper", "offset"), [(8e-8, 0), (8e-8, 1e6), (np.inf, 0)])
def test_a_box_that_passes_the_test_by_its_size_alone_is_named(upper, offset):
    def fun(x):
        return offset + (x[0] / 1e-8 - 3) ** 2, np.array([2e8 * (x[0] / 1e-8 - 3), 0])

    result = minimize(fun, [7e-8, 0], jac=True, bounds=(0, [upper, 1]))
    assert (result.success, result.nfev, "too narrow" in result.message) == (True, 1, True)
    given = {"jac": True, "bounds": [(0, upper), (0, 1)], "method": scipy_method}
    for norm in (2, np.inf):
        assert (
            "too narrow"
            in optimize.minimize(fun, [7e-8, 0], **given, options={"norm": norm}).message
        )


def test_a_minimum_on_the_side_of_a_narrow_box_needs_no_remark():
    result = minimize(bowl, [1.0, 0.0], jac=True, bounds=(0, [1e-7, 5]))
    assert (result.success, "narrow" in result.message) == (True, False)


def test_autodiff_and_bounds_that_need_a_gradient():
    lower = torch.tensor([2.0, -1.0], requires_grad=True)
    result = minimize(lambda x: (x**2).sum(), torch.ones(2), bounds=(lower, None))
    assert not result.x.requires_grad
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-5)


def test_a_saved_state_keeps_its_bounds(backend, tmp_path):
    x0, bounds = backend.asarray(uneven), (-0.5, np.linspace(0.25, 3, 12))
    state = init(edensch, x0, jac=True, bounds=bounds, m=3)
    for _ in range(5):
        state = step(state)
    save(state, tmp_path / "run.npz")
    loaded, straight = resume(load(tmp_path / "run.npz", edensch, jac=True, like=x0)), resume(state)
    assert (loaded.status, loaded.nfev) == (Status.CONVERGED, straight.nfev)
    np.testing.assert_array_equal(to_numpy(loaded.x), to_numpy(straight.x))


def test_the_stored_bounded_state_opens():
    state = load(DATA / "state-v1-L-bounded.npz", edensch, jac=True)
    assert (state.nit, len(state.memory)) == (5, 3)
    expected = minimize(edensch, uneven, jac=True, bounds=(-0.5, np.linspace(0.25, 3, 12)))
    np.testing.assert_allclose(resume(state).x, expected.x, atol=1e-5)


@pytest.mark.parametrize("jac", [optimize.rosen_der, None])
@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 0.5), (0, None), (None, None)],
        np.array([[-2, 0.5], [0, np.inf], [-2, 2]]),
        [(0, 0.5)],
        [(0, 0.5), (0.3, 0.3), (np.array([0.5]), 0.5 + 1e-7)],
        optimize.Bounds(0, 0.5),
        optimize.Bounds([-1, 0, 2], np.inf),
    ],
    ids=str,
)
def test_scipys_forms(bounds, jac):
    points, x0 = [], [3.0, -1.0, 0.0]
    theirs = optimize.minimize(optimize.rosen, x0, jac=optimize.rosen_der, bounds=bounds, tol=1e-12)
    result = optimize.minimize(
        lambda x: points.append(x) or optimize.rosen(x),
        x0,
        jac=jac,
        bounds=bounds,
        method=scipy_method,
    )
    assert result.success
    np.testing.assert_allclose(result.x, theirs.x, atol=1e-5)
    sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else zip(*bounds, strict=True)
    lower, upper = (np.hstack(side).astype(float) for side in sides)
    assert not (np.array(points) < lower).any()
    assert not (np.array(points) > upper).any()


@pytest.mark.parametrize(
    ("bounds", "words"), [([(0, 1)] * 3, "3 bounds"), ((0, 1), "pair"), ([(1, 0)], "not exceed")]
)
def test_scipys_forms_gone_wrong(bounds, words):
    with pytest.raises(ValueError, match=words):
        optimize.minimize(rosenbrock, START, jac=True, bounds=bounds, method=scipy_method)
