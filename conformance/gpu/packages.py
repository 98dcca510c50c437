"""Choosing builds of CuPy and torch that suit the card, the driver and each other.

The ranges of compute capability are from torch's `torch/cuda/__init__.py` and its build scripts.
CuPy's wheels for CUDA 12 and 13 start at 5.0 and 7.5, and so cover those ranges.
"""

import platform
import sys
from collections.abc import Collection
from typing import NamedTuple

from .cards import Card, Unusable

LINUX, ARM, WINDOWS = "x86_64-manylinux_2_28", "aarch64-manylinux_2_28", "x86_64-pc-windows-msvc"
_TORCH_INDEX = "https://download.pytorch.org/whl"
_THEN = "nox -s gpu --no-venv"
_CUPY_ALONE = "nox -s gpu -- --backend cupy"
LAST_PYTHON = (3, 14)  # the newest with wheels of the torch pinned here, and of CuPy for CUDA 13
JETSON = (
    "A Jetson needs NVIDIA's own builds. Install torch by NVIDIA's guide, "
    '"Installing PyTorch for Jetson Platform", then run: '
    f'pip install nox ".[conformance]" && {_THEN} -- --backend torch-cuda'
)


class Build(NamedTuple):
    cuda: tuple[int, int]
    torch: str
    least: tuple[int, int]  # the range of compute capabilities that it supports
    most: tuple[int, int]
    on_pypi: tuple[str, ...]  # the platforms for which PyPI's torch is this build
    last_python: tuple[int, int] = LAST_PYTHON
    gaps: tuple[tuple[int, int], ...] = ()  # capabilities that its NVRTC cannot compile for

    def packages(self, libraries: Collection[str]) -> list[str]:
        each = {"cupy": f"cupy-cuda{self.cuda[0]}x[ctk]>=14", "torch": f"torch=={self.torch}"}
        return [package for library, package in each.items() if library in libraries]

    def with_torch_runs_on(self, card: Card) -> bool:
        """CuPy compiles with the NVRTC that torch pins. Without torch, it takes the latest."""
        return card.capability <= self.most and card.capability not in self.gaps


# The first build that suits is taken. torch 2.7 is left out: its pins clash with CuPy's.
BUILDS = [
    Build((13, 0), "2.13.0", (7, 5), (99, 0), (LINUX, ARM)),
    Build((12, 8), "2.10.0", (7, 0), (99, 0), (LINUX,), gaps=((10, 3),)),
    Build((12, 4), "2.6.0", (5, 0), (9, 0), (LINUX,), last_python=(3, 13)),
    Build((12, 6), "2.13.0", (5, 0), (9, 0), ()),
]
_LEAST_ON_ARM = (8, 0)  # the least compute capability that torch's ARM builds support


def this_platform() -> str:
    if sys.platform == "win32":
        return WINDOWS
    return ARM if platform.machine() == "aarch64" else LINUX


def require_torch_for(python: tuple[int, int]) -> None:
    if python > LAST_PYTHON:
        has, last = (f"Python {major}.{minor}" for major, minor in (python, LAST_PYTHON))
        raise Unusable(f"The pinned torch has no wheel for {has}: run nox with {last} or earlier")


def choose(
    cards: list[Card],
    driver_cuda: int,
    libraries: Collection[str],
    where: str,
    python: tuple[int, int],
) -> list[str]:
    """What pip should install for "cupy", "torch" or both."""
    oldest = min(card.capability for card in cards)
    named = " and ".join(dict.fromkeys(map(str, cards)))
    # Within a major version of CUDA, any driver will do.
    builds = [one for one in BUILDS if one.cuda[0] <= driver_cuda and one.least <= oldest]
    if not builds:
        raise Unusable(f"No build of CuPy or torch runs on {named}: use a card of 5.0 or later")
    if "torch" not in libraries:
        return builds[0 if python <= LAST_PYTHON else -1].packages(libraries)

    require_torch_for(python)
    builds = [one for one in builds if python <= one.last_python]
    builds = [one for one in builds if all(map(one.with_torch_runs_on, cards))]
    if not builds and oldest >= BUILDS[0].least:  # Only the driver rules out the first build.
        raise Unusable(
            f"A driver for CUDA 13 is needed for torch on {named}: install driver 580 "
            f"or later, or test CuPy alone: {_CUPY_ALONE}"
        )
    if not builds:
        raise Unusable(
            f"No one build of torch runs on {named}: choose a card by its UUID from nvidia-smi -L, "
            "as in CUDA_VISIBLE_DEVICES=GPU-8932f937 nox -s gpu"
        )
    if where == ARM and oldest < _LEAST_ON_ARM:
        raise Unusable(f"No build of torch for ARM runs on {named}: {_CUPY_ALONE}")
    if on_pypi := [one for one in builds if where in one.on_pypi]:
        return on_pypi[0].packages(libraries)
    build = builds[0]
    index = f"{_TORCH_INDEX}/cu{build.cuda[0]}{build.cuda[1]}"
    others = [".[conformance]", *build.packages(set(libraries) - {"torch"})]
    quoted = " ".join(f'"{package}"' for package in others)
    only = "" if "cupy" in libraries else " -- --backend torch-cuda"
    raise Unusable(
        f"PyPI has no torch for {named} here. To test CuPy alone, run `{_CUPY_ALONE}`. "
        f"For torch, run in a virtual environment: pip install torch=={build.torch} "
        f"--index-url {index} && pip install nox {quoted} && {_THEN}{only}"
    )
