"""The nox sessions' choices, and the benchmarks' baselines."""

import os
import sys

import pytest

import noxfile
from benchmarks import regression
from fbfgs_ref.interop import backends

from .support import ROOT, python


def test_nox_has_the_same_list_of_backends():
    listed = [*noxfile.CPU_BACKENDS, *noxfile.GPU_BACKENDS, *noxfile.STAND_INS]
    assert listed == list(backends.NAMES)


@pytest.mark.parametrize(("cuda", "wheel"), [("12.4", "12x"), ("13.0", "13x"), ("14.1", "13x")])
def test_the_cupy_wheel_follows_the_driver(cuda, wheel):
    banner = f"| NVIDIA-SMI 550.54   Driver Version: 550.54   CUDA Version: {cuda}  |"
    assert noxfile.cuda_packages(banner)[0].startswith(f"cupy-cuda{wheel}")


def test_an_old_driver_is_refused():
    with pytest.raises(RuntimeError, match="has CUDA 11, and 12 is needed"):
        noxfile.cuda_packages("CUDA Version: 11.8")


@pytest.mark.parametrize(
    ("nvidia_smi", "words"),
    [
        (None, "nvidia-smi is not on the PATH"),
        ("echo No devices were found; exit 6", "No devices were found"),
        # With a GPU listed, it goes on, and the suite then fails on the missing device.
        ("echo 'GPU 0: Stand-in'; echo 'CUDA Version: 12.4'", "backend cupy"),
    ],
)
def test_nox_gpu_never_passes_without_a_gpu(tmp_path, nvidia_smi, words):
    if nvidia_smi:
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\n{nvidia_smi}\n")
        (tmp_path / "nvidia-smi").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), os.path.dirname(sys.executable)])
    env = os.environ | {"PATH": path, "CUDA_VISIBLE_DEVICES": ""}
    run = python("-m", "nox", "--no-venv", "-s", "gpu", cwd=ROOT, env=env)
    assert run.returncode == 1
    assert words in run.stdout + run.stderr


def test_tf32_is_off_inside_and_restored_after():
    import torch

    torch.set_float32_matmul_precision("high")
    try:
        with backends.without_tf32(torch):
            assert torch.get_float32_matmul_precision() == "highest"
        assert torch.get_float32_matmul_precision() == "high"
    finally:
        torch.set_float32_matmul_precision("highest")


def test_baselines(tmp_path):
    regression.save(tmp_path / "baseline.json", {"a": 0.4, "b": 2.0})
    baseline = regression.load(tmp_path / "baseline.json")
    assert regression.compare(baseline, {"a": 0.5, "b": 1.0})[1]
    lines, passed = regression.compare(baseline, {"a": 0.8, "b": 2.0})
    assert (lines[0], passed) == ("a: 2.00 of the baseline  SLOWER", False)
    assert not regression.compare(baseline, {"c": 0.1})[1]
    assert not regression.compare(baseline, {})[1]
    with pytest.raises(ValueError, match="--save-baseline makes one"):
        regression.load(tmp_path / "none.json")


def test_importing_loads_no_framework(tmp_path):
    code = "import sys, fbfgs_ref; print({'scipy', 'torch', 'jax', 'cupy'} & set(sys.modules))"
    assert python("-c", code, cwd=tmp_path).stdout == "set()\n"
