"""A complex x is minimised over its real and imaginary parts, in both forms."""

import io
import pickle

import numpy as np
import pytest
from scipy import optimize

import fbfgs_ref
from fbfgs_ref import minimize, parallel, scipy_method
from fbfgs_ref._libraries import namespace, to_numpy

from .parallel_support import ask_and_tell, assert_same, result_of
from .support import DATA

each_form = pytest.mark.parametrize("solve", [minimize, parallel.minimize], ids=["serial", "masks"])
CENTRE = np.array([1 + 2j, -3j, 0.5])


def bowl(z, centre=CENTRE):
    """The gradient is ∂f/∂Re z + i·∂f/∂Im z."""
    xp, u = namespace(z), z - centre
    square = xp.real(u) ** 2 + xp.imag(u) ** 2
    return xp.sum(square + square**2, axis=-1), (2 + 4 * square) * u


@each_form
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_on_each_library(solve, backend, dtype):
    with backend.active():
        x0, centre = (backend.upload(one.astype(dtype)) for one in (0 * CENTRE, CENTRE))
        calls = [{"fun": bowl, "jac": True}]
        calls += [{"fun": lambda *given: bowl(*given)[0]}] * (backend.family in ("torch", "jax"))
        for call in calls:
            start = solve(x0=x0, args=(centre,), max_iter=0, **call)
            np.testing.assert_allclose(to_numpy(start.jac), bowl(0 * CENTRE)[1], rtol=1e-6)
            result = solve(x0=x0, args=(centre,), version="L", gtol=1e-3, **call)
            assert (bool(result.success), result.x.dtype) == (True, x0.dtype)
            np.testing.assert_allclose(to_numpy(result.x), CENTRE, atol=1e-3)


@each_form
def test_a_tree_with_bounds_on_its_real_part_and_weights(solve):
    def fun(x):
        f, g = bowl(x["z"])
        return f + abs(x["c"] - 1j) ** 2 + x["r"] ** 2, {
            "z": g,
            "c": 2 * (x["c"] - 1j),
            "r": 2 * x["r"],
        }

    x0, lower = {"r": np.ones(()), "z": 0 * CENTRE, "c": 2j}, {"z": None, "c": None, "r": 0.5}
    weights = {"z": [1, 2, 3], "c": 1, "r": 1}
    x = solve(fun, x0, jac=True, bounds=(lower, None), preconditioner=weights).x
    np.testing.assert_allclose([*x["z"], x["c"], x["r"]], [*CENTRE, 1j, 0.5], atol=1e-5)
    assert solve(lambda z: (abs(z - 1j) ** 2, 2 * (z - 1j)), 1 + 0j, jac=True).x == pytest.approx(
        1j
    )


@each_form
def test_no_part_is_dropped_in_silence(solve):
    with pytest.raises(ValueError, match="the gradient must be complex"):
        solve(lambda z: (bowl(z)[0], bowl(z)[1].real), 0 * CENTRE, jac=True)
    with pytest.raises(ValueError, match="a complex array can have none"):
        solve(bowl, 0 * CENTRE, jac=True, bounds=(0, 1))
    with pytest.raises(ValueError, match="x0 is complex"):
        optimize.minimize(lambda z: bowl(z)[0], CENTRE, method=scipy_method)


def test_a_state_is_saved_and_resumed():
    state = fbfgs_ref.step(fbfgs_ref.init(bowl, 0 * CENTRE, jac=True))
    fbfgs_ref.save(state, file := io.BytesIO())
    copies = (
        fbfgs_ref.load(io.BytesIO(file.getvalue()), bowl, jac=True),
        pickle.loads(pickle.dumps(state)),
    )
    assert_same([fbfgs_ref.resume(copy).x for copy in copies], [fbfgs_ref.resume(state).x] * 2)

    x0 = np.outer([0, 2], CENTRE)
    state = ask_and_tell(parallel.init(x0, batch=True), bowl, 4)
    parallel.save(state, file := io.BytesIO())
    copies = [parallel.load(io.BytesIO(file.getvalue()), like=like) for like in (None, x0)]
    expected = parallel.minimize(bowl, x0, jac=True, batch=True, width=1)
    for copy in (*copies, pickle.loads(pickle.dumps(state))):
        assert_same(result_of(ask_and_tell(copy, bowl)), expected)


def test_the_files_of_release_4_with_each_new_option():
    serial = fbfgs_ref.resume(fbfgs_ref.load(DATA / "state-v3-options.npz", bowl, jac=True))
    masked = ask_and_tell(parallel.load(DATA / "parallel-state-v2-options.npz"), bowl)
    for end in (serial, masked):
        assert end.status == fbfgs_ref.Status.RTOL_MET
        np.testing.assert_allclose(end.x, CENTRE, atol=1e-2)
