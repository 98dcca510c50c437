"""What the libraries that host an optimizer rely on, and the warnings that their users need."""

import copy
import os
import pickle
import subprocess
import sys
from contextlib import nullcontext

import pytest
import torch
import torch.distributed.checkpoint as dcp
from torch import nn
from torch.distributed.checkpoint.state_dict import (
    get_optimizer_state_dict,
    set_optimizer_state_dict,
)

from fbfgs_ref import minimize
from fbfgs_ref.interop.torch import FastBFGS

from . import ddp_worker
from .support import DATA, python
from .test_torch import closure_for, fitting, flat, leaf, network


def n_iter(optimizer):
    return optimizer.state_dict()["state"][0]["n_iter"]


def test_a_stalled_step_counts_one_iteration_and_one_call(version):
    x = torch.linspace(-1, 1, 10, requires_grad=True)
    optimizer = FastBFGS([x], 1, 1000, 1250, 0, 0, version=version)
    closure = closure_for(optimizer, lambda: (x.cumsum(0).exp() - 0.3 * x.cumsum(0)).sum())
    optimizer.step(closure)
    before, calls = n_iter(optimizer), closure.calls
    optimizer.step(closure)
    assert (n_iter(optimizer), closure.calls) == (before + 1, calls + 1)


def warnings_in_steps(optimizer, closure, between=lambda: None):
    with pytest.warns(RuntimeWarning) as caught:  # noqa: PT031
        for _ in range(8):
            optimizer.step(closure)
            between()
    return [str(one.message) for one in caught]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_dropout_warns_once(version, dtype):
    model = network(dtype)
    model.insert(2, nn.Dropout(0.2))
    (message,) = warnings_in_steps(*fitting(model, version=version))
    assert "dropout" in message


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("max_eval", [None, 25])
def test_a_gradient_of_the_wrong_sign_warns_once(version, dtype, max_eval):
    model = network(dtype)
    for param in model.parameters():
        param.register_hook(torch.neg)
    (message,) = warnings_in_steps(*fitting(model, version=version, max_eval=max_eval))
    assert "gradient" in message


def test_an_lr_that_is_zero_or_changes_warns_once():
    assert len(warnings_in_steps(*fitting(network(), lr=0))) == 1
    optimizer, closure = fitting(network(), lr=torch.tensor(0.5), max_iter=2)
    optimizer.step(closure)
    scheduler = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.5)
    (message,) = warnings_in_steps(optimizer, closure, scheduler.step)
    assert "ignores lr = 0.25" in message


def test_a_gradient_that_was_meant_to_accumulate_warns():
    x = leaf(1.0, 2.0)
    optimizer = FastBFGS([x], max_iter=1)

    def without_zeroing():
        (loss := x.cosh().sum()).backward()
        return loss

    x.sum().backward()
    optimizer.step(closure_for(optimizer, lambda: x.cosh().sum()))  # which starts afresh
    optimizer.step(without_zeroing)  # the gradient at hand is the optimizer's own
    optimizer.zero_grad()
    x.sum().backward()
    with pytest.warns(RuntimeWarning, match="cannot accumulate"):
        optimizer.step(without_zeroing)


def test_autocast_is_for_the_closure_alone(version):
    def run(around_the_step, around_the_loss):
        model = network(torch.float32)
        optimizer, closure = fitting(model, version=version, max_iter=3)

        def cast():
            with torch.autocast("cpu") if around_the_loss else nullcontext():
                assert torch.is_autocast_enabled("cpu")
                return closure()

        with torch.autocast("cpu") if around_the_step else nullcontext():
            optimizer.step(cast)
            assert torch.is_autocast_enabled("cpu") is around_the_step
        return flat(model)

    assert torch.equal(run(True, False), run(False, True))


def test_autocast_leaves_minimize_alone_too():
    x0 = torch.linspace(-1, 2, 50)
    expected = minimize(lambda x: x.cosh().sum(), x0, version="L", max_iter=4).x
    with torch.autocast("cpu"):
        assert torch.equal(
            minimize(lambda x: x.cosh().sum(), x0, version="L", max_iter=4).x, expected
        )


@pytest.mark.filterwarnings("ignore:torch.distributed is")
def test_a_distributed_checkpoint_resumes_bit_for_bit(tmp_path, version):
    model = network()
    optimizer, closure = fitting(model, version=version, max_iter=5)
    optimizer.step(closure)
    dcp.save(get_optimizer_state_dict(model, optimizer), checkpoint_id=tmp_path)
    twin = copy.deepcopy(model)
    resumed, twins_closure = fitting(twin)
    saved = get_optimizer_state_dict(twin, resumed)
    dcp.load(saved, checkpoint_id=tmp_path)
    set_optimizer_state_dict(twin, resumed, saved)
    optimizer.step(closure), resumed.step(twins_closure)
    assert torch.equal(flat(twin), flat(model))


@pytest.mark.parametrize("format_version", [1, 2, 3])
def test_a_state_dict_of_each_format_loads(format_version):
    saved = torch.load(DATA / f"torch-state-v{format_version}.pt", weights_only=True)
    (model := network()).load_state_dict(saved["model"])
    optimizer, closure = fitting(model)
    optimizer.load_state_dict(saved["optimizer"])
    optimizer.step(closure)
    torch.testing.assert_close(flat(model), saved["after_one_more_step"])


def test_a_pickled_optimizer_goes_on():
    optimizer, closure = fitting(model := network(), max_iter=4)
    optimizer.step(closure)
    twin, copied = pickle.loads(pickle.dumps((model, optimizer)))
    optimizer.step(closure), copied.step(fitting(twin)[1])
    assert torch.equal(flat(twin), flat(model))


def test_two_ranks_take_the_steps_of_one_process(tmp_path):
    command = [sys.executable, ddp_worker.__file__]
    loopback = os.environ | {"GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0"}
    ranks = [subprocess.Popen([*command, rank, tmp_path], env=loopback) for rank in "01"]
    try:
        assert [rank.wait(120) for rank in ranks] == [0, 0]
    finally:
        for rank in ranks:
            rank.kill()
    first, second = (torch.load(tmp_path / rank) for rank in "01")
    assert torch.equal(first, second)
    torch.testing.assert_close(first, ddp_worker.trained(slice(None)))


def test_the_layer_is_reached_from_the_package(tmp_path):
    code = "import fbfgs_ref; print(fbfgs_ref.interop.torch.FastBFGS.__name__)"
    assert python("-c", code, cwd=tmp_path).stdout == "FastBFGS\n"


def test_a_stop_iteration_from_the_closure_is_passed_on():
    (optimizer, closure), batches = fitting(network()), iter(range(5))
    with pytest.raises(StopIteration):
        optimizer.step(lambda: (next(batches), closure())[1])
