"""What the suite cannot reach through an adapter: autodiff, saved states and `FastBFGS`.

`nox -s gpu` runs this file once for each backend, which it names in FBFGS_DEVICE. Only pytest and
that backend's library are needed.
"""

import io
import os

import numpy as np
import pytest
from array_api_compat import array_namespace, device

from fbfgs_ref import _backends as backends
from fbfgs_ref import init, load, minimize, parallel, resume, save, step
from fbfgs_ref._libraries import to_numpy

NAME = os.environ.get("FBFGS_DEVICE", "torch-meta")
try:
    BACKEND = backends.load(NAME)
except (ValueError, backends.BackendUnavailable) as error:  # this is never a reason to skip
    raise pytest.fail.Exception(str(error), pytrace=False) from None
START = np.linspace(-2, 3, 12)
# The least f is 0, so that float32 can get near it.
GTOL = {"float64": 1e-8, "float32": 1e-3}


def for_libraries(*names):
    return pytest.mark.skipif(BACKEND.library.__name__ not in names, reason=f"needs one of {names}")


@pytest.fixture(params=BACKEND.dtypes)
def dtype(request):
    with BACKEND.active():
        yield request.param


def value(x):
    """It is least where x is 1, and a run takes more steps than the memory of these tests holds."""
    u, stretch = x - 1, x[1:] - x[:-1]
    return array_namespace(x).sum(u * u + u * u * u * u) + 4 * (stretch @ stretch)


def with_gradient(x):
    u, pull = x - 1, 8 * (x[1:] - x[:-1])
    springs = array_namespace(x).concat([-pull[:1], pull[:-1] - pull[1:], pull[-1:]])
    return value(x), 2 * u + 4 * u * u * u + springs


def assert_solved(x, like, least=1.0):
    assert (type(x), x.dtype, device(x)) == (type(like), like.dtype, device(like))
    np.testing.assert_allclose(to_numpy(x), least, atol=GTOL[to_numpy(x).dtype.name])


@for_libraries("torch", "jax")
@pytest.mark.parametrize("options", [{"version": "B"}, {"bounds": (None, 2)}], ids=str)
def test_autodiff(dtype, options):
    x0 = BACKEND.asarray(START, dtype)
    result = minimize(value, x0, gtol=GTOL[dtype], **options)
    assert result.success
    assert_solved(result.x, x0)
    assert_solved(result.jac, x0, least=0.0)


@pytest.fixture(params=["A", "B", "C", "L", "bounded"])
def state(request, dtype):
    """A run that has filled its memory."""
    bounded = {"bounds": (-1.5, np.linspace(2, 2.5, 12))}
    options = bounded if request.param == "bounded" else {"version": request.param}
    x0 = BACKEND.asarray(START, dtype)
    state = init(with_gradient, x0, jac=True, m=3, gtol=GTOL[dtype], **options)
    for _ in range(4):
        state = step(state)
    assert not state.done
    return state


def test_a_saved_state_goes_on_as_the_run_does(state, tmp_path):
    save(state, path := tmp_path / "state.npz")
    copies = [load(path, with_gradient, jac=True, like=state.x)]
    if BACKEND.library.__name__ in ("numpy", "torch", "jax") or NAME.startswith("cupy"):
        copies.append(load(path, with_gradient, jac=True))  # the file names its device
    next_x = to_numpy(step(state).x)
    for copy in map(step, copies):
        np.testing.assert_allclose(to_numpy(copy.x), next_x, atol=GTOL[next_x.dtype.name])
        assert_solved(resume(copy).x, state.x)


def test_a_saved_state_moves_to_numpy_and_back(state, tmp_path):
    save(state, path := tmp_path / "state.npz")
    on_host = load(path, with_gradient, jac=True, like=to_numpy(state.x))
    np.testing.assert_array_equal(on_host.x, to_numpy(state.x), strict=True)
    save(on_host := step(on_host), path)
    assert_solved(resume(on_host).x, on_host.x)
    assert_solved(resume(load(path, with_gradient, jac=True, like=state.x)).x, state.x)


@pytest.mark.parametrize("side", [1, -1])
def test_a_bound_too_near_zero_for_the_device_keeps_x_from_zero(dtype, side):
    def fun(x):
        assert np.all(side * to_numpy(x).astype(float) >= bound)
        return side * array_namespace(x).sum(x), 0 * x + side

    x0 = BACKEND.asarray([side, -side], dtype)
    for bound in (1e-300, 1e-310, float(np.finfo(dtype).smallest_subnormal)):
        bounds = (bound, None) if side > 0 else (None, [-bound, -bound])
        assert minimize(fun, x0, jac=True, bounds=bounds).success


@for_libraries("torch")
@pytest.mark.parametrize("version", "ABCL")
def test_the_optimizer_and_its_state_dict(dtype, version):
    import torch

    from fbfgs_ref.interop.torch import FastBFGS

    def optimizer_from(x):
        params = [BACKEND.asarray(part, dtype).requires_grad_() for part in (x[:4], x[4:])]
        return FastBFGS(params, max_iter=4, history_size=3, tolerance_change=0, version=version)

    def stepped(optimizer):
        params = optimizer.param_groups[0]["params"]

        def closure():
            optimizer.zero_grad()
            (loss := value(torch.cat(params))).backward()
            return loss

        optimizer.step(closure)
        return torch.cat(params).detach()

    first = optimizer_from(START)
    second = optimizer_from(to_numpy(stepped(first)))
    torch.save(first.state_dict(), file := io.BytesIO())
    file.seek(0)
    second.load_state_dict(torch.load(file, map_location="cpu", weights_only=True))
    np.testing.assert_allclose(to_numpy(stepped(second)), to_numpy(stepped(first)), atol=1e-5)
    second.param_groups[0].update(max_iter=200, tolerance_grad=GTOL[dtype] / 4)
    assert_solved(stepped(second), BACKEND.asarray(START, dtype))


@pytest.mark.parametrize("options", [{"version": "B"}, {"bounds": (None, 0.5)}], ids=str)
def test_a_batch_is_solved_saved_and_resumed(dtype, options):
    def rows(x):
        u = x - 1
        return array_namespace(x).sum(u * u + u * u * u * u, axis=-1), 2 * u + 4 * u * u * u

    x0, options = BACKEND.asarray([START, -START], dtype), options | {"gtol": GTOL[dtype]}
    least = 0.5 if "bounds" in options else 1.0
    result = parallel.minimize(rows, x0, jac=True, batch=True, m=3, **options)
    state = parallel.init(x0, batch=True, m=3, **options)
    while not to_numpy(state.done).all():
        parallel.save(state, file := io.BytesIO())
        state = parallel.load(io.BytesIO(file.getvalue()), like=x0)
        state = parallel.tell(state, *rows(parallel.ask(state)))
    for x in (result.x, state.x):
        assert_solved(x, x0, least)


def test_members_take_turns_and_are_regrouped(dtype):
    def rows(x, centres):
        u = x - centres
        return array_namespace(x).sum(u * u + u * u * u * u, axis=-1), 2 * u + 4 * u * u * u

    centres = np.linspace(-1, 2, 5)[:, None]
    x0, data = BACKEND.asarray([START] * 5, dtype), (BACKEND.asarray(centres, dtype),)
    options = {"batch": True, "bounds": (centres - 3, None), "gtol": [GTOL[dtype]] * 5}
    result = parallel.minimize(rows, x0, jac=True, member_args=data, width=2, **options)
    assert_solved(result.x, x0, centres + 0 * START)
    state = parallel.init(result.x, **options)
    assert_solved(parallel.join([parallel.take(state, [4])] * 2).x, x0, centres[4, 0])


@for_libraries("torch", "jax")
def test_a_batch_takes_its_gradients_by_autodiff(dtype):
    x0 = BACKEND.asarray([START, -START], dtype)
    fun = lambda x: ((x - 1) ** 2 + (x - 1) ** 4).sum(-1)  # noqa: E731
    assert_solved(parallel.minimize(fun, x0, version="L", gtol=GTOL[dtype], batch=True).x, x0)


@pytest.mark.skipif("cupy" not in NAME, reason="only CuPy has a current device")
def test_a_batch_needs_no_current_device():
    """CuPy computes on its current card, which is not the stand-in's own."""
    x0 = {"x": BACKEND.asarray([START, -START], BACKEND.dtypes[-1])}
    fun = lambda x: (array_namespace(x["x"]).sum(x["x"] ** 2, axis=-1), {"x": 2 * x["x"]})  # noqa: E731
    result = parallel.minimize(fun, x0, jac=True, bounds=(1, None), batch=True)
    assert_solved(result.x["x"], x0["x"])
    assert not to_numpy(parallel.init(x0, batch=True).success).any()
