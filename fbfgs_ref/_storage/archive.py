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

from .header import PARALLEL, SERIAL, Format, require_intact, with_checksums

Place: TypeAlias = str | os.PathLike[str] | IO[bytes]


def name_of(place: Place) -> str:
    return str(
        place if isinstance(place, str | os.PathLike) else getattr(place, "name", "the file")
    )


def write(
    place: Place, header: dict[str, Any], arrays: dict[str, np.ndarray], form: Format = SERIAL
) -> None:
    header = with_checksums({"format": form.name} | header, arrays)
    entries: dict[str, Any] = {"header": json.dumps(header)} | arrays
    if not isinstance(place, str | os.PathLike):
        return np.savez(_binary(place, "write"), **entries)
    path = Path(place).resolve()  # if it is a symbolic link, write to its target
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


def read(place: Place, form: Format = SERIAL) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays. For a damaged or foreign file, a ValueError names the file."""
    if not isinstance(place, str | os.PathLike):
        return _contents(_binary(place, "read"), place, form)
    with open(place, "rb") as file:
        return _contents(file, place, form)


def _binary(file: IO[bytes], method: str) -> IO[bytes]:
    if not hasattr(file, method) or hasattr(file, "encoding"):
        raise TypeError(f"a state needs a path, or a file in binary mode, got {file!r}")
    return file


@contextmanager
def blaming(place: Place) -> Iterator[None]:
    """A context that reports any error as a ValueError which says that the file is damaged.

    It is for code that reads the file's content. The readers of zip, .npy and JSON raise errors of
    many types, and document few of them.
    """
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        reason = error if type(error) is ValueError else repr(error)
        raise ValueError(f"{name_of(place)} is damaged: {reason}") from error


@contextmanager
def naming(place: Place) -> Iterator[None]:
    """A context that adds the file's name to an error, without saying that the file is damaged.

    It is for work that can fail on an intact file, such as loading it with an unsuitable `like`.
    """
    try:
        yield
    except (LookupError, TypeError, ValueError) as error:
        reason = error if isinstance(error, ValueError) else repr(error)
        raise ValueError(f"cannot load {name_of(place)}: {reason}") from error


def _contents(
    file: IO[bytes], place: Place, form: Format
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    name = name_of(place)
    if file.read(2) != b"PK":
        raise ValueError(f"{name} is not a saved Fast-BFGS state: it is empty or no .npz file")
    try:
        archive = _checked_zip(file)
    except Exception as error:
        raise ValueError(f"{name} is cut off or damaged: {error}") from error
    header = _header(archive, name, form)
    with blaming(place):
        entries = [entry for entry in archive.namelist() if entry != "header.npy"]
        arrays = {entry.removesuffix(".npy"): _array(archive, entry) for entry in entries}
        require_intact(header, arrays, form)
    return header, arrays


def _checked_zip(file: IO[bytes]) -> ZipFile:
    """Open the zip file, and read each entry to its end, which is where its checksum is verified.

    NumPy would stop where the entry's own header tells it to, and that header may be damaged.
    """
    archive = ZipFile(file)
    if len(set(archive.namelist())) != len(archive.namelist()):
        raise ValueError("two entries have the same name")
    if (entry := archive.testzip()) is not None:
        raise ValueError(f"the entry {entry!r} is not as it was written")
    return archive


def _header(archive: ZipFile, name: str, form: Format) -> dict[str, Any]:
    foreign = f"{name} is not a saved Fast-BFGS state, or is damaged: it has no {form.name} header"
    try:
        header: dict[str, Any] = json.loads(_array(archive, "header.npy").item())
    except Exception as error:
        raise ValueError(foreign) from error
    found = header.get("format") if isinstance(header, dict) else None
    if found != form.name:
        others = (one.opened_by for one in (SERIAL, PARALLEL) if one.name == found)
        raise ValueError(next((f"{name} is a state for {one}" for one in others), foreign))
    if type(version := header.get("format_version")) is not int or version < 1:
        raise ValueError(f"{name} is damaged: its header has no valid format_version")
    if version > form.latest_version:
        raise ValueError(
            f"{name} has format version {version}, and this release reads versions up to "
            f"{form.latest_version}: upgrade fbfgs-ref"
        )
    return header


def _array(archive: ZipFile, entry: str) -> np.ndarray:
    with archive.open(entry) as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
        if file.read(1):
            raise ValueError(f"the entry {entry!r} is longer than its array")
    return array
