"""`minimize` and `FastBFGS` on DTensors, in gloo processes on loopback."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

from .support import ROOT, python

SCENES = ["the_steps_of_one_process", "a_tree_of_all_placements", "few_all_reduces", "refusals"]
SCENES += ["saving_and_loading", "an_exception_on_one_rank", "a_sharded_model"]
SCENES += ["few_all_reduces_in_the_optimizer", "a_checkpoint_of_plain_state_dicts"]
SCENES += ["a_mesh_with_two_axes", "writing_a_checkpoint", "reading_the_checkpoint"]
SCENES += ["an_exception_before_the_functions_own_collective"]


def play(scenes, world, folder):
    loopback = os.environ | {"GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0"}

    def launch(rank):
        worker = ROOT / "tests" / "dtensor_worker.py"
        return python(worker, rank, world, folder, *scenes, cwd=folder, env=loopback)

    with ThreadPoolExecutor(world) as pool:
        runs = list(pool.map(launch, range(world)))
    errors = "\n".join(run.stderr for run in runs)
    assert [(run.returncode, run.stdout.split()) for run in runs] == [(0, scenes)] * world, errors


def test_two_ranks_solve_and_train_and_one_reads_their_checkpoint(tmp_path):
    play(SCENES, 2, tmp_path)
    play(["reading_the_checkpoint"], 1, tmp_path)
