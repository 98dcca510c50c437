"""What earlier releases pickled opens, and goes on. data/make_pickles.py wrote the files."""

import io
import pickle

import numpy as np
import pytest
import torch

from fbfgs_ref import init, step
from fbfgs_ref.interop import old_pickles

from .support import DATA, edensch, python

releases = pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])


def opened(file):
    return torch.load(file, weights_only=False, pickle_module=old_pickles)


def goes_on_to(optimizer, expected):
    (weight,) = optimizer.param_groups[0]["params"]

    def closure():
        optimizer.zero_grad()
        loss = edensch(weight[0])[0]
        loss.backward()
        return loss

    optimizer.step(closure)
    # Sums may be taken in another order now, and difference products magnify that rounding.
    np.testing.assert_allclose(weight[0].detach(), expected, atol=1e-6)


@releases
@pytest.mark.parametrize("saved_again", [False, True])
def test_an_optimizer_with_its_model(release, saved_again):
    cases = opened(DATA / f"optimizers-{release}.pt")
    if saved_again:
        torch.save(cases, file := io.BytesIO())
        assert b"old_pickles" not in file.getvalue()
        cases = opened(io.BytesIO(file.getvalue()))
    assert len(cases) >= 9
    for (_, steps), case in cases.items():
        goes_on_to(case["optimizer"], case["next"])
        assert case["optimizer"].state[case["model"].weight]["n_iter"] == 2 * steps + 2


@releases
def test_an_optimizer_from_plain_pickle(release):
    path = DATA / f"optimizer-{release}.pickle"
    goes_on_to(*old_pickles.loads(path.read_bytes()))
    with path.open("rb") as file:
        goes_on_to(*old_pickles.load(file))


@releases
def test_the_format_in_which_torch_fills_the_tensors_in_last(release):
    goes_on_to(*opened(DATA / f"optimizer-{release}-unzipped.pt"))


@releases
def test_a_memory(release):
    for version, run in old_pickles.loads((DATA / f"runs-{release}.pickle").read_bytes()).items():
        memory = pickle.loads(pickle.dumps(run["memory"]))
        state = init(edensch, run["x"], jac=True, version=version, m=3, memory=memory)
        np.testing.assert_allclose(step(state).x, run["next"], atol=1e-6)


def test_a_state():
    for run in pickle.loads((DATA / "runs-0.2.0.pickle").read_bytes()).values():
        np.testing.assert_allclose(step(run["state"]).x, run["next"], atol=1e-6)


def test_plain_pickle_says_what_to_do():
    with pytest.raises(ImportError, match=r"pickle_module=fbfgs_ref\.interop\.old_pickles"):
        torch.load(DATA / "optimizers-0.1.0.pt", weights_only=False)


def test_the_module_is_reached_from_the_package_without_torch(tmp_path):
    code = (
        "import sys, fbfgs_ref; fbfgs_ref.interop.old_pickles.loads; print('torch' in sys.modules)"
    )
    assert python("-c", code, cwd=tmp_path).stdout == "False\n"
