"""Naming a library and a device, trying it out, and the stand-in for a GPU's rounding."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from fbfgs_conformance.cli import main
from fbfgs_conformance.stand_ins import reordered
from fbfgs_conformance.stand_ins.orders import KINDS, Order
from fbfgs_conformance.tools.rounding_study import order_of
from fbfgs_ref import _backends as backends
from fbfgs_ref import minimize
from fbfgs_ref._backends import health, libraries
from fbfgs_ref._libraries import to_numpy

from .support import bowl

ORDERS = [Order(kind, 32) for kind in KINDS]


@pytest.mark.parametrize(
    ("name", "device", "dtypes"),
    [
        ("array_api_strict", "CPU_DEVICE", "float64 float32"),
        ("array_api_strict:device2", "device2", "float64 float32"),
        ("array_api_strict:3", "no_float64", "float32"),
        ("array_api_compat.torch:cpu", "cpu", "float64 float32"),
        ("jax.numpy:cpu:0", "cpu", "float64 float32"),
        ("Reordered:Blocked-32", "blocked-32", "float64 float32"),
    ],
)
def test_a_library_is_named_by_its_module_and_has_its_devices_dtypes(name, device, dtypes):
    described = backends.load(name).describe()
    assert device.lower() in described["device"].lower()
    assert described["dtypes"] == dtypes


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("nunpy", "did you mean numpy"),
        ("torch:", "no device after its colon"),
        ("json", "json has no asarray"),
        ("json.missing", "it needs json.missing"),
        ("dask.array", "dask.Array lacks .* the array attribute device"),
        ("torch:tpu", "torch has no device tpu"),
        ("torch:xpu:99", "there is no device 99"),
        ("jax:cpu:99", "there is no device 99"),
        ("strict:device9", "has no device device9: 0 is"),
        ("reordered:backwards-3", "an order is blocked"),
    ],
)
def test_a_backend_that_cannot_be_had_is_explained(name, words):
    with pytest.raises((ValueError, backends.BackendUnavailable), match=words):
        backends.load(name)


def test_minimize_names_what_a_library_lacks():
    import dask.array

    with pytest.raises(TypeError, match=r"dask\.Array lacks .* the array attribute device"):
        minimize(bowl, dask.array.zeros(3), jac=True)


def test_an_expected_failure_may_name_any_backend(tmp_path):
    (tmp_path / "known").write_text("cupy:1/wolfe\narray_api_strict:device2/counts\n")
    arguments = f"--expected-failures={tmp_path / 'known'}", f"--report={tmp_path / 'report'}"
    assert main([*arguments, "--only=vectors-rescale"]) == 0


@pytest.fixture
def torch_with_cards(monkeypatch):
    import torch

    def card(device):
        name = f"Card {device.index}"
        return SimpleNamespace(name=name, major=7, minor=0, has_fp64=False, driver_version="1.6")

    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: True)
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    for runtime in (torch.cuda, torch.xpu):
        monkeypatch.setattr(runtime, "init", lambda: None)
        monkeypatch.setattr(runtime, "device_count", lambda: 2)
        monkeypatch.setattr(runtime, "get_device_properties", card)
        monkeypatch.setattr(runtime, "get_arch_list", lambda: ["sm_75", "sm_80"])
    monkeypatch.setattr(torch.mps, "device_count", lambda: 1)
    return torch


@pytest.mark.parametrize(
    ("name", "device", "dtypes"),
    [
        ("torch-cuda", "cuda:0", ("float64", "float32")),
        ("torch-cuda:1", "cuda:1", ("float64", "float32")),
        ("torch:cuda:1", "cuda:1", ("float64", "float32")),
        ("torch:xpu:1", "xpu:1", ("float32",)),
        ("torch:mps", "mps:0", ("float32",)),
    ],
)
def test_torch_uploads_to_the_named_device(torch_with_cards, monkeypatch, name, device, dtypes):
    monkeypatch.setattr(torch_with_cards.Tensor, "to", lambda self, where: str(where))
    backend = libraries.make(name)
    assert (backend.asarray([0], "float32"), backend.dtypes) == (device, dtypes)


def test_a_torch_with_no_kernels_for_the_card_is_named(torch_with_cards, monkeypatch):
    def product(*_):
        raise RuntimeError("CUDA error: no kernel image is available\nFor debugging consider")

    monkeypatch.setattr(torch_with_cards.Tensor, "to", lambda self, *args, **more: self)
    monkeypatch.setattr(torch_with_cards.Tensor, "__matmul__", product)
    fault = health.examine(libraries.make("torch-cuda:1"))
    assert fault.startswith("a product in float64 fails on Card 1 (compute capability 7.0")
    assert "(CUDA 13.0, kernels for sm_75 sm_80): RuntimeError: CUDA error: no kernel" in fault
    assert fault.endswith("`nox -s gpu` picks one")


def test_a_torch_without_cuda_is_named(monkeypatch):
    monkeypatch.setattr("torch.backends.cuda.is_built", lambda: False)
    with pytest.raises(backends.BackendUnavailable, match="was built without CUDA"):
        libraries.make("torch-cuda")


def test_products_that_lose_digits_are_noticed(monkeypatch):
    exact = Order.dots

    def as_tf32(order, rows, w):
        return exact(order, rows.astype("float16").astype(w.dtype), w)

    monkeypatch.setattr(Order, "dots", as_tf32)
    backend = replace(libraries.make("reordered"), dtypes=("float32",))
    assert "product in float32 gives a wrong value" in health.examine(backend)


def test_tf32_is_off_inside_and_restored_after():
    import torch

    torch.set_float32_matmul_precision("high")
    try:
        with libraries.without_tf32(torch):
            assert torch.get_float32_matmul_precision() == "highest"
        assert torch.get_float32_matmul_precision() == "high"
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize("order", ORDERS, ids=str)
@pytest.mark.parametrize("n", [1, 3, 32, 33, 1000])
def test_each_order_adds_every_term_once(order, n):
    rng = np.random.default_rng(n)
    A, w = rng.integers(-9, 9, (4, n)) * 1.0, rng.integers(-9, 9, n) * 1.0
    a, v = reordered.ReorderedArray(A, order), reordered.ReorderedArray(w, order)
    for got, expected in [
        (a @ v, A @ w),
        (v @ a.T, A @ w),
        (v @ v, w @ w),
        (a @ a.T, A @ A.T),
        (reordered.sum(a), A.sum()),
        (reordered.sum(a, axis=0, keepdims=True), A.sum(axis=0, keepdims=True)),
    ]:
        np.testing.assert_array_equal(to_numpy(got), expected, strict=True)


def test_the_orders_round_differently():
    A, w = np.random.default_rng(0).standard_normal((20, 1000)), np.ones(1000)
    orders = [*ORDERS, reordered.DEFAULT, *map(order_of, range(32))]
    assert len({order.dots(A, w).tobytes() for order in orders}) == len(orders)


def test_the_stand_in_divides_through_a_reciprocal():
    quotients = to_numpy(backends.load("reordered").asarray([49.0, 5e-324]) / 49.0)
    assert quotients[0] == 49 * (1 / 49) != 1


@pytest.mark.parametrize(("dtype", "scale"), [("float32", 1e-41), ("float64", 1e-312)])
def test_a_subnormal_gradient_has_a_finite_norm_there(dtype, scale):
    x0 = backends.load("reordered").asarray([3.0, 4.0], dtype)
    result = minimize(lambda x: (0.0, x * scale), x0, jac=True)
    assert result.success
    assert result.gradient_norm == pytest.approx(5 * scale, rel=1e-3, abs=0)


def test_a_million_terms_may_be_added_one_by_one(tmp_path, capsys):
    arguments = "--backend=reordered:blocked-1", f"--report={tmp_path / 'report'}"
    assert main([*arguments, "--only=*/*million*step/float32-[BL]"]) == 0
    assert "PASS: 2 passed" in capsys.readouterr().out


@pytest.mark.parametrize("kept", [slice(15 * 2**16), slice(-1), slice(1, None)], ids=str)
def test_a_million_variables_show_a_sum_that_loses_an_end(kept, tmp_path, monkeypatch, capsys):
    whole = Order.dots

    def without_an_end(order, rows, w):
        return whole(order, rows[:, kept], w[kept]) if len(w) > 2**16 else whole(order, rows, w)

    monkeypatch.setattr(Order, "dots", without_an_end)
    arguments = "--backend=reordered", f"--report={tmp_path / 'report'}"
    only = "--only=*/*million*step/*-B", "--only=*/single_step*/*-B*"
    assert main([*arguments, *only]) == 1
    assert "FAIL: 4 passed, 2 failed" in capsys.readouterr().out
