"""Arrays as people pass them, and mistakes."""

import jax.numpy as jnp
import numpy as np
import pytest
import torch
from array_api_compat import array_namespace

from fbfgs_ref import init, minimize, step
from fbfgs_ref._backends import load
from fbfgs_ref._libraries import to_numpy

from .support import START, Counted, bowl, rosenbrock


def assert_solved(result, shape):
    assert result.success
    assert tuple(result.x.shape) == tuple(result.jac.shape) == shape
    assert type(result.fun) is float
    np.testing.assert_allclose(to_numpy(result.x), 1, atol=1e-5)


@pytest.mark.parametrize("x0", [[3, 4], (3.0, 4.0), 3.0, 3, np.float64(3), [True, False]])
def test_plain_python_starts(x0, version):
    result = minimize(bowl, x0, jac=True, version=version)
    assert_solved(result, np.shape(x0))
    assert result.x.dtype == np.float64


def test_an_integer_array(backend, version):
    x0 = backend.upload(np.array([3, 4]))
    result = minimize(bowl, x0, jac=True, version=version)
    assert_solved(result, (2,))
    assert result.x.dtype == array_namespace(x0).float64


def test_a_float32_gradient_of_a_float64_x(backend, version):
    def fun(x):
        f, g = bowl(x)
        return f, array_namespace(x).astype(g, array_namespace(x).float32)

    x0 = backend.asarray([3, -4])
    result = minimize(fun, x0, jac=True, version=version)
    assert_solved(result, (2,))
    assert result.x.dtype == result.jac.dtype == x0.dtype


@pytest.mark.parametrize("shape", [(), (1,), (1, 1)])
def test_f_as_an_array(backend, version, shape):
    def fun(x):
        f, g = bowl(x)
        return array_namespace(x).reshape(array_namespace(x).asarray(f), shape), g

    assert_solved(minimize(fun, backend.asarray([3, -4]), jac=True, version=version), (2,))


@pytest.mark.parametrize("name", ["numpy", "numpy-readonly", "torch", "jax", "strict"])
def test_a_transposed_matrix(name, version):
    values, shapes = np.arange(6.0).reshape(2, 3), set()
    x0, target = load(name).asarray(values).T, load(name).asarray(values.T[::-1])

    def fun(x):
        shapes.add(tuple(x.shape))
        return bowl(x - target + 1)

    result = minimize(fun, x0, jac=True, version=version)
    assert shapes == {(3, 2)}
    np.testing.assert_allclose(to_numpy(result.x), values.T[::-1], atol=1e-5)
    np.testing.assert_array_equal(to_numpy(x0), values.T)


def test_a_gradient_that_is_x_itself(backend, version):
    result = minimize(lambda x: (x @ x / 2, x), backend.asarray([3, 4]), jac=True, version=version)
    assert result.success
    assert result.fun < 1e-10


@pytest.mark.parametrize("jac", [True, None])
def test_no_autograd_graph_grows(version, jac):
    weight = torch.ones((), dtype=torch.float64, requires_grad=True)

    def fun(x):
        f, g = rosenbrock(weight * x)
        return (f, g) if jac else f

    x0 = torch.tensor(START, dtype=torch.float64, requires_grad=True)
    state = init(fun, x0, jac=jac, version=version)
    while not state.done:
        state = step(state)
        assert not state.x.requires_grad
        assert not state.jac.requires_grad
    assert state.success
    assert x0.grad is weight.grad is None


@pytest.mark.parametrize("name", ["torch", "jax"])
def test_autodiff(name, version):
    fun = Counted(lambda x, shift: bowl(x - shift)[0])
    result = minimize(fun, load(name).asarray([[3, 4], [5, -6]]), args=(0.0,), version=version)
    assert_solved(result, (2, 2))
    assert result.nfev == result.njev == fun.calls


def test_autodiff_under_no_grad_and_through_a_broken_graph():
    with torch.no_grad():
        assert minimize(lambda x: bowl(x)[0], torch.zeros(2), gtol=1e-3).success
    with pytest.raises(ValueError, match="autograd cannot trace"):
        minimize(lambda x: bowl(x)[0].item(), torch.zeros(2))


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"x0": []}, "x0 is empty"),
        ({"x0": [1, np.nan]}, "x0 must be finite"),
        ({"x0": [1, np.inf]}, "x0 must be finite"),
        ({"x0": [[1], [1, 2]]}, "x0 must be an array"),
        ({"x0": "1.5"}, "x0 must hold"),
        ({"x0": None}, "x0 must hold"),
        ({"x0": np.ones(2, np.float16)}, "x0 must hold"),
        ({"m": 0}, "m must be an integer of at least 1"),
        ({"m": 2.5}, "m must be an integer"),
        ({"m": 10**9}, "m must be at most 10000"),
        ({"gtol": -1}, "gtol must be"),
        ({"gtol": np.nan}, "gtol must be"),
        ({"version": "D"}, "version must be one of A, B, C"),
        ({"max_iter": -1}, "max_iter must be"),
        ({"max_eval": 0}, "max_eval must be"),
        ({"jac": None}, "Pass jac=True"),
        ({"jac": "2-point"}, "jac must be"),
        ({"version": "C", "reorder": True}, "reorder does not apply"),
        ({"version": "L", "reorder": True}, "reorder does not apply"),
        ({"version": "L", "secant_fit": True}, "secant_fit does not apply"),
    ],
)
def test_bad_arguments_are_named_before_any_evaluation(mistake, words):
    fun = Counted(bowl)
    with pytest.raises(ValueError, match=words):
        minimize(fun, **{"x0": START, "jac": True} | mistake)
    assert fun.calls == 0


def test_the_version_may_be_lower_case():
    lower, upper = (minimize(rosenbrock, START, jac=True, version=v) for v in "aA")
    assert (lower.nfev, lower.fun) == (upper.nfev, upper.fun)


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda x: (1.0, x[:1]), r"x's shape \(2,\), got \(1,\)"),
        (lambda x: (1.0, x[:, None]), r"x's shape \(2,\), got \(2, 1\)"),
        (lambda x: (1.0, None), "as x is, got None"),
        (lambda x: 1.0, r"must return \(f, gradient\), got a float"),
        (lambda x: (x, x), r"real scalar as f, got .* shape \(2,\)"),
        (lambda x: (1j, x), "real scalar as f, got a complex"),
    ],
)
def test_bad_results_name_what_came_and_what_was_expected(backend, fun, words):
    with pytest.raises((TypeError, ValueError), match=words):
        minimize(fun, backend.asarray(START), jac=True)


@pytest.mark.parametrize(
    ("x0", "g", "words"),
    [
        (torch.ones(2), np.ones(2), "must be a torch.Tensor, as x is, got a numpy.ndarray"),
        (np.ones(2), jnp.ones(2), "must be a numpy.ndarray, as x is, got a jax"),
        (torch.ones(2), torch.ones(2, device="meta"), "x's device cpu, got meta"),
        (np.ones(2), np.ones(2) * 1j, "must be real"),
    ],
)
def test_a_gradient_from_elsewhere(x0, g, words):
    with pytest.raises((TypeError, ValueError), match=words):
        minimize(lambda x: (1.0, g), x0, jac=True)
