"""One of several gloo ranks: python dtensor_worker.py RANK WORLD FOLDER SCENE...

Each scene asserts what must hold on every rank, most often by comparing with one process.
"""

import io
import sys
import time
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch
import torch.distributed.checkpoint as dcp
from torch import distributed, nn
from torch.distributed.checkpoint.state_dict import get_state_dict, set_state_dict
from torch.distributed.fsdp import fully_shard
from torch.distributed.tensor import DTensor, Partial, Replicate, Shard, init_device_mesh

from fbfgs_ref import Status, init, load, minimize, parallel, resume, save, step
from fbfgs_ref._libraries import torch_ranks
from fbfgs_ref.interop.torch import FastBFGS

N = 101  # the shards are uneven
WEIGHTS = torch.logspace(0, 2, N, dtype=torch.float64)
START = torch.arange(N, dtype=torch.float64).sin()


def spread(whole, placement=None):
    copies = DTensor.from_local(whole, MESH, [Replicate()])
    return copies.redistribute(MESH, [placement or Shard(0)])


def whole(tensor):
    return (tensor.full_tensor() if isinstance(tensor, DTensor) else tensor).detach()


def fun(x, weights):
    return (weights * x**2 / 2 + x**4 / 4 - x).sum(), weights * x + x**3 - 1


def solve(change, dtype=torch.float64, **options):
    x0, weights = change(START.to(dtype)), change(WEIGHTS.to(dtype))
    return minimize(options.pop("fun", fun), x0, args=(weights,), **{"jac": True} | options)


def assert_alike(ours, alone, steps=8):
    """The first steps differ by rounding, which difference products magnify."""
    values = [[record.fun for record in one.history[:steps]] for one in (ours, alone)]
    np.testing.assert_allclose(*values, rtol=1e-5)
    assert ours.success
    seen = [None] * distributed.get_world_size()
    distributed.all_gather_object(seen, (ours.history, ours.message))
    assert seen[0] == seen[-1]


def the_steps_of_one_process():
    lower = torch.linspace(-1, 0.2, N, dtype=torch.float64)
    kinds = [{"version": version} for version in ("A", "B", "C", "L", "auto")]
    kinds += [{"bounds": (lower.numpy(), 0.5)}, {"version": "auto", "bounds": (lower, None)}]
    kinds += [{"version": "auto", "jac": None, "fun": lambda *given: fun(*given)[0]}]
    kinds += [{"version": "L", "norm": norm, "rtol": 1e-9} for norm in (1, np.inf)]
    kinds += [{"preconditioner": 1 / WEIGHTS}, {"preconditioner": lambda v, weights: v / weights}]
    for kind in kinds:
        ours, alone = (solve(change, history=True, **kind) for change in (spread, whole))
        assert_alike(ours, alone)
        assert ours.x.placements == ours.jac.placements == (Shard(0),)
        assert (whole(ours.x) - alone.x).norm() < 2e-5
    assert solve(spread, bounds=(spread(lower), None)).fun == pytest.approx(
        solve(whole, bounds=(lower, None)).fun
    )
    assert solve(spread, torch.float32, version="auto", gtol=1e-2).success
    assert solve(spread, torch.float32, version="auto", gtol=0).status is Status.PRECISION_LIMIT


def a_tree_of_all_placements():
    """One rank has no entry of `tiny`. An entry that every rank holds must count only once."""
    x0 = {"columns": START[:15].reshape(3, 5), "copies": START[:4], "tiny": START[1:2]}
    placements = {"columns": Shard(1), "copies": Replicate(), "tiny": Shard(0)}
    sharded = {name: spread(x0[name], placements[name]) for name in x0}

    def value(x):
        parts = [(one.full_tensor() if isinstance(one, DTensor) else one) for one in x.values()]
        return fun(torch.cat([part.reshape(-1) for part in parts]), WEIGHTS[:22])[0]

    plain, options = {"plain": START[:2]}, {"version": "L", "history": True, "bounds": (None, 0.6)}
    ours, alone = (minimize(value, start | plain, **options) for start in (sharded, x0))
    assert_alike(ours, alone)
    assert ours.nit == alone.nit
    only = minimize(lambda x: (x - 3).cosh().sum(), sharded["tiny"], bounds=(None, 2))
    assert whole(only.x).tolist() == [2]


def a_mesh_with_two_axes():
    alone = solve(whole, version="auto", history=True)
    mesh = init_device_mesh("cpu", (2, distributed.get_world_size() // 2))
    for placements in ([Replicate(), Shard(0)], [Shard(0), Replicate()], [Shard(0), Shard(0)]):

        def on_the_mesh(tensor, placements=placements):
            copies = DTensor.from_local(tensor, mesh, [Replicate()] * 2)
            return copies.redistribute(mesh, placements)

        assert_alike(solve(on_the_mesh, version="auto", history=True), alone)


def few_all_reduces():
    def counts(**options):
        seen = []
        with patch.object(distributed, "all_reduce", wraps=distributed.all_reduce) as spy:
            note = lambda state: seen.append((spy.call_count, state.nfev))  # noqa: E731
            solve(spread, callback=note, max_iter=20, **options)
        products = 2 * (options["version"] == "B")
        return {b[0] - a[0] for a, b in pairwise(seen) if b[1] - a[1] == 1 + products}

    for m in (3, 40):
        for version in ("B", "L", "auto"):
            assert max(counts(version=version, m=m)) == 5, (version, counts(version=version, m=m))
        assert max(counts(version="auto", m=m, bounds=(-2, 0.5))) == 6


def saving_and_loading():
    x0, options = spread(START), {"jac": True, "args": (spread(WEIGHTS),)}
    state = init(fun, x0, version="auto", bounds=(None, 0.5), **options)
    for _ in range(4):
        state = step(state)
    save(state, file := io.BytesIO())
    again = resume(load(io.BytesIO(file.getvalue()), fun, like=x0, **options))
    assert torch.equal(again.x.to_local(), resume(state).x.to_local())
    alone = resume(load(io.BytesIO(file.getvalue()), fun, jac=True, args=(WEIGHTS,)))
    assert alone.fun == pytest.approx(again.fun)


def refusals():
    unfinished = DTensor.from_local(START, MESH, [Partial()])
    with pytest.raises(ValueError, match="Shard or Replicate"):
        minimize(fun, unfinished, jac=True)
    with pytest.raises(TypeError, match="parallel form takes no DTensor"):
        parallel.init(spread(START))
    with pytest.raises(ValueError, match="must be finite"):
        minimize(fun, spread(START.log()[:2]), jac=True)  # only rank 0 has the infinity
    with pytest.raises((ValueError, RuntimeError), match=r"must not exceed|another rank"):
        solve(spread, bounds=(torch.arange(N) - 99.5, 0))


def an_exception_on_one_rank():
    def failing(at):
        calls = iter(range(10**6))
        return lambda *given: 1 / (RANK == 0 or next(calls) != at) and fun(*given)

    expected = ZeroDivisionError if RANK else RuntimeError
    for version in ("B", "auto"):
        for at in range(5):
            with pytest.raises(expected):
                solve(spread, fun=failing(at), version=version)
    with pytest.raises(expected):
        solve(spread, callback=lambda state: 1 / (RANK == 0 or state.nit < 3), version="L")

    state = init(failing(4), spread(START), jac=True, args=(spread(WEIGHTS),), version="L")
    with pytest.raises(expected):  # noqa: PT012
        while True:
            state = step(state)
    assert resume(state).fun == solve(spread, version="L").fun

    def stop(state):
        if RANK and state.nit == 3:
            raise StopIteration

    stopped = solve(spread, callback=stop, version="L")
    assert (stopped.status, stopped.nit) == (Status.CALLBACK, 3)


def an_exception_before_the_functions_own_collective():
    """This breaks the ranks' connections, so it must be the last scene."""

    def gathering(x, weights):
        1 / (RANK == 0)
        return fun(x.full_tensor(), WEIGHTS)

    with (
        patch.object(torch_ranks, "PATIENCE", timedelta(seconds=0.5)),
        pytest.raises(ZeroDivisionError if RANK else RuntimeError),
    ):
        solve(spread, fun=gathering)
    # The rank that failed lives on until the other is free, so that its exit is not the cause.
    (FOLDER / f"free-{RANK}").touch()
    while not (FOLDER / "free-0").exists():
        time.sleep(0.05)


def training(is_sharded, **options):
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(2, 5), nn.Tanh(), nn.Linear(5, 1)).double()
    x = torch.randn(36, 2, dtype=torch.float64)
    if is_sharded:
        fully_shard(model[0], mesh=MESH), fully_shard(model, mesh=MESH)
        x = x[RANK :: distributed.get_world_size()]
    optimizer = FastBFGS(model.parameters(), max_iter=5, history_size=3, **options)

    def closure():
        optimizer.zero_grad()
        (loss := (model(x) - x[:, :1].cos()).square().mean()).backward()
        return loss

    def stepped():
        optimizer.step(closure)
        return torch.cat([whole(param).reshape(-1) for param in model.parameters()])

    return model, optimizer, stepped


def a_sharded_model():
    for kind in ({"version": "B"}, {"version": "auto"}, {"bounds": (-0.3, 0.4)}):
        (*_, ours), (*_, alone) = (training(one, **kind) for one in (True, False))
        for _ in range(2):
            torch.testing.assert_close(ours(), alone(), atol=1e-4, rtol=0)


def few_all_reduces_in_the_optimizer():
    def all_reduces(iterations, **options):
        x, weights = spread(START).requires_grad_(), spread(WEIGHTS)
        optimizer = FastBFGS([x], max_iter=iterations, **options)

        def closure():
            f, x.grad = fun(x.detach(), weights)
            return f

        with patch.object(distributed, "all_reduce", wraps=distributed.all_reduce) as spy:
            optimizer.step(closure)
        return spy.call_count

    for kind in ({"version": "B"}, {"version": "auto"}, {"bounds": (spread(START - 3), 0.5)}):
        assert all_reduces(16, **kind) - all_reduces(6, **kind) <= 6 * 10


def checkpoint_of(model, optimizer):
    return dict(zip(["model", "optim"], get_state_dict(model, optimizer), strict=True))


def a_checkpoint_of_plain_state_dicts():
    def state_dicts(model, optimizer):
        return {"model": model.state_dict(), "optim": optimizer.state_dict()}

    for is_sharded in (True, False):
        *first, stepped = training(is_sharded, version="auto", bounds=(-0.4, 0.4))
        stepped()
        dcp.save(state_dicts(*first), checkpoint_id=(folder := FOLDER / f"plain-{is_sharded}"))
        model, optimizer, resumed = training(is_sharded, version="auto")
        dcp.load(saved := state_dicts(model, optimizer), checkpoint_id=folder)
        model.load_state_dict(saved["model"]), optimizer.load_state_dict(saved["optim"])
        assert torch.equal(resumed(), stepped())


def writing_a_checkpoint():
    model, optimizer, stepped = training(True, version="auto", bounds=(-0.4, 0.4))
    stepped()
    dcp.save(checkpoint_of(model, optimizer), checkpoint_id=FOLDER / "checkpoint")
    torch.save(stepped(), FOLDER / f"next-{RANK}.pt")


def reading_the_checkpoint():
    model, optimizer, stepped = training(True, version="auto")
    dcp.load(saved := checkpoint_of(model, optimizer), checkpoint_id=FOLDER / "checkpoint")
    set_state_dict(
        model, optimizer, model_state_dict=saved["model"], optim_state_dict=saved["optim"]
    )
    distributed.barrier()
    rounding = 0 if distributed.get_world_size() == 2 else 1e-9
    torch.testing.assert_close(stepped(), torch.load(FOLDER / "next-0.pt"), atol=rounding, rtol=0)


if __name__ == "__main__":
    RANK, world, FOLDER = int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3])
    store = (FOLDER / f"store-{world}").as_uri()
    distributed.init_process_group("gloo", store, timedelta(seconds=100), world, RANK)
    MESH = init_device_mesh("cpu", (world,))
    for scene in sys.argv[4:]:
        globals()[scene]()
        print(scene, flush=True)
