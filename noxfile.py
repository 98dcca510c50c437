"""nox -s tests | lint | conformance | gpu | bench. Arguments after -- are passed on."""

import argparse
import os
import re
import shutil
import subprocess
from pathlib import Path

import nox

nox.options.sessions = ["lint", "tests"]

TORCH = "torch==2.13.0"
CPU_BACKENDS = ["numpy", "torch", "jax", "strict"]
GPU_BACKENDS = ["cupy", "torch-cuda"]
STAND_INS = ["numpy-readonly", "strict-float32", "torch-meta"]
# By the driver's major CUDA version: CuPy's wheel, and a torch that is built for it.
CUDA_PACKAGES = {
    12: ["cupy-cuda12x[ctk]>=14", "torch>=2.6,<2.11"],
    13: ["cupy-cuda13x[ctk]>=14", TORCH],
}
NO_TF32 = {"NVIDIA_TF32_OVERRIDE": "0", "CUPY_TF32": "0"}


def install(session: nox.Session, *packages: str) -> None:
    if session.venv_backend != "none":  # with --no-venv, the active environment is used as it is
        session.install(*packages)


@nox.session
def tests(session: nox.Session) -> None:
    """Run what is particular to fbfgs_ref, and the tests of the suite itself."""
    install(session, "-e", ".[dev]")
    session.run("pytest", *session.posargs)


@nox.session
def lint(session: nox.Session) -> None:
    """Run ruff on all code, and mypy on the source."""
    install(session, "-e", ".[dev]")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy")


@nox.session
def conformance(session: nox.Session) -> None:
    """Run the conformance suite on the four CPU backends."""
    install(session, ".[conformance,jax,strict]", TORCH)
    run_suite(session, CPU_BACKENDS, "conformance", *session.posargs)


@nox.session
def gpu(session: nox.Session) -> None:
    """Run the suite on NumPy, CuPy and torch-CUDA: -- --bench, --full or --rehearsal."""
    passed_on = [arg for arg in session.posargs if arg not in ("--rehearsal", "--bench")]
    if rehearsal := "--rehearsal" in session.posargs:
        packages, backends, name = [TORCH], STAND_INS, "gpu-rehearsal"
        passed_on += ["--note", "REHEARSAL on CPU stand-ins: this is no GPU result."]
    else:
        try:
            packages = cuda_packages(driver_banner())
        except RuntimeError as error:
            session.error(f"{error}. Without a GPU, try: nox -s gpu -- --rehearsal")
        backends, name = ["numpy", *GPU_BACKENDS], "gpu"

    with_bench = "--bench" in session.posargs
    install(session, f".[conformance,strict{',bench' * with_bench}]", *packages)
    session.env.update(NO_TF32)
    run_suite(session, backends, name, *passed_on)
    if with_bench:
        for backend in ["torch-meta"] if rehearsal else GPU_BACKENDS:
            run_benchmarks(session, backend, *["--quick"] * rehearsal)


@nox.session
def bench(session: nox.Session) -> None:
    """Run the benchmarks: -- --backend NAME, --save-baseline, --compare-baseline or --quick."""
    parser = argparse.ArgumentParser(prog="nox -s bench --", allow_abbrev=False)
    parser.add_argument("--backend", type=str.lower, default="numpy")
    known, passed_on = parser.parse_known_args(session.posargs)
    try:
        packages = cuda_packages(driver_banner()) if known.backend in GPU_BACKENDS else [TORCH]
    except RuntimeError as error:
        session.error(str(error))
    install(session, "-e", ".[bench,jax]" if known.backend == "jax" else ".[bench]", *packages)
    session.env.update(NO_TF32)
    run_benchmarks(session, known.backend, *passed_on)


def run_suite(session: nox.Session, backends: list[str], name: str, *args: str) -> None:
    chosen = [f"--backend={backend}" for backend in backends]
    session.run("fbfgs-conformance", *chosen, f"--report=reports/{name}.json", *args)


def run_benchmarks(session: nox.Session, backend: str, *args: str) -> None:
    Path(folder := f"reports/bench-{backend}").mkdir(parents=True, exist_ok=True)
    output = [f"--benchmark-json={folder}/results.json", "--benchmark-quiet"]
    # NumPy and SciPy each have a pool of BLAS threads, and their fight would be put down to SciPy.
    session.env["OMP_NUM_THREADS"] = os.environ.get("OMP_NUM_THREADS", "1")
    session.run("pytest", "benchmarks", "-q", f"--backend={backend}", *output, *args)
    session.run("python", "-m", "benchmarks.plots", folder, f"{folder}/results.json")


def driver_banner() -> str:
    """What nvidia-smi prints, once it has listed a GPU."""
    if not (program := shutil.which("nvidia-smi")):
        raise RuntimeError("No NVIDIA GPU: nvidia-smi is not on the PATH")
    try:
        listing, banner = (
            subprocess.run([program, *args], capture_output=True, text=True, timeout=20)
            for args in (["-L"], [])
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RuntimeError(f"No usable NVIDIA GPU: {error}") from None
    if listing.returncode or not re.search(r"^GPU \d", listing.stdout, re.MULTILINE):
        said = (listing.stdout + listing.stderr).strip()
        raise RuntimeError(f"No NVIDIA GPU: nvidia-smi -L says {said!r}")
    return banner.stdout


def cuda_packages(banner: str) -> list[str]:
    if not (found := re.search(r"CUDA (?:UMD )?Version\s*:\s*(\d+)\.\d+", banner)):
        raise RuntimeError("nvidia-smi does not show the driver's CUDA version")
    if (major := int(found[1])) < min(CUDA_PACKAGES):
        raise RuntimeError(f"The driver has CUDA {major}, and {min(CUDA_PACKAGES)} is needed")
    return CUDA_PACKAGES[min(major, max(CUDA_PACKAGES))]  # a driver runs what older ones do
