"""A batch whose members take turns, and `take` and `join`."""

import tracemalloc
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from array_api_compat import array_namespace

from fbfgs_ref import Status, parallel
from fbfgs_ref._libraries import to_numpy

from .parallel_support import KINDS, STARTS, ask_and_tell, assert_same, name_of, result_of, springs

each_kind = pytest.mark.parametrize("kind", KINDS, ids=name_of)


def stiff(x, data, scale=1.0):
    """Each member has its own minimum and stiffness, so some take far longer than others."""
    xp, u = array_namespace(x), x - data["centre"]
    weights = scale * data["weights"]
    return xp.sum(weights * u * u + u * u * u * u, axis=-1), 2 * weights * u + 4 * u * u * u


def batch(members, n=5, dtype=np.float64):
    rng = np.random.default_rng(0)
    digits = np.minimum(rng.exponential(0.7, (members, 1)), 3) * np.linspace(0, 1, n)
    data = {"centre": rng.uniform(-1, 1, (members, n)), "weights": 10**digits}
    return np.zeros((members, n), dtype), {name: one.astype(dtype) for name, one in data.items()}


def solve(x0, data, fun=stiff, **options):
    options = {"jac": True, "batch": True, "version": "auto"} | options
    return parallel.minimize(fun, x0, member_args=(data,), **options)


@each_kind
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_member_gets_what_it_would_get_alone(kind, dtype):
    (x0, data), gtol = batch(12, dtype=dtype), np.geomspace(1e-6, 1e-1, 12)
    x0[3, 0], data["weights"][7] = np.nan, np.inf
    lower = np.linspace(-0.9, 0, 12)[:, None] if "bounds" in kind else None

    def options(rows):
        bounds = {"bounds": (lower[rows], 0.9)} if "bounds" in kind else {}
        return kind | bounds | {"gtol": gtol[rows], "m": 3}

    with np.errstate(all="ignore"):
        together = solve(x0, data, args=(2,), width=5, **options(slice(None)))
        for i in range(12):
            own = {name: one[i] for name, one in data.items()}
            alone = parallel.minimize(stiff, x0[i], jac=True, args=(own, 2), **options(i))
            assert_same([one[i] for one in together], alone)
    assert together.status[[3, 7]].tolist() == [Status.NOT_FINITE] * 2


@pytest.mark.parametrize("width", [None, 1, 16])
def test_on_each_library(backend, width):
    x0, data = batch(20 if width != 1 else 3)
    expected = solve(x0, data)
    data = {"centre": backend.asarray(data["centre"]), "weights": backend.asarray(data["weights"])}
    found = solve(backend.asarray(x0), data, width=width, gtol=backend.asarray([1e-5] * len(x0)))
    np.testing.assert_array_equal(to_numpy(found.nfev), expected.nfev)
    np.testing.assert_allclose(to_numpy(found.x), expected.x, atol=1e-9)


@pytest.mark.parametrize("under_jit", [False, True])
def test_few_rows_are_wasted_and_no_call_is_wider_than_asked(under_jit):
    (x0, data), rows = batch(1500), []

    def counted(x, data):
        note = partial(rows.append, x.shape[0])
        jax.debug.callback(note) if under_jit else note()
        return stiff(x, data)

    with jax.enable_x64(True) if hasattr(jax, "enable_x64") else jax.experimental.enable_x64():
        run = partial(solve, fun=counted, width=32, bounds=(-0.8, None))
        result = jax.block_until_ready((jax.jit(run) if under_jit else run)(x0, data))
        jax.effects_barrier()
        np.testing.assert_allclose(result.x, np.maximum(data["centre"], -0.8), atol=1e-5)
    assert (max(rows), sum(rows) < 1.25 * int(result.nfev.sum())) == (32, True)


def test_a_seat_keeps_nothing_of_its_last_member():
    x0, data = batch(6, dtype=np.float32)
    data["weights"][::2], data["centre"][::2] = 1e-30, 1e9
    run = jax.jit(partial(solve, width=1, version="B", gtol=1e-3, max_iter=40))
    mixed = run(x0, data)
    turned = run(*jax.tree.map(lambda array: array[::-1], (x0, data)))
    assert_same([one[::-1] for one in turned], mixed)


def test_the_solvers_memory_follows_the_width():
    def peak(members):
        x0, data = batch(members, n=40)
        tracemalloc.start()
        solve(x0, data, width=50, m=30, max_iter=2)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(2000) - peak(1000) < 10 * 1000 * 40 * 8  # in flight, a member takes over 80 vectors


def test_trees_autodiff_and_data_that_stay_on_the_host():
    def fun(x, centres, names, shift):
        assert len(names) == len(centres[0])
        return (x["w"] - centres[0] - shift).cosh().sum(-1) + (x["b"] - torch.tensor(names)) ** 2

    centres, x0 = torch.rand(9, 3, requires_grad=True), {"w": torch.zeros(9, 3), "b": torch.ones(9)}
    options = {"member_args": ([centres], np.arange(9)), "args": (1,), "width": 4}
    found = parallel.minimize(fun, x0, batch=True, version="L", gtol=1e-3, **options).x
    torch.testing.assert_close(found["w"], centres + 1, atol=1e-3, rtol=0)
    torch.testing.assert_close(found["b"], torch.arange(9.0), atol=1e-3, rtol=0)


def test_width_alone_and_with_neither():
    widths = []
    fun = lambda x: (widths.append(len(x)), springs(x))[1]  # noqa: E731
    whole = parallel.minimize(fun, STARTS, jac=True, batch=True)
    assert set(widths) == {4}
    assert_same(parallel.minimize(fun, STARTS, jac=True, batch=True, width=3), whole)
    assert 3 in widths


@pytest.mark.parametrize("options", [{}, {"width": 3}])
@pytest.mark.parametrize("xp", [np, jnp])
def test_progress(capsys, options, xp):
    run = partial(parallel.minimize, springs, jac=True, batch=True, progress=True, **options)
    run(xp.asarray(STARTS), version="L", gtol=1e-2)
    lines = capsys.readouterr().err.splitlines()
    assert (lines[0], lines[-1]) == ("0 of 4 members have ended", "4 of 4 members have ended")
    assert lines.count(lines[-1]) == 1
    jax.eval_shape(run, jnp.asarray(STARTS))
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"member_args": (np.ones(3),)}, r"member_args\[0\] must have a first axis of length 4"),
        ({"member_args": ({"a": 2.0},)}, r"member_args\[0\]\['a'\].*Pass what the members share"),
        ({"member_args": [np.ones(4)]}, "must be a tuple"),
        ({"width": 0}, "width must be an integer of at least 1"),
        ({"width": 2, "batch": False}, "pass batch=True"),
        ({"gtol": [1, 2]}, "one for each of the 4 members"),
        ({"gtol": np.array([1, 1, np.nan, 1])}, "gtol must be a number of at least 0"),
        ({"gtol": np.ones(4), "batch": False}, "gtol must be a number"),
    ],
)
def test_a_slip_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        parallel.minimize(springs, STARTS, jac=True, **{"batch": True} | options)


def test_a_function_that_closes_over_the_whole_batch_is_told_so():
    with pytest.raises(ValueError, match="shape") as error:
        parallel.minimize(lambda x: springs(x - STARTS), STARTS, jac=True, batch=True, width=3)
    assert "member_args" in error.value.__notes__[0]


@each_kind
def test_members_that_are_regrouped_go_on_as_they_would_have(kind):
    def begun(rows, calls):
        return ask_and_tell(parallel.init(STARTS[rows], batch=True, m=3, **kind), times=calls)

    state = parallel.join([parallel.take(begun(slice(3), 7), [-1, 0]), begun([3, 1], 2)])
    expected = result_of(parallel.take(begun(slice(None), 10**6), np.array([2, 0, 3, 1])))
    assert_same(result_of(ask_and_tell(state)), expected)


def test_every_kind_of_index(backend):
    state = parallel.init(backend.asarray(STARTS), batch=True)
    masks = backend.asarray(np.arange(4.0)) > 1.5, [False, False, True, True]
    for index in (*masks, slice(2, None), [2, -1], range(2, 4)):
        np.testing.assert_array_equal(to_numpy(parallel.take(state, index).x), STARTS[2:])
    assert parallel.take(state, 1).x.shape == (6,)
    nobody = parallel.take(state, state.done)
    assert_same(parallel.join([nobody, state, parallel.take(state, [])]), state)
    with pytest.raises(IndexError, match="batch of 4 members"):
        parallel.take(state, [4])


def test_regrouping_under_jit():
    state = parallel.init(jnp.asarray(STARTS), batch=True)
    twice = jax.jit(lambda state, index: parallel.join([parallel.take(state, index)] * 2))
    assert_same(twice(state, jnp.array([-1])), parallel.take(state, [3, 3]))


def test_joined_states_keep_their_own_bounds_and_limits():
    first = parallel.init(STARTS[:2], batch=True, bounds=(None, 0.5))
    second = parallel.init(STARTS[2:], batch=True, bounds=(np.full(6, 1.5), None), max_iter=0)
    end = ask_and_tell(parallel.join([first, second]))
    np.testing.assert_array_equal(end.x, [[0.5] * 6] * 2 + np.maximum(STARTS[2:], 1.5).tolist())


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"m": 2}, "differ in m"),
        ({"version": "auto"}, "their version"),
        ({"bounds": (0, 1)}, "whether they have bounds"),
        ({"x0": STARTS.astype("f")}, "dtype"),
        ({"x0": torch.tensor(STARTS)}, "their library"),
        ({"batch": False}, "needs a batch"),
    ],
)
def test_states_that_cannot_be_joined(other, words):
    usual = {"x0": STARTS, "batch": True, "version": "L"}
    with pytest.raises(ValueError, match=words):
        parallel.join([parallel.init(**usual), parallel.init(**usual | other)])
