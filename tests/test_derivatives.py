"""`differentiable=True`, against closed forms and against optimistix."""

from functools import partial
from weakref import WeakSet

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pytest
import torch

from fbfgs_ref import _backends as backends
from fbfgs_ref import parallel
from fbfgs_ref._libraries import namespace, to_numpy

solve = partial(parallel.minimize, version="auto", gtol=1e-10, differentiable=True)
RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(30, 6)) * np.geomspace(1, 30, 6), RNG.normal(size=30)
TARGETS = RNG.uniform(1, 9, (5, 3))


@pytest.fixture(params=["torch", "jax"])
def backend(request):
    with (found := backends.load(request.param)).active():
        yield found


def gradients(backend, loss, *inputs):
    arrays = [backend.asarray(one) for one in inputs]
    if backend.family == "jax":
        return [*map(to_numpy, jax.jit(jax.grad(loss, range(len(arrays))))(*arrays))]
    arrays = [one.requires_grad_() for one in arrays]
    return [*map(to_numpy, torch.autograd.grad(loss(*arrays), arrays))]


def logarithms(x, targets):
    """Least at log(targets)."""
    return (namespace(x).exp(x) - targets * x).sum(-1)


def with_gradient(x, targets):
    return logarithms(x, targets), namespace(x).exp(x) - targets


@pytest.mark.parametrize(
    "preconditioner", [None, np.geomspace(1, 1e-3, 6)], ids=["plain", "weights"]
)
def test_ridge_regression(backend, preconditioner):
    def loss(penalty, y):
        A = backend.asarray(X)
        fun = lambda w, penalty: ((A @ w - y) ** 2).sum() + penalty * (w @ w)  # noqa: E731
        found = solve(
            fun, backend.asarray(np.zeros(6)), args=(penalty,), preconditioner=preconditioner
        )
        return found.x.sum() + 3 * found.fun

    inverse = np.linalg.inv(X.T @ X + 2 * np.eye(6))
    w = inverse @ X.T @ Y
    by_penalty, by_y = gradients(backend, loss, np.array(2.0), Y)
    np.testing.assert_allclose(by_penalty, -(inverse @ w).sum() + 3 * w @ w, rtol=1e-8)
    np.testing.assert_allclose(by_y, (X @ inverse).sum(1) + 6 * (Y - X @ w), atol=1e-8)


@pytest.mark.parametrize(
    "call", [{"fun": logarithms}, {"fun": with_gradient, "jac": True}], ids=["autodiff", "jac"]
)
def test_members_with_their_data_and_their_bounds(backend, call):
    def loss(targets, lower, upper):
        x0, options = backend.asarray(np.zeros((5, 3))), {"width": 2, "bounds": (lower, upper)}
        found = solve(x0=x0, member_args=(targets,), batch=True, **options, **call)
        return found.x.sum() + found.fun.sum()

    lower, upper = np.array([0.0, 1.5, -np.inf]), np.array(1.9)
    x = np.clip(np.log(TARGETS), lower, upper)
    by_bound = 1 + np.exp(x) - TARGETS
    is_free = (x > lower) & (x < upper)
    expected = is_free / TARGETS - x, (by_bound * (x == lower)).sum(0), by_bound[x == upper].sum()
    for found, right in zip(gradients(backend, loss, TARGETS, lower, upper), expected, strict=True):
        np.testing.assert_allclose(found, right, atol=1e-8)


def test_an_active_bound_moves_the_free_variables(backend):
    def loss(upper):
        fun = lambda p: (p["a"] - 3) ** 2 + (p["b"] - 2 * p["a"]) ** 2  # noqa: E731
        x0 = {"a": backend.asarray(np.zeros(())), "b": backend.asarray(np.zeros(()))}
        return solve(fun, x0, bounds=(None, {"a": upper, "b": None})).x["b"]

    assert gradients(backend, loss, np.array(1.0))[0] == pytest.approx(2)


def test_float32_and_a_complex_x(backend):
    def loss(targets):
        xp, targets = (
            namespace(targets),
            namespace(targets).astype(targets, namespace(targets).float32),
        )
        fun = lambda z: logarithms(z.real, targets) + ((z.imag - targets) ** 2).sum()  # noqa: E731
        found = solve(fun, xp.zeros(3, dtype=xp.complex64), gtol=1e-3).x
        return (found.real + 2 * found.imag).sum()

    np.testing.assert_allclose(
        gradients(backend, loss, TARGETS[0])[0], 1 / TARGETS[0] + 2, atol=1e-3
    )


@pytest.mark.parametrize("field", ["x", "fun"])
def test_a_member_that_has_failed_gives_nan_unless_it_is_left_out(backend, field):
    def loss(targets, shared, rows):
        options = {"member_args": (targets * shared,), "gtol": [1e-10] * 4 + [0], "max_iter": 30}
        found = solve(logarithms, backend.asarray(np.zeros((5, 3))), batch=True, **options)
        return getattr(found, field)[rows].sum()

    by_targets, by_shared = gradients(backend, partial(loss, rows=slice(5)), TARGETS, np.array(1.0))
    assert np.isnan(by_targets).all(1).tolist() == [False] * 4 + [True]
    assert np.isnan(by_shared)
    expected = 12 if field == "x" else -np.sum(TARGETS[:4] * np.log(TARGETS[:4]))
    by_shared = gradients(backend, partial(loss, rows=slice(4)), TARGETS, np.array(1.0))[1]
    assert by_shared == pytest.approx(expected)


def test_a_minimum_that_is_not_unique_has_a_derivative_of_f_and_none_of_x(backend):
    def found(c):
        return solve(lambda x: (x[0] + 3 * x[1] - c) ** 2 + c**3, backend.asarray(np.zeros(2)))

    assert gradients(backend, lambda c: found(c).fun, np.array(2.0))[0] == pytest.approx(12)
    assert np.isnan(gradients(backend, lambda c: found(c).x[0], np.array(2.0))[0])


def test_each_transformation_of_jax():
    with backends.load("jax").active():
        t = jnp.asarray(TARGETS)

        def found(targets):
            return solve(lambda x: logarithms(x, targets), jnp.zeros(3))

        slopes = jax.vmap(jax.jacfwd(lambda t: found(t).x))(t)
        np.testing.assert_allclose(slopes, np.eye(3) / TARGETS[:, None], atol=1e-9)
        # JAX 0.6 cannot transpose a linear solve whose result leaves `jit` and is then ignored.
        whole = found if jax.__version_info__ >= (0, 7) else lambda t: found(t)._replace(fun=0)
        slopes = jax.grad(lambda t: jax.jit(jax.vmap(whole))(t).x.sum())(t)
        np.testing.assert_allclose(slopes, 1 / TARGETS, rtol=1e-8)
        curvature = jax.hessian(lambda t: found(t).fun + found(t).x.sum())(t[0])
        np.testing.assert_allclose(curvature, np.diag(-1 / t[0] - 1 / t[0] ** 2), atol=1e-8)


def test_it_agrees_with_optimistix():
    with backends.load("jax").active():

        def fun(w, penalty):
            return jnp.logaddexp(0, -np.sign(Y) * (X @ w)).sum() + penalty @ w**2

        def theirs(penalty):
            return optimistix.minimise(
                fun, optimistix.BFGS(1e-13, 1e-13), jnp.zeros(6), penalty
            ).value

        ours = jax.jacrev(lambda penalty: solve(fun, jnp.zeros(6), args=(penalty,)).x)(jnp.ones(6))
        np.testing.assert_allclose(ours, jax.jacrev(theirs)(jnp.ones(6)), atol=1e-8)


def test_torch_keeps_one_graph_however_many_steps_were_taken():
    def saved_tensors(max_iter):
        alive, scales = WeakSet(), torch.logspace(0, 4, 50, dtype=torch.float64, requires_grad=True)

        def pack(tensor):
            alive.add(unpack := tensor.detach().clone)
            return unpack

        with torch.autograd.graph.saved_tensors_hooks(pack, lambda unpack: unpack()):
            x = solve(lambda x: (scales * (x - 1).cosh()).sum(), 0 * scales, max_iter=max_iter).x
        assert x.requires_grad
        return len(alive)

    assert 0 < saved_tensors(3) == saved_tensors(60)


def test_what_cannot_be_differentiated_says_so():
    targets = torch.tensor(TARGETS[0], requires_grad=True)
    with pytest.raises(ValueError, match="needs torch or JAX"):
        solve(with_gradient, np.zeros(3), jac=True, args=(TARGETS[0],))
    with pytest.raises(ValueError, match="create_graph=True"):
        solve(lambda x: [one.detach() for one in with_gradient(x, targets)], 0 * targets, jac=True)
    with pytest.raises(RuntimeError, match="only first derivatives"):
        torch.autograd.grad(
            solve(logarithms, 0 * targets, args=(targets,)).fun, targets, create_graph=True
        )
    constant = solve(logarithms, 0 * targets, args=(targets.detach(),))
    assert (constant.x.requires_grad, constant.fun.requires_grad) == (False, False)
    with torch.no_grad():
        assert not solve(logarithms, 0 * targets, args=(targets,)).x.requires_grad
    with pytest.raises(TypeError, match="differentiable=True"):
        jax.grad(lambda t: parallel.minimize(logarithms, jnp.zeros(3), args=(t,)).fun)(jnp.ones(3))
