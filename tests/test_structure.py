"""Nested containers of arrays as x₀."""

import pickle
from collections import OrderedDict, namedtuple
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch

from fbfgs_ref import init, load, minimize, resume, save, step
from fbfgs_ref._libraries import to_numpy

from .support import DATA, bowl

Layer = namedtuple("Layer", "weight bias")


@jax.tree_util.register_dataclass
@dataclass
class Model:
    weight: jax.Array
    bias: jax.Array


def nested(array):
    return {"w": array(np.zeros((2, 3))), "rest": [array([2.0]), (array(3.0), None)]}


def on_nested(x):
    (a, g_w), (b, g_first), (c, g_second) = map(bowl, (x["w"], x["rest"][0], x["rest"][1][0]))
    return a + b + c, {"rest": [g_first, (g_second, None)], "w": g_w}  # keys in another order


def entries(x):
    return np.concatenate(
        [to_numpy(one).ravel() for one in (x["w"], x["rest"][0], x["rest"][1][0])]
    )


def test_a_tree_takes_the_steps_of_its_vector(backend, version):
    x0, seen = nested(backend.asarray), []
    options = {"jac": True, "version": version, "max_iter": 4}
    result = minimize(on_nested, x0, callback=lambda state: seen.append(state.x), **options)
    for tree in (result.x, result.jac, *seen):
        assert jax.tree.structure(tree) == jax.tree.structure(x0)
        assert (type(tree["w"]), tree["w"].shape) == (type(x0["w"]), (2, 3))
    flat = minimize(bowl, backend.asarray(entries(x0)), **options)
    np.testing.assert_allclose(entries(result.x), to_numpy(flat.x), rtol=1e-6)  # differences


@pytest.mark.parametrize("array", [torch.tensor, jnp.array])
def test_autodiff_with_a_number_and_an_unused_array(array):
    x0 = OrderedDict(layer=Layer(array([0.0, 2.0]), 3.0), unused=array([5]))
    x = minimize(lambda x: bowl(x["layer"].weight)[0] + bowl(x["layer"].bias)[0], x0, gtol=1e-3).x
    assert (type(x), type(x["layer"]), x["unused"].tolist()) == (OrderedDict, Layer, [5.0])
    np.testing.assert_allclose([*x["layer"].weight, x["layer"].bias], 1, atol=1e-3)


def test_a_pytree_of_ones_own_is_saved_and_needs_like(tmp_path):
    def fun(model):
        return bowl(model.weight)[0] + bowl(model.bias)[0]

    x0 = Model(jnp.zeros(3), jnp.zeros(()))
    save(state := step(init(fun, x0, gtol=1e-3)), tmp_path / "run.npz")
    for like in (None, Model(jnp.zeros(2), jnp.zeros(2))):
        with pytest.raises(ValueError, match="pass like=x0"):
            load(tmp_path / "run.npz", fun, like=like)
    ours, theirs = resume(load(tmp_path / "run.npz", fun, like=x0)), resume(state)
    assert (type(ours.x), ours.success) == (Model, True)
    np.testing.assert_array_equal(ours.x.weight, theirs.x.weight)


def test_jac_and_hessp_have_the_structure():
    def hessp(x, w, scale):
        return tuple(2 * scale * part for part in w)

    def fun(x, scale):
        return scale * sum(part @ part for part in x)

    x0 = np.ones(2), np.arange(2.0)
    result = minimize(fun, x0, jac=lambda x, scale: hessp(x, x, scale), hessp=hessp, args=(3,))
    assert (result.success, type(result.x), result.nhev > 0) == (True, tuple, True)


def test_bounds(backend):
    lower = {"w": np.full((2, 3), 1.5), "rest": None}
    upper = {"w": None, "rest": [0.25, 0.5]}
    result = minimize(on_nested, nested(backend.asarray), jac=True, bounds=(lower, upper))
    assert (result.success, entries(result.x).tolist()) == (True, [1.5] * 6 + [0.25, 0.5])
    result = minimize(on_nested, nested(backend.asarray), jac=True, bounds=(None, 0))
    assert not entries(result.x).any()
    with pytest.raises(ValueError, match=r"at x0\['w'\], bounds: lower must not exceed"):
        minimize(on_nested, nested(backend.asarray), jac=True, bounds=(lower, 1))


def test_each_array_keeps_its_dtype_and_stays_within_its_bounds():
    def fun(x):
        assert (x[0].dtype, x[1].dtype, float(x[0][0]) <= 0.1) == (np.float32, np.float64, True)
        return bowl(x[0])[0] + bowl(x[1])[0], [bowl(one)[1] for one in x]

    result = minimize(fun, [np.zeros(1, np.float32), np.zeros(2)], jac=True, bounds=(None, 0.1))
    assert (result.success, result.x[1].tolist()) == (True, [0.1, 0.1])


@pytest.mark.parametrize("x0", [[0, 2.0], (0.0, np.float64(2)), [[0.0], [2]], [np.zeros(2)] * 2])
def test_lists_that_are_one_array(x0):
    assert minimize(bowl, x0, jac=True).x.shape == np.shape(x0)


def test_saving_and_pickling(tmp_path, backend):
    x0 = nested(backend.asarray)
    save(state := step(init(on_nested, x0, jac=True, bounds=(0, 2.5))), tmp_path / "run.npz")
    like = backend.asarray([]) if backend.name == "strict" else None
    states = [load(tmp_path / "run.npz", on_nested, jac=True, like=like), state]
    states += [pickle.loads(pickle.dumps(state))] * (like is None)
    ends = [resume(one).x for one in states]
    assert len({jax.tree.structure(one) for one in [x0, *ends]}) == 1
    assert len({entries(one).tobytes() for one in ends}) == 1


def test_a_file_of_format_2_opens():
    result = resume(load(DATA / "state-v2-tree.npz", on_nested, jac=True, check=True))
    np.testing.assert_allclose(entries(result.x), 1, atol=1e-5)


@pytest.mark.parametrize(
    ("x0", "words"),
    [
        ({"a": np.ones(2), "b": torch.ones(2)}, r"one library, but x0\['a'\] is a numpy"),
        ({"a": [np.ones(2), np.array([np.nan])]}, r"x0\['a'\]\[1\] must be finite"),
        ({"a": np.ones(2), "name": "text"}, r"x0\['name'\] must hold"),
        ({}, "x0 is empty"),
    ],
)
def test_a_bad_tree(x0, words):
    with pytest.raises((TypeError, ValueError), match=words):
        minimize(bowl, x0, jac=True)


def test_arrays_on_two_devices():
    import array_api_strict as xp

    with pytest.raises(ValueError, match=r"share one device, but x0\[0\] is on"):
        minimize(bowl, (xp.ones(2), xp.ones(2, device=xp.Device("device1"))), jac=True)


@pytest.mark.parametrize(
    ("g", "words"),
    [
        (np.ones(2), r"the gradient must have x0's structure, with the entries \['a'\]"),
        ({"b": np.ones(2)}, r"got the keys \['b'\]"),
        ({"a": np.ones(3)}, r"the gradient\['a'\] must have x's shape"),
    ],
)
def test_a_gradient_of_another_structure(g, words):
    with pytest.raises(ValueError, match=words):
        minimize(lambda x: (0.0, g), {"a": np.ones(2)}, jac=True)


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap])
@pytest.mark.parametrize(
    "solve",
    [
        lambda a: minimize(lambda x: bowl(x)[0], a).x,
        lambda a: minimize(lambda x: bowl(x["a"])[0], {"a": a}).x,
        lambda a: minimize(lambda x: bowl(x - a)[0], jnp.zeros(2)).x,
        lambda a: minimize(lambda x: bowl(x - a), np.zeros(2), jac=True).x,
    ],
)
def test_tracing_points_to_the_parallel_form(transform, solve):
    with pytest.raises(TypeError, match=r"fbfgs_ref\.parallel"):
        transform(solve)(jnp.ones((2, 2)) if transform is jax.vmap else jnp.ones(2))
