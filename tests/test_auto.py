"""Version "auto" takes L's diagonal where that helps, and works wherever L does."""

import io

import numpy as np
import pytest
import scipy.optimize
import torch

from fbfgs_ref import init, load, minimize, resume, save, scipy_method, step
from fbfgs_ref.interop.torch import FastBFGS

RNG = np.random.default_rng(1)
ROWS, TARGET = RNG.standard_normal((4, 70)), RNG.standard_normal(70)
UNITS = np.geomspace(1, 1e5, 70)


def penalty(x):
    """Its Hessian is I plus four large directions."""
    miss = ROWS @ x - 1
    return (x - TARGET) @ (x - TARGET) / 2 + 500 * miss @ miss, x - TARGET + 1e3 * miss @ ROWS


def badly_scaled(x):
    return (x - TARGET) @ (UNITS * (x - TARGET)) / 2, UNITS * (x - TARGET)


def evaluations(fun, version, **options):
    result = minimize(fun, np.zeros(70), jac=True, version=version, **options)
    assert result.success, result.message
    return result.nfev


@pytest.mark.parametrize("bounds", [None, (-9, 9)])
def test_it_leaves_the_diagonal_out_only_where_that_does_harm(bounds):
    counts = {
        (fun, version): evaluations(fun, version, bounds=bounds)
        for fun in (penalty, badly_scaled)
        for version in ("L", "auto")
    }
    assert counts[penalty, "auto"] < counts[penalty, "L"] / 5
    assert counts[badly_scaled, "auto"] < 1.5 * counts[badly_scaled, "L"]


@pytest.mark.parametrize(("fun", "steps"), [(penalty, 0), (penalty, 4), (badly_scaled, 20)])
def test_a_saved_run_goes_on_bit_for_bit(fun, steps):
    state = init(fun, np.zeros(70), jac=True, version="AUTO", bounds=(-1, None))
    for _ in range(steps):
        state = step(state)
    assert (state.iterate.memory.scalar is not None) == (steps == 4)
    save(state, file := io.BytesIO())
    loaded, whole = resume(load(io.BytesIO(file.getvalue()), fun, jac=True)), resume(state)
    assert (loaded.nfev, loaded.x.tobytes()) == (whole.nfev, whole.x.tobytes())


def test_in_scipys_place_with_the_inverse_hessian_that_it_used():
    options = {"version": "auto"}
    result = scipy.optimize.minimize(
        penalty, np.zeros(70), jac=True, method=scipy_method, options=options
    )
    assert (result.success, result.nfev) == (True, evaluations(penalty, "auto"))
    assert np.linalg.eigvalsh(result.hess_inv.todense())[0] > 0


def test_in_torchs_place_and_through_a_state_dict():
    def stepped(optimizer, x):
        def closure():
            f, g = penalty(x.detach().numpy())
            x.grad = torch.from_numpy(g)
            return f

        optimizer.step(closure)

    x = torch.zeros(70, dtype=torch.float64, requires_grad=True)
    stepped(first := FastBFGS([x], version="auto", max_iter=4), x)
    copy = x.detach().clone().requires_grad_()
    (second := FastBFGS([copy])).load_state_dict(first.state_dict())
    for _ in range(5):
        stepped(first, x)
        stepped(second, copy)
    assert torch.equal(x, copy)
    assert np.linalg.norm(penalty(x.detach().numpy())[1]) < 1e-2


@pytest.mark.parametrize("option", ["reorder", "secant_fit"])
def test_it_has_no_fit_to_choose(option):
    with pytest.raises(ValueError, match=f"{option} does not apply to version auto"):
        minimize(penalty, np.zeros(70), jac=True, version="auto", **{option: True})
