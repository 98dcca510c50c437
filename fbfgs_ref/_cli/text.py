"""Text for a terminal: progress lines, aligned columns, and ASCII spellings of symbols."""

import os
import re
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from typing import TextIO

# The symbols whose spelling in ASCII does not follow from their entry in Unicode.
_SPELLINGS = {
    **{"‖": "||", "−": "-", "–": "-", "×": "x", "·": "*", "÷": "/", "±": "+-", "√": "sqrt"},
    **{"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~=", "→": "->", "↦": "->", "∞": "inf", "′": "'"},
    **{"∇": "grad ", "§": "section ", "½": "1/2", "\N{COMBINING TILDE}": "~"},
}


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
    """Print the text. It copes with a console that lacks a symbol, and with a closed pipe."""
    try:
        print(readable(text, sys.stdout), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def readable(text: str, stream: TextIO | None) -> str:
    """`text`, with the symbols that `stream` cannot encode spelt out: αv becomes "alpha v"."""
    encoding = getattr(stream, "encoding", None) or "utf-8"

    def replace(found: re.Match[str]) -> str:
        symbol = found[0]
        if symbol.encode(encoding, "ignore").decode(encoding):
            return symbol
        before, after = text[found.start() - 1 : found.start()], text[found.end() : found.end() + 1]
        return _spelt(symbol, before, after)

    return re.sub(r"[^\x00-\x7f]", replace, text)


def _spelt(symbol: str, before: str = "", after: str = "") -> str:
    if symbol.isascii() or symbol in _SPELLINGS:
        return _SPELLINGS.get(symbol, symbol)
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(symbol, "")):
        name = greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
        return " " * (before.isascii() and before.isalpha()) + name + " " * after.isalpha()
    if (parts := unicodedata.normalize("NFKD", symbol)) != symbol:  # as for ỹ, x₀ and sᵀ
        needs_caret = _is_superscript(symbol) and not (before and _is_superscript(before))
        return "^" * needs_caret + "".join(map(_spelt, parts))
    return "" if unicodedata.combining(symbol) else ascii(symbol)[1:-1]


def _is_superscript(symbol: str) -> bool:
    return unicodedata.decomposition(symbol).startswith("<super>")


def columns(rows: Sequence[Sequence[str]]) -> str:
    """The rows as a table, with the first column flush left and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    )
