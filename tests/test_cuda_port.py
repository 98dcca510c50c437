"""The example port in CUDA C compiles with nvcc, which needs neither a GPU nor CuPy."""

import shutil
import subprocess

import pytest

from .support import ROOT

PORT = ROOT / "docs" / "examples" / "cuda_port"


@pytest.mark.skipif(shutil.which("nvcc") is None, reason="nvcc is not on the PATH")
@pytest.mark.parametrize("threads", [1, 256])
@pytest.mark.parametrize("real", ["float", "double"])
def test_nvcc_compiles_the_kernel_without_a_warning(tmp_path, real, threads):
    source, binary = tmp_path / "port.cu", tmp_path / "port.cubin"
    source.write_text(f'typedef {real} real;\n#define THREADS {threads}\n#include "tell.cu"\n')
    strict = ["--Werror", "all-warnings", "--ptxas-options", "--warning-as-error"]
    command = ["nvcc", "--cubin", *strict, "-I", PORT, "-o", binary, source]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (run.returncode, run.stdout + run.stderr) == (0, "")
    assert b".text.tell\0" in binary.read_bytes()
