"""A physics-informed network for u″ = −π²sin(πx), u(0) = u(1) = 0, beside torch.optim.LBFGS."""

import time
from collections.abc import Callable
from functools import partial

import torch
from torch import nn

from fbfgs_ref.interop.torch import FastBFGS

BUDGET = 1000  # calls of the closure, the same for all


def train(make_optimizer: Callable[..., torch.optim.Optimizer]) -> tuple[float, float, int]:
    """The last loss, the largest error in u, and the calls that were made."""
    torch.manual_seed(0)
    u = nn.Sequential(nn.Linear(1, 16), nn.Tanh(), nn.Linear(16, 16), nn.Tanh(), nn.Linear(16, 1))
    u, calls = u.double(), 0
    x = torch.linspace(0, 1, 64, dtype=torch.float64)[:, None].requires_grad_()
    exact = torch.sin(torch.pi * x.detach())
    limits = {"max_iter": BUDGET, "max_eval": BUDGET, "tolerance_change": 0}
    optimizer = make_optimizer(
        u.parameters(), history_size=8, line_search_fn="strong_wolfe", **limits
    )

    def loss() -> torch.Tensor:
        values = u(x)
        (slope,) = torch.autograd.grad(values.sum(), x, create_graph=True)
        (curvature,) = torch.autograd.grad(slope.sum(), x, create_graph=True)
        return ((curvature + torch.pi**2 * exact) ** 2).mean() + (values[[0, -1]] ** 2).sum()

    def closure() -> torch.Tensor:
        nonlocal calls
        calls += 1
        optimizer.zero_grad()
        value = loss()
        value.backward()
        return value

    optimizer.step(closure)  # type: ignore[arg-type]
    return loss().item(), (u(x) - exact).abs().max().item(), calls


OPTIMIZERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "torch.optim.LBFGS": torch.optim.LBFGS,
    "FastBFGS, B": FastBFGS,
    "FastBFGS, C": partial(FastBFGS, version="C"),
}
train(torch.optim.LBFGS)  # torch's first run is slow, and is not timed
for name, make_optimizer in OPTIMIZERS.items():
    start = time.perf_counter()
    last_loss, error, calls = train(make_optimizer)
    seconds = time.perf_counter() - start
    print(f"{name:18} loss {last_loss:.1e}  error in u {error:.1e}  {calls} calls  {seconds:.1f} s")
    assert error < 1e-2
