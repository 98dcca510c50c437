"""Compiling with g++, into a cache that several processes may share."""

import hashlib
import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

HERE = Path(__file__).parent
CACHE = Path(os.environ.get("FBFGS_CARD_CACHE") or HERE.parents[1] / "build" / "card")


def built(source: str, flags: list[str], suffix: str, links: tuple[str, ...] = ()) -> Path:
    """The file that g++ makes from the source. It is made once for each source and set of flags."""
    name = hashlib.sha256(repr((source, flags, links)).encode()).hexdigest()[:20]
    if not (path := CACHE / f"{name}{suffix}").exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=CACHE) as folder:
            text, result = Path(folder, "source"), Path(folder, "result")
            text.write_text(source, encoding="utf-8")
            command: list[str | Path] = [
                "g++",
                "-std=c++17",
                "-fPIC",
                *flags,
                text,
                *links,
                "-o",
                result,
            ]
            ended = subprocess.run(command, text=True, capture_output=True)
            if ended.returncode:
                raise RuntimeError(f"g++ fails on the emulated card:\n{ended.stderr[:3000]}")
            result.replace(path)
    return path
