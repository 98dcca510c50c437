"""An earlier run's report is removed, so that nobody takes its PASS for the result of this run."""

import argparse
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from . import summary_file
from .options import Request


def discard(path: Path | None) -> None:
    """A file that is not a report is left alone, as it may be an input that was named in error."""
    path = path or Request.report
    try:
        content = json.loads(path.read_bytes()) if path.is_file() else None
    except (OSError, ValueError, RecursionError):
        return
    if not isinstance(content, dict) or "verdict" not in content or "answers" in content:
        return
    if path.is_symlink():
        path.write_bytes(b"")
    else:
        path.unlink()


def discard_named_in(arguments: Sequence[str], names_of: Callable[[str], list[str]]) -> None:
    """The same, and the summary too, for a command line that was refused."""
    parser = argparse.ArgumentParser(add_help=False, exit_on_error=False)
    for option in ("report", "summary"):
        parser.add_argument(*names_of(f"--{option}"), dest=option, type=Path, nargs="?")
    with suppress(argparse.ArgumentError, OSError):
        named = parser.parse_known_args(arguments)[0]
        discard(named.report)
        summary_file.discard(named.summary)
