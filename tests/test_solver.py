"""What is particular to fbfgs_ref's loop. The conformance suite checks the method itself."""

import copy

import numpy as np
import pytest

import fbfgs_ref
from fbfgs_ref import StaleStateError, Status, init, minimize, published, resume, step
from fbfgs_ref._backends import load
from fbfgs_ref._libraries import numpy as in_numpy
from fbfgs_ref._libraries import to_numpy
from fbfgs_ref.problems import PROBLEMS

from .conftest import PRODUCTS_A_STEP
from .support import START, Counted, bowl, edensch, rosenbrock, uneven


def stepped(state, times):
    for _ in range(times):
        state = step(state)
    return state


def test_public_names():
    assert set(fbfgs_ref.__all__) == {
        *("minimize", "init", "step", "resume", "save", "load", "scipy_method"),
        *("Result", "State", "Status", "StaleStateError"),
    }


def test_counts_with_a_separate_gradient(version):
    fun, jac = Counted(lambda x: rosenbrock(x)[0]), Counted(lambda x: rosenbrock(x)[1])
    result = minimize(fun, START, jac=jac, version=version)
    assert result.success
    assert (result.nfev, result.njev) == (fun.calls, jac.calls)
    assert result.njev - result.nfev == PRODUCTS_A_STEP[version] * (result.nit - 1)


def test_hessp_replaces_differences():
    fun = Counted(lambda x, c: (c * np.sum(np.cosh(x)), c * np.sinh(x)))
    hessp = Counted(lambda x, w, c: c * np.cosh(x) * w)
    result = minimize(fun, uneven, jac=True, hessp=hessp, args=(3.0,))
    assert result.success
    assert result.nhev == hessp.calls == 2 * (result.nit - 1)
    assert result.nfev == fun.calls < 2 * result.nit


def test_stepping_by_hand_is_minimize(version):
    state = init(edensch, uneven, jac=True, version=version)
    while not state.done:
        state = step(state)
    result = minimize(edensch, uneven, jac=True, version=version)
    assert (state.nit, state.nfev, state.fun) == (result.nit, result.nfev, result.fun)
    assert step(state) is state


def test_an_old_state_is_right_or_refused(backend, version):
    states = [init(edensch, backend.asarray(uneven), jac=True, version=version, m=3)]
    for _ in range(8):
        states.append(step(states[-1]))
    refused = 0
    for old, new in zip(states[-2::-1], states[:0:-1], strict=True):
        try:
            np.testing.assert_array_equal(to_numpy(step(old).x), to_numpy(new.x))
        except StaleStateError:
            refused += 1
    assert (refused > 0) == (backend.name != "jax")  # immutable storage is never reused


@pytest.mark.parametrize("duplicate", [lambda state: state.copy(), copy.copy, copy.deepcopy])
def test_a_copy_goes_its_own_way(version, duplicate):
    state = stepped(init(edensch, uneven, jac=True, version=version, m=3), 5)
    kept = duplicate(state)
    first, second = resume(state), resume(kept)
    np.testing.assert_array_equal(first.x, second.x)
    assert first.nfev == second.nfev


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_a_state_survives_an_exception_at_any_call(backend, version, error):
    x0, options = backend.asarray(uneven), {"version": version, "m": 2, "max_iter": 5}
    clean = minimize(edensch, x0, jac=True, **options)
    for failing in range(2, clean.nfev + 1):

        def flaky(x, failing=failing):
            if fun.calls == failing:  # noqa: B023
                raise error
            return edensch(x)

        fun = Counted(flaky)
        state, raised = init(fun, x0, jac=True, **options), 0
        while not state.done:
            try:
                state = step(state)
            except error:
                raised += 1
        assert (raised, state.nfev) == (1, fun.calls)
        np.testing.assert_array_equal(to_numpy(state.x), to_numpy(clean.x))


def test_the_callback_can_stop_the_run(backend, version):
    seen = []

    def callback(state):
        seen.append(state.x)
        if state.nit == 3:
            raise StopIteration

    result = minimize(
        rosenbrock, backend.asarray(START), jac=True, version=version, callback=callback
    )
    assert (result.status, result.success, result.nit) == (Status.CALLBACK, False, 3)
    np.testing.assert_array_equal(to_numpy(result.x), to_numpy(seen[-1]))


def test_history_and_progress_are_opt_in(capsys):
    assert minimize(rosenbrock, START, jac=True).history is None
    assert capsys.readouterr() == ("", "")
    result = minimize(rosenbrock, START, jac=True, history=True, progress=True)
    assert [record.nit for record in result.history] == list(range(result.nit + 1))
    assert result.history[-1][1:4] == (result.fun, result.gradient_norm, result.nfev)
    assert "Converged" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("fun", "options", "status", "words"),
    [
        (lambda x: (np.nan, 0 * x), {}, Status.NOT_FINITE, "start is not finite"),
        (lambda x: (x @ x, -2 * x), {}, Status.SEARCH_FAILED, "Check the gradient"),
        (lambda x: (-x[0] - x[1], 0 * x - 1), {}, Status.UNBOUNDED, "unbounded below"),
        (rosenbrock, {"max_eval": 9}, Status.MAX_EVAL, "max_eval = 9"),
        (rosenbrock, {"max_iter": 2}, Status.MAX_ITER, "max_iter = 2"),
    ],
)
def test_the_message_names_the_cause(backend, version, fun, options, status, words):
    result = minimize(fun, backend.asarray(START), jac=True, version=version, **options)
    assert (result.status, result.success) == (status, False)
    assert words in result.message


@pytest.mark.parametrize("name", [*("numpy", "torch", "jax", "strict"), "strict-float32"])
def test_an_unreachable_gtol_is_named(name, version):
    x0 = load(name).asarray(uneven, "float32")
    result = minimize(edensch, x0, jac=True, version=version, gtol=1e-12)
    assert "gtol = 1e-12 is out of reach in float32" in result.message
    assert result.gradient_norm < 1e-3


def test_a_float32_norm_does_not_overflow(backend, version):
    x0 = backend.asarray([3.0, -2.0], "float32")
    huge = lambda x: tuple(1e22 * part for part in bowl(x))  # noqa: E731
    assert minimize(huge, x0, jac=True, version=version, gtol=1e19).success


def test_the_users_warning_settings_apply_inside_fun():
    with pytest.warns(RuntimeWarning, match="overflow"):
        minimize(lambda x: (np.exp(1000 * x[0]), x), [1.0], jac=True)


def test_the_papers_count_is_of_iterates_not_evaluations():
    fun = Counted(PROBLEMS["ARWHEAD"].fun)
    run = published.run(fun, PROBLEMS["ARWHEAD"].start(), "b")
    assert (run.mark, run.iterates, run.evaluations, fun.calls) == ("16", 16, 90, 90)
    with pytest.raises(ValueError, match="method must be one of"):
        published.run(fun, [1.0], "C")


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_long_vectors_in_pieces_give_the_same_steps(monkeypatch, dtype):
    x0 = np.random.default_rng(0).random(8 * in_numpy.PIECE + 5).astype(dtype)
    in_pieces = minimize(edensch, x0, jac=True, version="L", max_iter=5).x
    monkeypatch.setattr(in_numpy, "LEAST_TO_SPLIT", np.inf)
    whole = minimize(edensch, x0, jac=True, version="L", max_iter=5).x
    assert in_pieces.dtype == dtype
    # Only the order of the sums differs, and their errors grow as √n.
    np.testing.assert_allclose(in_pieces, whole, atol=len(x0) ** 0.5 * np.finfo(dtype).eps)


def test_version_l_solves_an_ill_conditioned_fit():
    t = np.linspace(0, 2, 25)
    V, y = t[:, None] ** np.arange(0, 16, 2), 10 * np.cos(3 * t)

    def fun(w):
        return np.sum((V @ w - y) ** 2), 2 * V.T @ (V @ w - y)

    assert minimize(fun, np.ones(8), jac=True, version="L", max_eval=400).success  # B takes 397


def test_a_stop_iteration_from_the_function_is_passed_on():
    batches = iter(range(5))
    with pytest.raises(StopIteration):
        minimize(lambda x: (next(batches), edensch(x))[1], uneven, jac=True)
