"""`preconditioner=`, in each of its three forms and in both forms of the solver."""

import io
import pickle
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import fft, optimize, sparse
from scipy.sparse.linalg import LinearOperator

import fbfgs_ref
from fbfgs_ref import Status, minimize, parallel, scipy_method
from fbfgs_ref._libraries import namespace, to_numpy

from .parallel_support import ask_and_tell, assert_same, result_of

each_form = pytest.mark.parametrize("solve", [minimize, parallel.minimize], ids=["serial", "masks"])
SCALES = np.geomspace(1, 1e6, 40)


def scaled(x, scales=SCALES):
    u = x - 1
    return namespace(x).sum(scales * (u * u + u * u * u * u / 4), axis=-1), scales * (
        2 * u + u * u * u
    )


def unscale(v, scales=SCALES):
    return v / scales


def poisson(k, load=50):
    """−Δu + u³ = load on a k×k grid, with gradient entries of the size of the load, and Δ⁻¹."""
    modes = (2 - 2 * np.cos(np.pi * np.arange(1, k + 1) / (k + 1))) * (k + 1) ** 2

    def fun(u):
        p = np.pad(u, 1)
        Lu = (4 * u - p[2:, 1:-1] - p[:-2, 1:-1] - p[1:-1, 2:] - p[1:-1, :-2]) * (k + 1) ** 2
        return np.sum(u * Lu / 2 + u**4 / 4 - load * u), Lu + u**3 - load

    return fun, lambda v: fft.idstn(fft.dstn(v, 1) / (modes + modes[:, None]), 1)


@each_form
@pytest.mark.parametrize("k", [31, 63, 127, 255])
def test_the_cost_of_a_pde_does_not_grow_with_its_grid(solve, k):
    fun, inverse = poisson(k)
    result = solve(fun, np.zeros((k, k)), jac=True, preconditioner=inverse, gtol=1e-5 * k)
    assert (bool(result.success), result.nfev <= 15) == (True, True)
    assert np.linalg.norm(fun(result.x)[1]) < 1e-5 * k


@each_form
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_obstacle_problem(solve, dtype):
    fun, inverse = poisson(31)
    options = {"jac": True, "version": "auto", "bounds": (None, 2), "gtol": 0.05}
    plain, ours = (
        solve(fun, np.zeros((31, 31), dtype), preconditioner=M, **options) for M in (None, inverse)
    )
    assert (bool(ours.success), ours.nfev < plain.nfev, (ours.x == 2).any()) == (True, True, True)
    np.testing.assert_allclose(ours.x, plain.x, atol=0.01)


@each_form
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_three_forms_agree_whatever_their_scale(solve, dtype):
    def counts(factor):
        operator = LinearOperator((40, 40), lambda v: factor * v / SCALES)
        forms = [lambda v: factor * v / SCALES, operator, sparse.diags(factor / SCALES)]
        for M in [*forms, factor / SCALES]:
            result = solve(scaled, np.zeros(40, dtype), jac=True, preconditioner=M, gtol=10)
            yield bool(result.success), int(result.nfev)

    ((success, nfev),) = {found for factor in (1e-20, 1, 1e20) for found in counts(factor)}
    assert success
    assert nfev < 8


@each_form
def test_a_tree_with_args_on_each_library(solve, backend):
    def fun(x, scales):
        f, g = scaled(x["w"], scales)
        return f + x["b"] ** 2, {"w": g, "b": 2 * x["b"]}

    scales, one = backend.asarray(SCALES), backend.asarray(np.ones(()))
    forms = [lambda v, scales: {"w": v["w"] / scales, "b": v["b"]}, {"w": 1 / scales, "b": 1}]
    for M in (*forms, sparse.diags([*1 / SCALES, 1])):
        x0 = {"w": 0 * scales, "b": one}
        result = solve(fun, x0, jac=True, args=(scales,), preconditioner=M)
        assert (bool(result.success), result.nfev < 20) == (True, True)
        np.testing.assert_allclose(to_numpy(result.x["w"]), 1, atol=1e-5)


@pytest.mark.parametrize("form", ["function", "weights"])
def test_each_member_has_its_own(form):
    scales = SCALES ** np.linspace(-0.3, 1, 7)[:, None]
    x0, options = np.sin(scales), {"jac": True, "bounds": (None, np.linspace(0.5, 2, 40))}
    M = unscale if form == "function" else 1 / scales
    batch = parallel.minimize(
        scaled, x0, member_args=(scales,), width=3, batch=True, preconditioner=M, **options
    )
    assert batch.success.all()
    for i, row in enumerate(scales):
        own = M if form == "function" else M[i]
        alone = parallel.minimize(scaled, x0[i], args=(row,), preconditioner=own, **options)
        assert_same([one[i] for one in batch], alone)


@pytest.mark.parametrize("shape", [(40,), (5, 40)])
def test_under_jit(shape):
    def calls(scales):
        options = {"jac": True, "gtol": 10, "args": (scales,), "batch": len(shape) > 1}
        options |= {"width": 2} if options["batch"] else {}
        forms = (lambda v, _: v / scales, 1 / scales, sparse.diags(1 / SCALES))
        runs = [
            parallel.minimize(scaled, jnp.zeros(shape), preconditioner=M, **options) for M in forms
        ]
        return jnp.array([jnp.where(run.success, run.nfev, 99) for run in runs])

    assert jax.jit(calls)(jnp.asarray(SCALES)).max() < 8


@pytest.mark.parametrize("jac", [True, None])
def test_through_scipy(jac):
    fun = scaled if jac else lambda *given: scaled(*given)[0]
    for M in (unscale, 1 / SCALES, LinearOperator((40, 40), unscale)):
        options = {"preconditioner": M, "gtol": 1}
        result = optimize.minimize(fun, np.zeros(40), (SCALES,), scipy_method, jac, options=options)
        assert (result.success, result.nit < 10) == (True, True)


@pytest.mark.parametrize(
    "M", [lambda v: -v, lambda v: 0 * v, lambda v: np.nan * v, lambda v: v * np.cos(np.arange(40))]
)
def test_one_that_is_not_positive_definite_is_named(M):
    result = minimize(scaled, np.zeros(40), jac=True, preconditioner=M)
    assert (result.success, "not positive definite" in result.message) == (False, True)
    with pytest.warns(RuntimeWarning, match="not positive definite"):
        result = parallel.minimize(scaled, np.zeros(40), jac=True, preconditioner=M)
    assert result.status == Status.BAD_PRECONDITIONER


def test_a_singular_one_is_at_least_suspected():
    result = minimize(scaled, np.zeros(40), jac=True, preconditioner=lambda v: v * (SCALES > 9))
    assert (result.success, "positive definite" in result.message) == (False, True)


@each_form
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"preconditioner": SCALES - 1}, "not positive definite"),
        ({"preconditioner": np.eye(40)}, "does not broadcast.*pass a function"),
        ({"preconditioner": sparse.eye(3)}, r"must have the shape \(40, 40\)"),
        ({"preconditioner": lambda v: v[:3]}, "the preconditioner's result must have x's shape"),
        ({"preconditioner": unscale, "version": "L"}, 'pass version="auto"'),
    ],
)
def test_a_slip_is_named(solve, options, words):
    with pytest.raises(ValueError, match=words):
        solve(scaled, np.zeros(40), jac=True, **options)


@pytest.mark.parametrize("M", [unscale, 1 / SCALES], ids=["function", "weights"])
def test_a_state_is_saved_and_resumed(M):
    x0, again = np.sin(SCALES), {"preconditioner": M} if callable(M) else {}
    state = fbfgs_ref.step(fbfgs_ref.step(fbfgs_ref.init(scaled, x0, jac=True, preconditioner=M)))
    fbfgs_ref.save(state, file := io.BytesIO())
    load = partial(fbfgs_ref.load, fun=scaled, jac=True)
    copies = load(io.BytesIO(file.getvalue()), **again), pickle.loads(pickle.dumps(state)), state
    assert len({(end.nfev, end.fun) for end in map(fbfgs_ref.resume, copies)}) == 1

    state = ask_and_tell(parallel.init(x0[None], batch=True, preconditioner=M), scaled, 3)
    parallel.save(state, other := io.BytesIO())
    expected = parallel.minimize(scaled, x0[None], jac=True, batch=True, preconditioner=M)
    loaded = parallel.load(io.BytesIO(other.getvalue()), **again)
    for copy in (
        parallel.take(parallel.join([loaded, state]), [0]),
        pickle.loads(pickle.dumps(state)),
    ):
        assert_same(result_of(ask_and_tell(copy, scaled)), expected)
    for opened, saved in ((load, file), (parallel.load, other)) if again else ():
        with pytest.raises(ValueError, match="pass it again"):
            opened(io.BytesIO(saved.getvalue()))
