import copy

import pytest
import torch
from torch import nn

from fbfgs_ref.interop.torch import FastBFGS

from .support import Counted


def network(dtype=torch.float64):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(2, 6), nn.Tanh(), nn.Linear(6, 1)).to(dtype)


def closure_for(optimizer, loss):
    def closure():
        optimizer.zero_grad()
        value = loss()
        value.backward()
        return value

    return Counted(closure)


def fitting(model, **options):
    optimizer = FastBFGS(model.parameters(), **options)
    x = torch.linspace(-1, 1, 40, dtype=model[0].weight.dtype).reshape(20, 2) ** 3
    return optimizer, closure_for(optimizer, lambda: ((model(x) - x[:, :1].cos()) ** 2).mean())


def flat(model):
    return nn.utils.parameters_to_vector(model.parameters()).detach()


def leaf(*values):
    return torch.tensor(values, dtype=torch.float64, requires_grad=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_trains_and_returns_the_first_loss(version, dtype):
    optimizer, closure = fitting(network(dtype), version=version, max_iter=50)
    before = closure()
    assert optimizer.step(closure) == before
    assert closure() < before / 100


def test_takes_lbfgs_arguments_and_finds_its_minimum():
    ends = []
    for kind in (torch.optim.LBFGS, FastBFGS):
        x = leaf(-1.2, 1.0)
        optimizer = kind([x], 1, 500, 5000, 1e-9, 0, 10, "strong_wolfe")
        optimizer.step(
            closure_for(optimizer, lambda x=x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)
        )
        ends.append(x.detach())
    torch.testing.assert_close(*ends)


def test_limits_hold_for_each_step():
    model = network()
    optimizer, closure = fitting(model, max_iter=3)
    optimizer.step(closure), optimizer.step(closure)
    assert optimizer.state[model[0].weight] == {"n_iter": 6, "func_evals": closure.calls}
    optimizer, closure = fitting(model, max_eval=7)
    before = optimizer.step(closure)
    assert closure.calls == 7
    assert closure() < before


def test_tolerance_grad_bounds_the_largest_entry():
    x = leaf(*[0.9] * 100)
    optimizer = FastBFGS([x], tolerance_grad=1.0)
    closure = closure_for(optimizer, lambda: x @ x / 2)
    optimizer.step(closure)
    assert closure.calls == 1


def test_memory_carries_over(version):
    one, two = network(), network()
    optimizer, closure = fitting(one, version=version, max_iter=8)
    optimizer.step(closure)
    optimizer, closure = fitting(two, version=version, max_iter=4)
    optimizer.step(closure), optimizer.step(closure)
    # A new step computes Sᵀg afresh, and difference products magnify that rounding to about √ε.
    torch.testing.assert_close(flat(one), flat(two), atol=1e-6, rtol=0)


def test_changed_data_gets_a_fresh_gradient(version):
    x, target = leaf(0.0, 0.0), torch.tensor([1.0, 2.0], dtype=torch.float64)
    optimizer = FastBFGS([x], version=version)
    closure = closure_for(optimizer, lambda: (x - target).cosh().sum())
    for _ in range(2):
        optimizer.step(closure)
        torch.testing.assert_close(x.detach(), target, atol=1e-4, rtol=0)
        target.neg_()


def test_frozen_unused_sparse_complex_and_mixed_parameters(version):
    frozen, unused = torch.ones(2, dtype=torch.float64), leaf(5.0)
    table = nn.Embedding(3, 2, sparse=True, dtype=torch.float64)
    z = torch.zeros(2, dtype=torch.complex128, requires_grad=True)
    single = torch.zeros(3, 2).T.requires_grad_()
    untouched = table.weight[0].detach().clone()
    optimizer = FastBFGS([frozen, unused, table.weight, z, single], max_iter=100, version=version)

    def loss():
        rows = (table(torch.tensor([1, 2])) - 3 * frozen) ** 2
        return rows.sum() + ((z.conj() - (1 - 2j)).abs() ** 2).sum() + (single - 4).cosh().sum()

    optimizer.step(closure_for(optimizer, loss))
    assert (frozen.tolist(), unused.item()) == ([1, 1], 5)
    assert torch.equal(table.weight[0], untouched)
    for param, best in [(table.weight[1:], 3), (z, 1 + 2j), (single, 4)]:
        assert (param - best).abs().max() < 1e-2  # the float32 loss hides smaller errors


def test_freezing_a_layer_between_steps():
    model = network()
    optimizer, closure = fitting(model, max_iter=3)
    optimizer.step(closure)
    weight = model[0].weight.requires_grad_(False).clone()
    assert optimizer.step(closure) > closure()
    assert torch.equal(model[0].weight, weight)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_state_dict_resumes_bit_for_bit(tmp_path, version, dtype):
    model = network(dtype)
    optimizer, closure = fitting(model, version=version, max_iter=5, history_size=3)
    optimizer.step(closure)
    checkpoint, twin = optimizer.state_dict(), copy.deepcopy(model)
    optimizer.step(closure)  # must not reach into the checkpoint
    torch.save(checkpoint, tmp_path / "optimizer.pt")
    resumed, closure = fitting(twin)
    resumed.load_state_dict(torch.load(tmp_path / "optimizer.pt", weights_only=True))
    resumed.step(closure)
    assert torch.equal(flat(twin), flat(model))
    assert resumed.state[twin[0].weight] == optimizer.state[model[0].weight]


def test_a_model_may_change_dtype_and_the_optimizer_be_copied():
    model = network(torch.float32)
    optimizer, closure = fitting(model, max_iter=4)
    optimizer.step(closure)
    wider, closure = fitting(model.double())
    wider.load_state_dict(copy.deepcopy(optimizer).state_dict())
    assert wider.step(closure) > closure()
    assert len(wider.state_dict()["state"][0]["fast_bfgs"][0]["vectors"]) == 8


def test_an_exception_leaves_the_parameters_at_an_iterate():
    model, clean = network(), network()
    optimizer, closure = fitting(model)

    def failing():
        if closure.calls == 4:
            raise KeyboardInterrupt
        return closure()

    with pytest.raises(KeyboardInterrupt):
        optimizer.step(failing)
    other, other_closure = fitting(clean, max_iter=optimizer.state[model[0].weight]["n_iter"])
    other.step(other_closure)
    assert torch.equal(flat(model), flat(clean))


def test_mistakes():
    x = leaf(1.0)
    with pytest.raises(ValueError, match="one parameter group"):
        FastBFGS([{"params": [x]}, {"params": [leaf(1.0)], "history_size": 3}])
    with pytest.raises(ValueError, match="history_size must be"):
        FastBFGS([x], history_size=0)
    with pytest.raises(ValueError, match="another optimizer"):
        FastBFGS([x]).load_state_dict(torch.optim.LBFGS([x]).state_dict())
    with pytest.raises(ValueError, match="backward"):
        FastBFGS([x]).step(lambda: x.sum())
    optimizer = FastBFGS([x])
    with pytest.warns(RuntimeWarning, match="took no step. The start is not finite"):
        optimizer.step(closure_for(optimizer, lambda: (-x).log().sum()))
