"""Putting any text on a public page of Markdown."""

import getpass
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from ..outcomes import printable

_ABSOLUTE_PATH = r"(?<![\w*])(?:[A-Za-z]:)?[/\\]\S+"
# An underscore within a word has no meaning in Markdown. An @ would notify a user.
_SPECIAL = r"[\\`*|<>\[\]&~$#@]|(?<![^\W_])_|_(?![^\W_])"


def text(words: str) -> str:
    """The words as they are, on one line that can stand in a table, a list or a heading."""
    return re.sub(_SPECIAL, r"\\\g<0>", _one_line(words))


def code(words: str) -> str:
    """The same in code type, for use outside a table."""
    words = _one_line(words)
    fence = "`" * (1 + max(map(len, re.findall("`+", words)), default=0))
    return f"{fence} {words} {fence}" if "`" in words else f"`{words}`"


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells are Markdown already. A table with no rows is left out."""
    lines = [f"| {' | '.join(row)} |" for row in [heads, ["---"] * len(heads), *rows]]
    return "\n".join(lines) if len(lines) > 2 else ""


def bullets(lines: Iterable[str]) -> str:
    return "\n".join(f"- {line}" for line in lines)


def _one_line(words: str) -> str:
    return printable(" ".join(_anonymous(words).split()))


def _anonymous(words: str) -> str:
    """The words without the home folder, and without the user's name in any path."""
    with suppress(RuntimeError):  # there may be no home folder
        if (home := Path.home()).name:
            words = re.sub(rf"(?<![\w.]){re.escape(str(home))}(?![\w-])", "~", words)
    with suppress(OSError, KeyError, ImportError):  # the user may have no name
        name = re.compile(rf"(?<![^\W_]){re.escape(getpass.getuser())}(?![^\W_])")
        words = re.sub(_ABSOLUTE_PATH, lambda path: name.sub("USER", path[0]), words)
    return words
