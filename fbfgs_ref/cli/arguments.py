"""Names on the command line."""

from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable

from ..names import match


def one_of(kind: str, names: Iterable[str]) -> Callable[[str], str]:
    """An argparse type that ignores letter case, and suggests a name for a misspelt one."""

    def parse(text: str) -> str:
        try:
            return match(kind, text, names)
        except ValueError as error:
            raise ArgumentTypeError(str(error)) from None

    return parse
