"""The parallel form reads nothing on the host: it compiles, exports, and runs with no values."""

import json
import os
import re

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from jax.experimental import io_callback

from fbfgs_conformance.subjects.meter import Meter, watch
from fbfgs_ref import _backends as backends
from fbfgs_ref import parallel

from .parallel_support import KINDS, STARTS, arrays_in, ask_and_tell, name_of, springs
from .support import ROOT, Counted, python

each_kind = pytest.mark.parametrize("kind", KINDS, ids=name_of)
# Between them, these reach every branch of the source.
three_kinds = pytest.mark.parametrize("kind", [KINDS[0], KINDS[1], KINDS[-1]], ids=name_of)
LONG = np.random.default_rng(1).uniform(-1, 2, 50)  # above 32 variables, JAX takes other paths
backends.load("jax")  # which turns float64 on


@each_kind
@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("overwrite", [False, True])
def test_it_runs_on_tensors_that_have_no_values(kind, batch, overwrite):
    x0 = torch.empty((4, 6) if batch else (6,), device="meta")
    state = parallel.init(x0, batch=batch, **kind)
    for _ in range(2):
        state = parallel.tell(state, *springs(parallel.ask(state)), overwrite=overwrite)
    assert all(array.is_meta for array in arrays_in(state))


@each_kind
@pytest.mark.parametrize("batch", [False, True])
def test_the_eager_loop_reads_one_number_a_round(kind, batch):
    meter, fun = Meter(), Counted(springs)
    with watch(backends.load("torch"), meter):
        x0 = torch.tensor(STARTS if batch else STARTS[0])
        result = parallel.minimize(fun, x0, jac=True, batch=batch, **kind)
    calls_a_round = {"A": 4, "B": 3}.get(kind["version"], 1)
    # A single problem's round has only a trial, unless the round begins an iteration.
    products = (calls_a_round - 1) * (int(result.nit.max()) - 1)
    rounds = fun.calls // calls_a_round if batch else fun.calls - products
    assert meter.transfers == [1] * (rounds + 1)


@three_kinds
@pytest.mark.parametrize("tree", [False, True], ids=["one", "batch-of-trees"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning:torch")
def test_torch_compiles_tell_once_as_one_graph(kind, tree):
    graphs = []

    def keeping(graph, inputs):
        graphs.append(graph)
        return graph

    def fun(x):
        f, g = springs(torch.cat([x["a"], x["b"]], -1) if tree else x)
        return f, {"a": g[:, :2], "b": g[:, 2:]} if tree else g

    x0 = torch.tensor(STARTS if tree else LONG)
    state = parallel.init({"a": x0[:, :2], "b": x0[:, 2:]} if tree else x0, batch=tree, **kind)
    torch.compiler.reset()
    tell = torch.compile(parallel.tell, fullgraph=True, backend=keeping)
    while not state.done.all():
        state = tell(state, *fun(parallel.ask(state)), overwrite=not tree)
    assert (len(graphs), bool(state.success.all())) == (1, True)


def test_torch_compiles_the_source_as_it_is_outside_pytest(tmp_path):
    """pytest rewrites our assert statements, and so can hide one that torch cannot trace."""
    code = (
        "import torch; from fbfgs_ref import parallel; x = torch.ones(3)\n"
        "tell = torch.compile(parallel.tell, fullgraph=True, backend='eager')\n"
        "for options in ({'version': 'A'}, {'version': 'auto', 'bounds': (0, 2)}):\n"
        "    print(int(tell(parallel.init(x, m=2, **options), x @ x, 2 * x).nfev))"
    )
    run = python("-c", code, cwd=tmp_path)
    assert run.stdout.split() == ["1", "1"], run.stderr


@three_kinds
@pytest.mark.parametrize("batch", [False, True])
def test_a_whole_solve_exports_for_cuda_and_tpu_with_no_callback(kind, batch):
    def solve(x0):
        return parallel.minimize(lambda x: springs(x)[0], x0, batch=batch, **kind).x

    x0 = jax.ShapeDtypeStruct((1000, 6) if batch else (1000,), jnp.float32)
    exported = jax.export.export(jax.jit(solve), platforms=["cuda", "tpu"])(x0)
    operations = set(re.findall(r"stablehlo\.(\w+)", exported.mlir_module()))
    assert "while" in operations
    assert not operations & {"custom_call", "infeed", "outfeed", "send", "recv"}


@pytest.mark.parametrize("kind", [KINDS[1], KINDS[-1]], ids=name_of)
def test_jit_vmap_and_a_batch_agree_with_numpy(kind):
    options = {"jac": True, "m": 3, **kind}
    expected = parallel.minimize(springs, STARTS, batch=True, **options)
    mapped = jax.vmap(lambda x0: parallel.minimize(springs, x0, **options))
    batched = jax.jit(lambda x0: parallel.minimize(springs, x0, batch=True, **options))
    for result in (mapped(jnp.asarray(STARTS)), batched(STARTS)):
        assert (result.nit.tolist(), result.nfev.tolist()) == (
            expected.nit.tolist(),
            expected.nfev.tolist(),
        )
        np.testing.assert_allclose(result.x, expected.x, atol=1e-5)  # as gtol ensures


def test_vmap_over_the_data_or_the_bounds_alone():
    def solve(centre, upper):
        fun = lambda x: springs(x - centre)[0]  # noqa: E731
        return parallel.minimize(fun, jnp.zeros(3), bounds=(None, upper)).x[0]

    by_data = jax.vmap(solve, (0, None))(jnp.arange(3.0), 2.5)
    by_bound = jax.vmap(solve, (None, 0))(0.0, jnp.array([0.5, 3]))
    np.testing.assert_allclose([*by_data, *by_bound], [1, 2, 2.5, 0.5, 1], atol=1e-5)


@pytest.mark.parametrize("version", ["B", "L"])
def test_one_compiled_problem_makes_just_the_calls_that_it_counts(version):
    on_the_host = Counted(lambda x: springs(np.asarray(x)))

    def solve(x0):
        fun = lambda x: io_callback(on_the_host, (x[0], x), x, ordered=True)  # noqa: E731
        return parallel.minimize(fun, x0, jac=True, version=version)

    result = jax.block_until_ready(jax.jit(solve)(30 * LONG))
    assert (bool(result.success), int(result.nfev)) == (True, on_the_host.calls)


def test_the_state_is_a_pytree_that_can_be_donated_and_sliced():
    state = parallel.init(jnp.asarray(STARTS), version="L", batch=True)
    advance = jax.jit(lambda now: parallel.tell(now, *springs(parallel.ask(now))), donate_argnums=0)
    for _ in range(3):
        state = advance(state)
    assert ask_and_tell(jax.tree.map(lambda array: array[2], state)).success


def test_float32_needs_no_float64():
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(False):
        solve = jax.jit(lambda x: parallel.minimize(springs, x, jac=True, gtol=1e-3, batch=True))
        assert solve(STARTS.astype(np.float32)).success.all()
        assert "f64" not in solve.lower(STARTS.astype(np.float32)).as_text()


@pytest.mark.parametrize("transform", [jax.grad, jax.jacfwd])
@pytest.mark.parametrize(
    "solve",
    [
        lambda a: parallel.minimize(springs, a * jnp.ones(3), jac=True).fun,
        lambda a: parallel.minimize(lambda x: springs(x - a)[0], jnp.ones(3), version="L").fun,
        lambda a: parallel.minimize(springs, jnp.ones(3), jac=True, bounds=(a, None)).fun,
        jax.jit(lambda a: parallel.minimize(lambda x: springs(x - a)[0], jnp.ones(3)).fun),
    ],
    ids=["x0", "data", "bounds", "data-under-jit"],
)
def test_a_derivative_through_the_solve_is_refused(transform, solve):
    with pytest.raises(TypeError, match="cannot differentiate through the solve"):
        transform(solve)(2.0)


def test_a_solve_with_stopped_inputs_may_stand_in_a_derivative():
    def outer(a):
        fun = lambda x: springs(x - jax.lax.stop_gradient(a))[0]  # noqa: E731
        return a * parallel.minimize(fun, jnp.ones(3), version="L").x[0]

    assert jax.grad(outer)(2.0) == pytest.approx(3, abs=1e-5)


def test_shards_stay_on_their_devices():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    run = python("-m", "tests.parallel_sharded_worker", cwd=ROOT, env=os.environ | flags)
    assert run.returncode == 0, run.stderr
    for case, seen in json.loads(run.stdout).items():
        # For a sharded batch, the devices exchange only whether all members are done. For a sharded
        # x, they exchange its products with the m stored vectors.
        most = 1 if "batch" in case else 3
        assert (seen["solved"], seen["whole"]) == (True, []), case
        assert 1 <= seen["largest_shared"] <= most, case
