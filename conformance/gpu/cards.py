"""The NVIDIA cards that CUDA will see, from nvidia-smi."""

import re
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

TEGRA_RELEASE = Path("/etc/nv_tegra_release")
LEAST_CUDA = 12


class Unusable(Exception):
    """The set-up cannot work. The message is one line, and says what to do."""


class Card(NamedTuple):
    name: str
    capability: tuple[int, int]
    ids: tuple[str, ...]  # its UUID, and those of its MIG instances

    def __str__(self) -> str:
        return f"{self.name} (compute capability {self.capability[0]}.{self.capability[1]})"


def is_jetson() -> bool:
    """Look in two ways, as older Jetsons lack nvidia-smi and a container may hide the file."""
    if TEGRA_RELEASE.exists():
        return True
    return bool(shutil.which("nvidia-smi") and re.search(r"nvgpu|NVIDIA Thor", _said("-L")))


def listing() -> str:
    if not shutil.which("nvidia-smi"):
        raise Unusable(
            "No NVIDIA GPU: nvidia-smi is not on the PATH. Install NVIDIA's driver, or without "
            "such a GPU try: nox -s gpu -- --rehearsal"
        )
    if re.search(r"^GPU \d", said := _said("-L"), re.MULTILINE):
        return said
    remedy = (
        "Reboot, so that the new driver is loaded"
        if "version mismatch" in said
        else "Reinstall NVIDIA's driver, or start a container with --gpus all"
    )
    raise Unusable(f"No usable NVIDIA GPU: nvidia-smi -L says {' '.join(said.split())!r}. {remedy}")


def driver_cuda() -> int:
    """The newest major version of CUDA that the driver runs."""
    found = re.search(r"CUDA (?:UMD )?Version\s*:\s*(\d+)\.\d+", _said())
    if not found or int(found[1]) < LEAST_CUDA:
        has = f"has CUDA {found[1]}" if found else "shows no CUDA version"
        raise Unusable(f"The driver {has}, and {LEAST_CUDA} is needed: install driver 525 or later")
    return int(found[1])


def all_cards(listed: str) -> list[Card]:
    """Every card, in nvidia-smi's order, which is that of the PCI bus."""
    said = _said("--query-gpu=compute_cap", "--format=csv,noheader")
    capabilities = re.findall(r"^\s*(\d+)\.(\d+)\s*$", said, re.MULTILINE)
    entries = re.split(r"^GPU \d+: ", listed, flags=re.MULTILINE)[1:]
    if len(capabilities) != len(entries):
        raise Unusable(
            f"nvidia-smi gives no compute capability ({' '.join(said.split())!r}). Install CuPy "
            'and torch for your card yourself, and run: pip install ".[conformance]" && '
            "nox -s gpu --no-venv"
        )
    return [
        Card(
            entry.partition("(UUID")[0].strip(),
            (int(major), int(minor)),
            tuple(re.findall(r"UUID: ([^)]+)", entry)),
        )
        for entry, (major, minor) in zip(entries, capabilities, strict=True)
    ]


def in_use(cards: list[Card], indices: set[int], environment: Mapping[str, str]) -> list[Card]:
    """The cards that CUDA gives these numbers, or all of them if its numbering is not known."""
    chosen = environment.get("CUDA_VISIBLE_DEVICES")
    visible = cards if chosen is None else _visible(cards, chosen)
    if max(indices) >= len(visible):
        why = "this machine has" if chosen is None else f"CUDA_VISIBLE_DEVICES={chosen!r} leaves"
        raise Unusable(
            f"There is no GPU {max(indices)}: {why} {len(visible)}, numbered from 0. "
            "Choose among those that nvidia-smi -L lists"
        )
    by_uuid = chosen and not chosen.strip()[0].isdecimal()
    if environment.get("CUDA_DEVICE_ORDER") != "PCI_BUS_ID" and not by_uuid:
        return cards  # CUDA then numbers them by its own guess at their speed.
    return [visible[index] for index in sorted(indices)]


def _visible(cards: list[Card], chosen: str) -> list[Card]:
    """Read CUDA_VISIBLE_DEVICES, up to the first entry that is no index or start of a UUID."""
    visible = []
    for entry in map(str.strip, chosen.split(",")):
        if entry.isdecimal():
            matches = cards[int(entry) : int(entry) + 1]
        else:
            matches = [c for c in cards if entry and any(id_.startswith(entry) for id_ in c.ids)]
        if len(matches) != 1:
            break
        visible += matches
    return visible


def _said(*arguments: str) -> str:
    command = [shutil.which("nvidia-smi") or "nvidia-smi", *arguments]
    try:
        run = subprocess.run(command, capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Unusable(f"nvidia-smi does not run ({error}): reinstall NVIDIA's driver") from None
    return run.stdout + run.stderr
