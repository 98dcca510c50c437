"""The file of a saved state: NumPy's .npz, with a JSON header and no pickle."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias
from zipfile import ZipFile

import numpy as np

from .header import require_intact, with_checksums

FORMAT, LATEST_VERSION = "fbfgs-state", 2
Place: TypeAlias = str | os.PathLike | IO[bytes]


def name_of(place: Place) -> str:
    return str(
        place if isinstance(place, str | os.PathLike) else getattr(place, "name", "the file")
    )


def write(place: Place, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    header = with_checksums({"format": FORMAT} | header, arrays)
    entries: dict[str, Any] = {"header": json.dumps(header)} | arrays
    if not isinstance(place, str | os.PathLike):
        return np.savez(_binary(place, "write"), **entries)
    path = Path(place).resolve()  # through a symbolic link
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {place}: there is no folder {path.parent}")
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with temporary.open("wb") as file:
            np.savez(file, **entries)
            file.flush()
            os.fsync(file.fileno())
        if path.is_file():
            shutil.copymode(path, temporary)
        temporary.replace(path)
    except OSError as error:
        if error.errno is None:
            raise
        raise type(error)(error.errno, error.strerror, os.fspath(place)) from None
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()
    return None


def read(place: Place) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays. A damaged or foreign file gets a ValueError that names it."""
    if not isinstance(place, str | os.PathLike):
        return _contents(_binary(place, "read"), place)
    with open(place, "rb") as file:
        return _contents(file, place)


def _binary(file: Any, method: str) -> IO[bytes]:
    if not hasattr(file, method) or hasattr(file, "encoding"):
        raise TypeError(f"a state needs a path, or a file in binary mode, got {file!r}")
    return file


@contextmanager
def blaming(place: Place) -> Iterator[None]:
    """For code that reads a file's content, where any error means that the file is damaged.

    The readers of zip, .npy and JSON raise errors of many types, and document few of them.
    """
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        reason = error if type(error) is ValueError else repr(error)
        raise ValueError(f"{name_of(place)} is damaged: {reason}") from error


def _contents(file: IO[bytes], place: Place) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    name = name_of(place)
    if file.read(2) != b"PK":
        raise ValueError(f"{name} is not a saved Fast-BFGS state: it is empty or no .npz file")
    try:
        archive = _checked_zip(file)
    except Exception as error:
        raise ValueError(f"{name} is cut off or damaged: {error}") from error
    header = _header(archive, name)
    with blaming(place):
        entries = [entry for entry in archive.namelist() if entry != "header.npy"]
        arrays = {entry.removesuffix(".npy"): _array(archive, entry) for entry in entries}
        require_intact(header, arrays)
    return header, arrays


def _checked_zip(file: IO[bytes]) -> ZipFile:
    """Each entry is read to its end, as only there is its checksum compared.

    NumPy stops where the entry's own header tells it to, and that header may be what is damaged.
    """
    archive = ZipFile(file)
    if len(set(archive.namelist())) != len(archive.namelist()):
        raise ValueError("two entries have the same name")
    if (entry := archive.testzip()) is not None:
        raise ValueError(f"the entry {entry!r} is not as it was written")
    return archive


def _header(archive: ZipFile, name: str) -> dict[str, Any]:
    foreign = f"{name} is not a saved Fast-BFGS state, or is damaged: it has no {FORMAT} header"
    try:
        header = json.loads(_array(archive, "header.npy").item())
    except Exception as error:
        raise ValueError(foreign) from error
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(foreign)
    if type(version := header.get("format_version")) is not int or version < 1:
        raise ValueError(f"{name} is damaged: its header has no valid format_version")
    if version > LATEST_VERSION:
        raise ValueError(
            f"{name} has format version {version}, and this release reads versions up to "
            f"{LATEST_VERSION}: upgrade fbfgs-ref"
        )
    return header


def _array(archive: ZipFile, entry: str) -> np.ndarray:
    with archive.open(entry) as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
        if file.read(1):
            raise ValueError(f"the entry {entry!r} is longer than its array")
    return array
