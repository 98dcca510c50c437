"""The file that --summary names. Only an earlier summary is replaced, so no input can be lost."""

import os
from pathlib import Path

MARK = "<!-- fbfgs-conformance summary -->"  # the first line of every summary


def discard(path: Path | None) -> None:
    """Remove an earlier summary, so that nobody takes its PASS for the result of this run."""
    if path and _is_a_summary(path):
        if path.is_symlink():
            path.write_bytes(b"")
        else:
            path.unlink()


def prepare(path: Path, *others: Path) -> None:
    """Raise ValueError unless a summary can be written. `others` are the run's other files."""
    try:
        discard(path)
        is_taken = os.path.realpath(path) in map(os.path.realpath, others)
        if is_taken or (path.is_file() and path.stat().st_size):
            raise ValueError(f"the summary would overwrite {path}: pass another --summary")
        is_new = not os.path.lexists(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.open("ab").close()
        if is_new:
            path.unlink()
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None


def _is_a_summary(path: Path) -> bool:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(len(MARK)) == MARK.encode()
