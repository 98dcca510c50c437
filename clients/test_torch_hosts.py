"""Libraries that call torch's LBFGS, each switched to ours as docs/frameworks.md describes."""

import warnings
from functools import partial
from statistics import geometric_mean

import deepxde as dde
import gpytorch
import lightning
import numpy as np
import pytest
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from fbfgs_ref.interop.torch import FastBFGS

OURS = partial(FastBFGS, version="L", history_size=100)
THEIRS = partial(torch.optim.LBFGS, line_search_fn="strong_wolfe")


@pytest.fixture(autouse=True)
def usual_precision():
    torch.set_default_dtype(torch.float32)  # DeepXDE sets it for the whole process


def poisson(seed):
    """Train a network to solve −u″ = π²·sin πx. Return its loss and the number of iterations."""
    dde.config.set_random_seed(seed)
    line = dde.geometry.Interval(-1, 1)
    ends = dde.icbc.DirichletBC(line, lambda x: 0, lambda x, on_boundary: on_boundary)

    def residual(x, u):
        return dde.grad.hessian(u, x) + np.pi**2 * torch.sin(np.pi * x)

    data = dde.data.PDE(line, residual, ends, num_domain=32, num_boundary=2)
    model = dde.Model(data, dde.nn.FNN([1, 20, 20, 1], "tanh", "Glorot uniform"))
    model.compile("L-BFGS", verbose=0)
    _, state = model.train(verbose=0)
    return float(sum(state.loss_train)), state.step


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_deepxde(monkeypatch, precision):
    dde.config.set_default_float(precision)
    # In float32 the run must end before its limit. In float64 the limit keeps the test short.
    dde.optimizers.set_LBFGS_options(maxiter=15_000 if precision == "float32" else 1000)
    theirs = [poisson(seed) for seed in range(3)]
    monkeypatch.setattr(torch.optim, "LBFGS", OURS)
    ours = [poisson(seed) for seed in range(3)]
    print(f"(loss, iterations): {ours}, and with LBFGS {theirs}")
    assert max(iterations for _, iterations in ours) < 15_000
    assert geometric_mean(loss for loss, _ in ours) <= geometric_mean(loss for loss, _ in theirs)


class Regression(lightning.LightningModule):
    def __init__(self, optimizer, seed):
        super().__init__()
        torch.manual_seed(seed)
        self.net = nn.Sequential(nn.Linear(1, 16), nn.Tanh(), nn.Linear(16, 1))
        self.make_optimizer = optimizer

    def training_step(self, batch):
        return nn.functional.mse_loss(self.net(batch[0]), batch[1])

    def configure_optimizers(self):
        return self.make_optimizer(self.parameters())


def fitted(optimizer, batch_size=64, checkpoint=None, seed=0, **options):
    x = torch.linspace(-2, 2, 64, dtype=torch.float32)[:, None]
    batch, model = (x, torch.sin(2 * x)), Regression(optimizer, seed)
    quiet = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar"], False)
    trainer = lightning.Trainer(enable_model_summary=False, **quiet, **options)
    trainer.fit(model, DataLoader(TensorDataset(*batch), batch_size), ckpt_path=checkpoint)
    return model.training_step(batch).item(), trainer


def test_lightning(tmp_path):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "FastBFGS")
        ours, theirs = (
            [fitted(one, seed=seed, max_epochs=10)[0] for seed in range(8)]
            for one in (OURS, THEIRS)
        )
        fitted(OURS, max_epochs=4)[1].save_checkpoint(tmp_path / "four.ckpt")
        resumed = fitted(OURS, max_epochs=10, checkpoint=tmp_path / "four.ckpt")[0]
    assert resumed == ours[0]
    ours, theirs = map(geometric_mean, (ours, theirs))
    print(f"loss: {ours:.3g}, and with LBFGS {theirs:.3g}")
    # Each optimizer's loss varies tenfold with the seed, so a factor of 2 is two standard errors.
    assert ours <= 2 * theirs


def test_lightnings_accumulation_warns():
    with pytest.warns(RuntimeWarning, match="accumulate_grad_batches"):
        fitted(OURS, batch_size=32, max_epochs=1, accumulate_grad_batches=2)


class Process(gpytorch.models.ExactGP):
    def __init__(self, x, y):
        super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood())
        self.mean = gpytorch.means.ConstantMean()
        self.kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel(ard_num_dims=2))

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.mean(x), self.kernel(x))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_gpytorch(dtype):
    torch.manual_seed(0)
    x = torch.rand(100, 2, dtype=dtype)
    y = torch.sin(6 * x[:, 0]) + x[:, 1] ** 2 + 0.2 * torch.randn(100, dtype=dtype)

    def trained(make_optimizer):
        model = Process(x, y).to(dtype)
        likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
        optimizer = make_optimizer(model.parameters())

        def closure():
            optimizer.zero_grad()
            (loss := -likelihood(model(x), y)).backward()
            return loss

        for _ in range(5):
            optimizer.step(closure)
        return closure().item()

    ours, theirs = trained(OURS), trained(THEIRS)
    print(f"loss: {ours:.9g}, and with LBFGS {theirs:.9g}")
    assert ours <= theirs + 1000 * torch.finfo(dtype).eps  # the rounding of a Cholesky factor
