"""The parallel form is the serial form's method, and each member of a batch runs as if alone."""

import numpy as np
import pytest
import torch

import fbfgs_ref
from fbfgs_ref import Status, parallel
from fbfgs_ref._libraries import namespace, to_numpy

from .parallel_support import (
    KINDS,
    STARTS,
    VERSIONS,
    arrays_in,
    ask_and_tell,
    assert_same,
    name_of,
    result_of,
    springs,
)
from .support import Counted

each_kind = pytest.mark.parametrize("kind", KINDS, ids=name_of)
each_version = pytest.mark.parametrize("version", VERSIONS)


@each_kind
def test_it_takes_the_serial_forms_steps(kind):
    """The forms differ after a search's first trial, so this problem accepts every first trial."""
    curvatures, centres = np.geomspace(0.7, 1.4, 40), np.resize([0.3, 0.6, 1], 40)

    def fun(x):
        u = x - centres
        return curvatures @ u**2 / 2 + np.sum(u**4) / 50, curvatures * u + 0.08 * u**3

    x0, steps = centres + np.random.default_rng(0).uniform(-0.6, 0.1, 40), []
    options = {"jac": True, "m": 2, "gtol": 0, **kind}
    serial = fbfgs_ref.minimize(fun, x0, max_iter=6, callback=steps.append, **options)
    calls = {"A": 5, "B": 3}.get(kind["version"], 1)
    assert serial.nfev == 2 + 5 * calls
    # A difference product is right to about √ε, and all else to a few ε.
    tolerance = 1e-7 if calls > 1 else 1e-13
    for state in steps:
        ours = parallel.minimize(fun, x0, max_iter=state.nit, **options)
        np.testing.assert_allclose(ours.x, state.x, rtol=0, atol=tolerance)


def test_auto_turns_to_its_diagonal_as_in_the_serial_form():
    curvatures = np.geomspace(1, 1e6, 100)
    fun, x0 = lambda x: (curvatures @ x**2 / 2, curvatures * x), np.ones(100)
    serial = fbfgs_ref.minimize(fun, x0, jac=True, version="auto")
    state = ask_and_tell(parallel.init(x0, version="auto"), fun)
    assert state.run.memory.choice.scalar == 0
    # With the scalar alone it takes thousands. The searches of the two forms differ.
    assert (state.success, state.nfev < 1.3 * serial.nfev) == (True, True)


def unlike_problems(x):
    """Seven members: two converge, and one starts at its minimum.

    The others have a wrong gradient, a NaN at the start, an endless slope, and a NaN that comes
    later.
    """
    f, g = springs(x)
    g[3] *= -1
    f[4] = np.nan
    f[5], g[5] = -np.sum(x[5]), -1
    f[6] = np.where(f[6] < 5, np.nan, f[6])
    return f, g


@each_kind
@pytest.mark.parametrize("limits", [{}, {"max_eval": 14}, {"max_iter": 3}], ids=str)
def test_a_member_runs_as_if_alone_to_the_last_bit(kind, limits):
    starts = np.vstack([STARTS[:2], np.ones(6), STARTS[0], STARTS[0], STARTS[0], np.full(6, -0.4)])
    options = {"m": 3, **kind, **limits}
    with np.errstate(over="ignore"):  # the function overflows far down the endless slope
        batch = parallel.minimize(unlike_problems, starts, jac=True, batch=True, **options)
        stepped = ask_and_tell(parallel.init(starts, batch=True, **options), unlike_problems)
        assert_same(batch, result_of(stepped))
        for i, x0 in enumerate(starts):
            fun = Counted(lambda x, i=i: [one[i] for one in unlike_problems(np.tile(x, (7, 1)))])
            alone = parallel.minimize(fun, x0, jac=True, **options)
            assert_same(alone, tuple(field[i] for field in batch))
            assert fun.calls == alone.nfev <= limits.get("max_eval", np.inf)
    if kind == {"version": "B"} and not limits:
        failures = [Status.SEARCH_FAILED, Status.NOT_FINITE, Status.UNBOUNDED]
        assert batch.status[:6].tolist() == [Status.CONVERGED] * 3 + failures
        assert batch.success.tolist() == [True] * 3 + [False] * 4


@each_kind
def test_a_member_that_is_done_is_asked_for_its_x_and_ignores_the_answer(kind):
    state = ask_and_tell(parallel.init(STARTS, batch=True, max_iter=4, **kind))
    np.testing.assert_array_equal(parallel.ask(state), state.x)
    after = parallel.tell(state, np.full(4, -1.0), np.full((4, 6), np.nan))
    assert_same(result_of(after), result_of(state))


@each_kind
def test_tell_leaves_its_state_and_every_shape_as_they_were(kind):
    first = parallel.init(STARTS, batch=True, m=2, **kind)
    early = ask_and_tell(first, times=9)
    copies = [np.copy(array) for array in arrays_in(early)]
    end = ask_and_tell(early)
    assert_same(early, tuple(copies))
    assert [(a.shape, a.dtype) for a in arrays_in(first)] == [
        (a.shape, a.dtype) for a in arrays_in(end)
    ]
    assert {array.shape[0] for array in arrays_in(end)} == {4}


def test_bounds_may_differ_by_member():
    upper = np.array([[0.25], [0.5], [np.inf], [0.75]])
    lower = np.array([-np.inf, 0.25, 0, 0, 0, 0])

    def fun(x):
        assert ((lower <= x) & (x <= upper)).all()
        return springs(x)

    result = parallel.minimize(fun, STARTS, jac=True, bounds=(lower, upper), batch=True)
    np.testing.assert_allclose(result.x, np.tile(np.minimum(upper, 1), 6), atol=1e-5)


def test_float32_stays_inside_bounds_that_it_cannot_hold():
    x0 = STARTS.astype(np.float32)
    result = parallel.minimize(springs, x0, jac=True, bounds=(None, 0.1), batch=True)
    assert {result.x.dtype, result.fun.dtype} == {np.dtype(np.float32)}
    np.testing.assert_array_equal(result.x, np.nextafter(np.float32(0.1), np.float32(0)))


@pytest.mark.parametrize("bounded", [False, True])
def test_a_batch_of_trees(backend, bounded):
    xp = namespace(backend.asarray(STARTS))

    def fun(tree):
        f, g = springs(xp.concat([xp.reshape(tree["w"], (4, 4)), tree["b"][0]], axis=-1))
        return f, {"b": (g[:, 4:],), "w": xp.reshape(g[:, :4], (4, 2, 2))}

    w, b = backend.asarray(STARTS[:, :4].reshape(4, 2, 2)), backend.asarray(STARTS[:, 4:])
    bounds = (None, {"w": 0.5, "b": (np.full(2, 0.5),)}) if bounded else None
    result = parallel.minimize(fun, {"w": w, "b": (b,)}, jac=True, bounds=bounds, batch=True)
    assert (result.x["w"].shape, result.jac["b"][0].shape) == ((4, 2, 2), (4, 2))
    for array in arrays_in(result.x):
        np.testing.assert_allclose(to_numpy(array), 0.5 if bounded else 1, atol=1e-5)


@pytest.mark.parametrize("backend", ["torch", "jax"], indirect=True)
def test_autodiff_keeps_a_nan_to_its_member(backend):
    centres = backend.asarray([[0.0], [np.nan], [2.0], [3.0]])
    fun, x0 = lambda x, centres: springs(x - centres)[0], backend.asarray(STARTS)
    result = parallel.minimize(fun, x0, args=(centres,), version="auto", batch=True)
    assert result.success.tolist() == [True, False, True, True]
    np.testing.assert_allclose(to_numpy(result.x)[[0, 2, 3], 0], [1, 3, 4], atol=1e-5)


def test_a_gradient_function_and_a_matrix_of_variables():
    def jac(x, centre):
        return 2 * (x - centre)

    fun = lambda x, centre: np.sum((x - centre) ** 2)  # noqa: E731
    result = parallel.minimize(fun, np.zeros((2, 3), int), jac=jac, args=(3,))
    np.testing.assert_allclose(result.x, np.full((2, 3), 3.0), atol=1e-5, strict=True)


def test_no_graph_grows_on_torch():
    weight, x0 = (torch.tensor(one, requires_grad=True) for one in (2.0, STARTS))
    fun = lambda x: tuple(weight * one for one in springs(x))  # noqa: E731
    state = ask_and_tell(parallel.init(x0, batch=True), fun, times=5)
    assert not any(array.requires_grad for array in arrays_in(state))


@each_version
def test_a_value_that_ignores_x_is_no_success(version):
    result = parallel.minimize(lambda x: (0.0, springs(x)[1]), STARTS[0], jac=True, version=version)
    assert result.status == Status.SEARCH_FAILED


@each_version
def test_the_rounding_of_a_large_start_hides_no_real_rise(version):
    def rastrigin(x):
        turn = np.float32(2 * np.pi)
        f = np.sum(x * x + 10 - 10 * np.cos(turn * x), axis=-1)
        return f, 2 * x + 10 * turn * np.sin(turn * x)

    starts = np.random.default_rng(0).uniform(-5000, 5000, (100, 10)).astype(np.float32)
    state = ask_and_tell(
        parallel.init(starts, version=version, batch=True, gtol=0.1), rastrigin, times=1
    )
    while not state.done.all():
        before, state = state.fun, ask_and_tell(state, rastrigin, times=1)
        # LS-4 always allows 100ε|f|, and float32 rounds the cosine's argument by a little more.
        assert (state.fun <= before * (1 + 1e-3) + 1e-3).all()


@pytest.mark.parametrize(("dtype", "size"), [("float32", 1e-30), ("float64", 1e-200)])
def test_a_gradient_whose_square_underflows_is_not_taken_for_zero(backend, dtype, size):
    state = parallel.init(backend.asarray(np.zeros(100), dtype), gtol=size)
    state = parallel.tell(state, 0.0, backend.asarray(np.full(100, size), dtype))
    assert not state.done
    assert float(state.gradient_norm) / size == pytest.approx(10)


def test_a_start_or_a_box_that_cannot_be_used_ends_its_member_alone():
    x0, lower = torch.tensor(STARTS), torch.tensor([[0.0], [0.0], [3.0], [torch.nan]])
    x0[1, 2] = torch.inf
    result = parallel.minimize(springs, x0, jac=True, bounds=(lower, 2), batch=True)
    assert result.status.tolist() == [Status.CONVERGED] + [Status.NOT_FINITE] * 3


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"version": "C"}, ValueError, "no version C"),
        ({"version": "B", "bounds": (0, 1)}, ValueError, "cannot take bounds"),
        ({"bounds": (np.zeros(4), 1)}, ValueError, r"\(4,\), which does not broadcast.*\(4, 6\)"),
        ({"bounds": (np.zeros((2, 4, 6)), 1)}, ValueError, "does not broadcast"),
        ({"bounds": (np.arange(6), 3)}, ValueError, "lower must not exceed upper"),
        ({"bounds": (np.nan, 3)}, ValueError, "holds NaN"),
        ({"bounds": [(0, 1)] * 6}, ValueError, r"\(lower, upper\)"),
        ({"m": 0}, ValueError, "m must be"),
        ({"gtol": -1}, ValueError, "gtol must be"),
        ({"x0": 1.0}, ValueError, "first axis"),
        ({"x0": {"a": np.ones(3), "b": np.ones((4, 2))}}, ValueError, r"x0\['a'\] has \(3,\)"),
        ({"x0": np.ones((0, 6))}, ValueError, "empty"),
        ({"jac": None}, ValueError, "no gradient"),
        ({"jac": "2-point"}, TypeError, "jac must be"),
    ],
)
def test_bad_arguments_are_refused_before_any_call(given, error, words):
    fun = Counted(springs)
    with pytest.raises(error, match=words):
        parallel.minimize(fun, **{"x0": STARTS, "jac": True, "batch": True} | given)
    assert fun.calls == 0


@pytest.mark.parametrize(
    ("spoil", "error", "words"),
    [
        (lambda f, g: (f.sum(), g), ValueError, r"one f for each problem, in shape \(4,\)"),
        (lambda f, g: (f[:, None], g), ValueError, r"shape \(4, 1\)"),
        (lambda f, g: (f + 0j, g), TypeError, "must be real"),
        (lambda f, g: (f, g[0]), ValueError, r"must have x's shape \(4, 6\), got \(6,\)"),
        (lambda f, g: (f, torch.tensor(g)), TypeError, "must be a numpy.ndarray"),
    ],
)
def test_a_bad_answer_is_refused_and_costs_nothing(spoil, error, words):
    state = ask_and_tell(parallel.init(STARTS, batch=True), times=7)
    expected = ask_and_tell(state)
    with pytest.raises(error, match=words):
        parallel.tell(state, *spoil(*springs(parallel.ask(state))), overwrite=True)
    assert_same(ask_and_tell(state), expected)


def test_a_batch_that_is_not_declared_gets_a_hint():
    with pytest.raises(ValueError, match="pass batch=True"):
        parallel.minimize(springs, STARTS, jac=True)


def test_the_forms_do_not_take_each_others_states():
    with pytest.raises(TypeError, match=r"parallel\.init"):
        parallel.ask(fbfgs_ref.init(springs, STARTS[0], jac=True))
    with pytest.raises(TypeError, match=r"parallel\.save"):
        fbfgs_ref.save(parallel.init(STARTS[0]), "unused.npz")
