"""Progress and columns in a terminal."""

import os
import sys
from collections.abc import Iterator, Sequence


def with_progress(names: Sequence[str]) -> Iterator[str]:
    """Yield each name, and announce it on standard error."""
    live = sys.stderr.isatty()
    for count, name in enumerate(names, 1):
        line = f"[{count}/{len(names)}] {name}"
        print(
            f"{line:24}" if live else line, end="\r" if live else "\n", file=sys.stderr, flush=True
        )
        yield name
    if live:
        print(" " * 24, end="\r", file=sys.stderr, flush=True)


def show(text: str) -> None:
    """Print, even to a console that lacks some of the symbols, or a reader that stops early."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def columns(rows: Sequence[Sequence[str]]) -> str:
    """The first column flush left, and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    )
