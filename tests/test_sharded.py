"""`minimize` on an x that `jax.distributed` shards over two processes on loopback."""

import json
import os
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from fbfgs_ref import minimize

from . import sharded_worker as worker
from .support import python


def test_two_processes_give_the_single_process_result(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def launch(rank):
        # XLA writes out each program that it compiles, with its collective operations.
        env = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
        env["XLA_FLAGS"] = f"--xla_dump_to={tmp_path / str(rank)} --xla_dump_hlo_as_text"
        return python(worker.__file__, port, rank, cwd=tmp_path, env=env)

    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(launch, [0, 1]))
    assert [run.returncode for run in runs] == [0, 0], runs[0].stderr + runs[1].stderr
    ranks = [json.loads(run.stdout.splitlines()[-1]) for run in runs]

    for version in "ABCL":
        first, second = (rank[version] for rank in ranks)
        options = {"args": (worker.WEIGHTS,), "version": version, "m": 3, "history": True}
        alone = minimize(worker.fun, worker.START, jac=True, **options)
        assert first["success"]
        assert first["values"] == second["values"]
        assert first["shapes"] == [[worker.N // 2]]
        # The first iterates differ by the error of difference products; the ends by 2·gtol.
        early = [record.fun for record in alone.history[1:7]]
        np.testing.assert_allclose(first["values"][:6], early, rtol=1e-5)
        assert np.linalg.norm(first["x"] + second["x"] - alone.x) < 2e-5

    halves = zip(*(rank["bounded"] for rank in ranks), strict=True)
    for (first, second), bounds in zip(halves, 2 * worker.bounds(worker.WEIGHTS), strict=True):
        np.testing.assert_allclose(first + second, np.clip(0, *bounds), atol=2e-5)

    files = (tmp_path / "0").glob("*after_optimizations.txt")
    programs = "".join(file.read_text() for file in files if "after_answer" not in file.name)
    collective = r"= \(?\w+\[([\d,]*)\].* (all-[a-z-]+|collective-[a-z-]+|reduce-scatter)\("
    assert set(re.findall(collective, programs)) == {("", "all-reduce")}  # of scalars alone
