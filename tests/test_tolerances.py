"""`norm`, `rtol` and `ftol`: each ends a run at the first iterate that meets it, in both forms."""

import io
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import fbfgs_ref
from fbfgs_ref import Status, init, minimize, parallel, resume, scipy_method, step
from fbfgs_ref._libraries import to_numpy

from . import hard_problems as hard
from .parallel_support import STARTS, ask_and_tell, assert_same, result_of, springs

each_form = pytest.mark.parametrize("solve", [minimize, parallel.minimize], ids=["serial", "masks"])
X0 = np.random.default_rng(0).uniform(-1, 2, 50)
RULES = [
    ({"norm": np.inf, "gtol": 1e-2}, Status.CONVERGED, "inf-norm"),
    ({"norm": 1, "gtol": 1e-2}, Status.CONVERGED, "1-norm"),
    ({"norm": 3.5, "gtol": 1e-2}, Status.CONVERGED, "3.5-norm"),
    ({"rtol": 1e-3}, Status.RTOL_MET, "rtol = 0.001"),
    ({"rtol": 1e-3, "norm": np.inf}, Status.RTOL_MET, "rtol = 0.001"),
    ({"ftol": 1e-4}, Status.FTOL_MET, "ftol = 0.0001"),
]


@each_form
@pytest.mark.parametrize(("rule", "status", "words"), RULES, ids=str)
@pytest.mark.parametrize(
    "kind",
    [{"version": "B"}, {"version": "auto", "bounds": (-9, np.linspace(0.5, 3, 50))}],
    ids=str,
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_run_ends_at_the_first_iterate_that_meets_a_rule(solve, rule, status, words, kind, dtype):
    def iterate(nit):
        found = solve(springs, X0.astype(dtype), jac=True, gtol=0, max_iter=nit, **kind)
        g = found.x - np.clip(found.x - found.jac, *kind.get("bounds", (-np.inf, np.inf)))
        return found.fun, np.linalg.norm(g, rule.get("norm", 2))

    def meets(nit):
        (f, size), before = iterate(nit), iterate(nit - 1)[0]
        if "ftol" in rule:
            return before - f <= rule["ftol"] * max(abs(before), abs(f), 1)
        return size <= rule["rtol"] * iterate(0)[1] if "rtol" in rule else size < rule["gtol"]

    result = solve(springs, X0.astype(dtype), jac=True, **kind, **rule)
    assert (bool(result.success), result.status) == (True, status)
    assert [meets(nit + 1) for nit in range(result.nit)] == [False] * (result.nit - 1) + [True]
    assert words in getattr(result, "message", words)


@pytest.mark.parametrize(("rule", "status", "words"), RULES[::2] + RULES[-1:], ids=str)
def test_a_batch_on_each_library(backend, rule, status, words):
    options = {"jac": True, "version": "L", **rule}
    batch = parallel.minimize(springs, backend.asarray(STARTS), batch=True, **options)
    assert to_numpy(batch.status).tolist() == [status] * 4
    assert to_numpy(batch.success).all()
    alone = [minimize(springs, backend.asarray(x0), **options) for x0 in STARTS[:1]]
    assert alone[0].status is status
    assert int(batch.nit[0]) == parallel.minimize(springs, STARTS[0], **options).nit


def test_under_jit_in_turn():
    options = {"jac": True, "batch": True, "width": 2, "norm": np.inf, "rtol": 1e-2, "version": "L"}
    result = jax.jit(lambda x0: parallel.minimize(springs, x0, **options))(jnp.asarray(STARTS))
    assert result.nit.tolist() == parallel.minimize(springs, STARTS, **options).nit.tolist()


@each_form
def test_a_rule_is_met_at_the_start_or_at_max_iter(solve):
    assert solve(springs, X0, jac=True, rtol=1).nfev == 1
    assert solve(springs, X0, jac=True, ftol=np.inf, max_iter=1).status == Status.FTOL_MET
    assert solve(springs, X0, jac=True, ftol=np.inf, max_iter=0).status == Status.MAX_ITER


@each_form
@pytest.mark.parametrize("kind", [hard.ignores_x, hard.wrong_sign, hard.nowhere_finite])
def test_ftol_does_not_excuse_a_faulty_function(solve, kind):
    fun, x0 = kind(np.random.default_rng(0), 4)
    assert not solve(fun, x0, jac=True, version="auto", ftol=1e-9, rtol=1e-12).success


@each_form
@pytest.mark.parametrize("slip", [{"norm": 0.5}, {"norm": "inf"}, {"rtol": -1}, {"ftol": np.nan}])
def test_a_slip_is_named(solve, slip):
    with pytest.raises(ValueError, match=f"{next(iter(slip))} must be a number"):
        solve(springs, X0, jac=True, **slip)


@pytest.mark.parametrize(("rule", "status", "words"), RULES, ids=str)
def test_scipy_method_uses_the_same_rules(rule, status, words):
    theirs = optimize.minimize(springs, X0, jac=True, method=scipy_method, options=rule)
    ours = minimize(springs, X0, jac=True, **rule)
    assert (theirs.status, theirs.nit, theirs.message) == (
        0,
        ours.nit,
        f"CONVERGENCE: {ours.message}",
    )
    assert (
        words
        in optimize.minimize(lambda x: springs(x)[0], X0, method=scipy_method, options=rule).message
    )


@pytest.mark.parametrize(("rule", "status", "words"), RULES[-2:], ids=str)
def test_a_state_keeps_its_rules(rule, status, words):
    state = step(step(init(springs, X0, jac=True, **rule)))
    ends = [resume(one) for one in (pickle.loads(pickle.dumps(state)), state)]
    assert {(end.status, end.nit, end.message) for end in ends} == {
        (status, ends[1].nit, ends[1].message)
    }

    state = ask_and_tell(parallel.init(STARTS, batch=True, **rule), times=5)
    parallel.save(state, file := io.BytesIO())
    for copy in (parallel.load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(state))):
        assert_same(result_of(ask_and_tell(copy)), result_of(ask_and_tell(state)))


def test_load_can_change_the_rules():
    def saved(**rule):
        state = init(springs, X0, jac=True, **rule)
        while not state.done:
            state = step(state)
        fbfgs_ref.save(state, file := io.BytesIO())
        return io.BytesIO(file.getvalue())

    further = resume(fbfgs_ref.load(saved(rtol=0.1), springs, jac=True, rtol=1e-4))
    assert further.nit == minimize(springs, X0, jac=True, rtol=1e-4).nit
    assert resume(fbfgs_ref.load(saved(ftol=0.1), springs, jac=True, ftol=None)).status == 0
    with pytest.raises(ValueError, match="rtol cannot be added"):
        fbfgs_ref.load(saved(), springs, jac=True, rtol=1e-4)


def test_a_long_run_that_named_no_version_points_to_auto():
    def message(x0, **options):
        return minimize(optimize.rosen, x0, jac=optimize.rosen_der, **options).message

    assert '"auto" usually needs far fewer evaluations' in message(np.zeros(30))
    assert "auto" not in message(np.zeros(30), version="B") + message(np.full(2, 1.01))
    assert "auto" in optimize.minimize(optimize.rosen, np.zeros(30), method=scipy_method).message
