"""Write the pickles of one release, each with the values that the release computed next.

Run this from an empty folder with that release installed and its number as the argument. Move the
files to tests/data, and add the release to RELEASES in tests/test_old_pickles.py.
"""

import copy
import pickle
import sys
from pathlib import Path

import numpy as np
import torch

import fbfgs_ref
from fbfgs_ref import published
from fbfgs_ref.interop.torch import FastBFGS
from fbfgs_ref.problems import PROBLEMS

RELEASE = sys.argv[1]
VERSIONS = {"0.1.0": "ABC", "0.2.0": "ABCL"}.get(RELEASE, [*"ABCL", "auto"])
edensch = PROBLEMS["EDENSCH"].fun


def take_a_step(optimizer):
    (weight,) = optimizer.param_groups[0]["params"]

    def closure():
        optimizer.zero_grad()
        loss = edensch(weight[0])[0]
        loss.backward()
        return loss

    optimizer.step(closure)
    return weight[0].tolist()


def checkpoint(version, steps):
    """Each step is two iterations, so one step fills part of the memory and four wrap around it."""
    model = torch.nn.Linear(6, 1, bias=False, dtype=torch.float64)
    model.weight.data[0] = 0.3 * torch.arange(6) - 1
    optimizer = FastBFGS(model.parameters(), max_iter=2, history_size=3, version=version)
    for _ in range(steps):
        take_a_step(optimizer)
    return {"model": model, "optimizer": optimizer, "next": take_a_step(copy.deepcopy(optimizer))}


def run(version):
    state = fbfgs_ref.init(edensch, 0.3 * np.arange(6) - 1, jac=True, version=version, m=3)
    for _ in range(5):
        state = fbfgs_ref.step(state)
    kept = {"x": state.x, "memory": state.memory, "next": fbfgs_ref.step(state.copy()).x}
    return kept if RELEASE == "0.1.0" else kept | {"state": state}  # 0.1 could not pickle a State


cases = {
    (version, steps): checkpoint(version, steps) for version in VERSIONS for steps in (0, 1, 4)
}
torch.save(cases, f"optimizers-{RELEASE}.pt")
alone = cases["B", 4]["optimizer"], cases["B", 4]["next"]
torch.save(alone, f"optimizer-{RELEASE}-unzipped.pt", _use_new_zipfile_serialization=False)
Path(f"optimizer-{RELEASE}.pickle").write_bytes(pickle.dumps(alone))
Path(f"runs-{RELEASE}.pickle").write_bytes(pickle.dumps({one: run(one) for one in VERSIONS}))

problem = PROBLEMS["DIXMAANE"]
x0 = np.array(problem.start(6))
kept = {
    "result": fbfgs_ref.minimize(problem.fun, x0, jac=True, history=True),
    "problem": problem,
    "published": published.run(problem.fun, x0, "B"),
    "functions": [fbfgs_ref.minimize, fbfgs_ref.load, fbfgs_ref.scipy_method, published.run],
    "error": fbfgs_ref.StaleStateError("stale"),
}
for version in VERSIONS[2:] if RELEASE != "0.1.0" else "":
    result = fbfgs_ref.scipy_method(problem.fun, x0, jac=True, version=version, maxcor=3)
    kept[f"scipy {version}"] = result, result.hess_inv.todense()
Path(f"results-{RELEASE}.pickle").write_bytes(pickle.dumps(kept))


def parallel_run(version, protocol):
    """A batch of trees in mid-search, its result so far, and the point that it asked for later."""
    from fbfgs_ref import parallel

    def told(state, times):
        for _ in range(times):
            x = parallel.ask(state)
            f, g = zip(*map(edensch, np.hstack([x["w"], x["b"]])), strict=True)
            g = np.array(g)
            state = parallel.tell(state, np.array(f), {"w": g[:, :4], "b": g[:, 4:]})
        return state

    starts = np.random.default_rng(0).uniform(-1, 2, (3, 6))
    x0, bounds = {"w": starts[:, :4], "b": starts[:, 4:]}, (0, 1.5) if version == "auto" else None
    state = told(parallel.init(x0, version=version, m=2, bounds=bounds, batch=True), 9)
    result = parallel.Result(*(getattr(state, name) for name in parallel.Result._fields))
    return pickle.dumps((state, result, parallel.ask(told(state, 4))), protocol)


if RELEASE not in ("0.1.0", "0.2.0"):
    protocols = {"A": 5, "B": 1, "L": 2, "auto": 4}
    runs = {version: parallel_run(version, protocol) for version, protocol in protocols.items()}
    Path(f"parallel-{RELEASE}.pickle").write_bytes(pickle.dumps(runs))
