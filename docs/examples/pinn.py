"""A physics-informed network for u″ = −π²sin(πx), u(0) = u(1) = 0, beside torch.optim.LBFGS.

python pinn.py [SEEDS]
"""

import sys
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean

import torch
from torch import nn

from fbfgs_ref.interop.torch import FastBFGS

BUDGET = 1000  # calls of the closure, the same for every optimizer


def train(make_optimizer: Callable[..., torch.optim.Optimizer], seed: int) -> tuple[float, float]:
    """Train the network u. Return the final loss, and the largest error in u."""
    torch.manual_seed(seed)
    u = nn.Sequential(nn.Linear(1, 16), nn.Tanh(), nn.Linear(16, 16), nn.Tanh(), nn.Linear(16, 1))
    u = u.double()
    x = torch.linspace(0, 1, 64, dtype=torch.float64)[:, None].requires_grad_()
    exact = torch.sin(torch.pi * x.detach())
    limits = {"max_iter": BUDGET, "max_eval": BUDGET, "tolerance_change": 0}
    optimizer = make_optimizer(u.parameters(), line_search_fn="strong_wolfe", **limits)

    def loss() -> torch.Tensor:
        values = u(x)
        (slope,) = torch.autograd.grad(values.sum(), x, create_graph=True)
        (curvature,) = torch.autograd.grad(slope.sum(), x, create_graph=True)
        return ((curvature + torch.pi**2 * exact) ** 2).mean() + (values[[0, -1]] ** 2).sum()

    def closure() -> torch.Tensor:
        optimizer.zero_grad()
        value = loss()
        value.backward()
        return value

    optimizer.step(closure)  # type: ignore[arg-type, unused-ignore]
    return loss().item(), (u(x) - exact).abs().max().item()


# L-BFGS stores two vectors for each step of history, and versions B and C store one. So the first
# four of these all store 16 vectors.
OPTIMIZERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "torch.optim.LBFGS, history 8": partial(torch.optim.LBFGS, history_size=8),
    "version L, 8 (its default)": partial(FastBFGS, version="L"),
    "version B, 16": partial(FastBFGS, history_size=16),
    "version C, 16": partial(FastBFGS, version="C", history_size=16),
    "torch.optim.LBFGS, 100 (its default)": torch.optim.LBFGS,
    "version L, 100": partial(FastBFGS, version="L", history_size=100),
}
seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 1)
print(f"After {BUDGET} calls: geometric means over {len(seeds)} seeds")
for name, make_optimizer in OPTIMIZERS.items():
    losses, errors = zip(*(train(make_optimizer, seed) for seed in seeds), strict=True)
    print(f"{name:37} loss {geometric_mean(losses):.1e}  error in u {geometric_mean(errors):.1e}")
    assert max(errors) < 1e-2
