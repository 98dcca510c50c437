"""Both forms work inside the modes and transformations of torch and JAX, or say why they cannot."""

import json
import os
import warnings
from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch

from fbfgs_ref import _backends, minimize, parallel
from fbfgs_ref.interop.torch import FastBFGS

from .parallel_support import KINDS, STARTS, arrays_in, name_of, springs
from .support import ROOT, python
from .test_torch import closure_for

each_form = pytest.mark.parametrize("solve", [minimize, parallel.minimize], ids=["serial", "masks"])
_backends.load("jax")  # which turns float64 on


def by_grad(x):
    f = springs(x.requires_grad_())[0]
    return f, torch.autograd.grad(f.sum(), x, create_graph=True)[0]


def by_backward(x):
    (f := springs(x.requires_grad_())[0]).sum().backward()
    return f, x.grad


@each_form
@pytest.mark.parametrize("fun", [by_grad, by_backward])
@pytest.mark.parametrize("kind", [KINDS[1], KINDS[-1]], ids=name_of)
def test_a_function_may_mark_its_x_for_autograd(solve, fun, kind):
    def checked(x):
        assert (x.requires_grad, x.grad) == (False, None)
        return fun(x)

    result = solve(checked, torch.tensor(STARTS[0]), jac=True, **kind)
    assert (bool(result.success), result.x.requires_grad) == (True, False)


def test_a_loop_may_mark_what_it_is_asked_and_what_it_reads():
    state = parallel.init(torch.tensor(STARTS), version="L", batch=True)
    while not state.done.all():
        state.x.requires_grad_()
        state = parallel.tell(state, *by_backward(parallel.ask(state)))
        assert not any(array.requires_grad for array in arrays_in(state))
    assert state.success.all()


@each_form
def test_autograd_works_in_inference_mode(solve):
    with torch.inference_mode():
        assert solve(lambda x: springs(x["a"])[0], {"a": torch.tensor(STARTS[0])}).success


def test_an_optimizer_steps_in_inference_mode_and_out_of_it_and_is_quiet_at_the_minimum():
    x = torch.zeros(2, requires_grad=True)
    optimizer = FastBFGS([x], version="auto", max_iter=2)
    closure = closure_for(optimizer, lambda: (x - 3).square().sum() + (x[0] - 3) ** 4)
    with warnings.catch_warnings(action="error"):
        for inference in [True, False] * 10:
            with torch.inference_mode(inference):
                optimizer.step(closure)
        optimizer = FastBFGS([x := torch.zeros(1, requires_grad=True)])
        optimizer.step(closure_for(optimizer, lambda: (x - 1).square().sum()))
    assert x.item() == 1


def test_a_warning_points_past_a_scheduler():
    optimizer = FastBFGS([x := torch.ones(2, requires_grad=True)], lr=0)
    torch.optim.lr_scheduler.StepLR(optimizer, 1)  # it wraps `step`
    with pytest.warns(RuntimeWarning, match="ignores lr") as seen:
        optimizer.step(closure_for(optimizer, lambda: x @ x))
    assert seen[0].filename == __file__


@each_form
@pytest.mark.parametrize("jac", [None, True])
@pytest.mark.parametrize("mapped", ["x0", "data"])
def test_torch_vmap_points_to_a_batch(solve, jac, mapped):
    def solved(row):
        x0, centre = (row, 0) if mapped == "x0" else (torch.zeros(6).double(), row)
        return solve(lambda x: springs(x - centre)[slice(2) if jac else 0], x0, jac=jac).x

    with pytest.raises(TypeError, match="batch=True"):
        torch.vmap(solved)(torch.tensor(STARTS))


MODES = {
    "nans": lambda: jax.debug_nans(True),
    "infs": lambda: jax.debug_infs(True),
    "ranks": lambda: jax.numpy_rank_promotion("raise"),
    "dtypes": lambda: jax.numpy_dtype_promotion("strict"),
}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "kind", [KINDS[1], KINDS[-1] | {"bounds": (np.zeros(6), None)}], ids=name_of
)
def test_the_strict_modes_of_jax_apply_to_the_function_alone(mode, kind):
    def fun(x):
        assert [jax.debug_nans.value, jax.numpy_rank_promotion.value] == inside
        return springs(x)[0]

    x0 = jnp.asarray(STARTS, jnp.float32)
    with MODES[mode]():
        inside, options = (
            [jax.debug_nans.value, jax.numpy_rank_promotion.value],
            {"gtol": 1e-2, **kind},
        )
        assert minimize(fun, x0[0], **options).success
        assert parallel.minimize(fun, x0, batch=True, **options).success.all()
        if mode == "ranks":
            assert jax.jit(lambda x: parallel.minimize(fun, x, **options))(x0[0]).success


@pytest.mark.parametrize("kind", KINDS, ids=name_of)
def test_a_state_holds_no_nan_that_the_function_did_not_give(kind):
    state = parallel.init(np.vstack([STARTS, np.ones(6)]), batch=True, gtol=0, **kind)
    for _ in range(150):
        assert not any(np.isnan(array).any() for array in arrays_in(state))
        state = parallel.tell(state, *springs(parallel.ask(state)))


def test_a_state_keeps_the_order_of_a_dict_that_jax_would_sort():
    state = parallel.init({"z": jnp.zeros(2), "a": jnp.ones(2)})
    asked = jax.jit(parallel.ask)(state)
    assert (asked["z"].tolist(), asked["a"].tolist()) == ([0, 0], [1, 1])


def test_a_state_is_a_tree_but_no_sequence():
    state = parallel.init(torch.tensor(STARTS), batch=True)
    assert torch.utils._pytree.tree_map(lambda array: array[:2], state).x.shape == (2, 6)
    with pytest.raises(TypeError, match="not a sequence"):
        state[:2]


def test_the_meshes_of_jax():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    run = python("-m", "tests.mesh_worker", cwd=ROOT, env=os.environ | flags)
    assert run.returncode == 0, run.stderr
    assert set(json.loads(run.stdout).values()) == {True}, run.stdout


def advanced(state):
    x = parallel.ask(state)["w"]
    return parallel.tell(state, ((x - 1) ** 2).sum(), {"w": 2 * (x - 1)})


def test_a_state_is_a_tree_to_a_library_that_is_imported_later():
    program = (
        "import numpy as np; from fbfgs_ref import parallel\n"
        "state = parallel.init(np.ones(3, np.float32))\n"
        "import jax; print(jax.jit(parallel.ask)(state))"
    )
    assert python("-c", program, cwd=ROOT).stdout.strip() == "[1. 1. 1.]"


def test_the_leaves_of_a_state_have_names_and_need_not_be_arrays():
    paths, _ = torch.utils._pytree.tree_flatten_with_path(parallel.init(torch.zeros(3)))
    assert torch.utils._pytree.keystr(paths[0][0]) == ".done"
    shapes = jax.eval_shape(parallel.init, jnp.zeros(3))
    assert shapes.x.shape == (3,)
    assert "ShapeDtypeStruct" in repr(shapes)


def test_a_state_goes_on_after_a_cast_of_its_arrays():
    state = parallel.init({"w": torch.zeros(2, 2)}, version="L", m=2)
    state = torch.utils._pytree.tree_map(
        lambda a: a.double() if a.is_floating_point() else a, state
    )
    for _ in range(8):
        state = advanced(state)
    assert state.success
    assert state.x["w"].dtype == torch.float64


def test_states_keep_dicts_of_different_types_apart():
    for kind in (dict, OrderedDict):
        assert type(parallel.init(kind(w=np.zeros(2))).x) is kind


@each_form
def test_a_bound_may_be_of_a_dtype_that_numpy_lacks(solve):
    bounds = (torch.zeros(3, dtype=torch.bfloat16), 0.5)
    result = solve(lambda x: ((x - 1) ** 2).sum(), torch.zeros(3), bounds=bounds)
    assert result.x.tolist() == [0.5] * 3


@each_form
def test_f_may_be_a_list_of_one_number(solve):
    assert solve(lambda x: ([x @ x], 2 * x), np.ones(3), jac=True).success
