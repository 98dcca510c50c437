"""Argument types for the names that the command line takes, such as those of problems."""

from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable

from .. import _backends as backends
from .._runtime.spelling import match


def one_of(kind: str, names: Iterable[str]) -> Callable[[str], str]:
    """An argparse type that ignores letter case, and suggests a name for a misspelt one."""
    return _argument(lambda text: match(kind, text, names))


def _argument(spelling: Callable[[str], str]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        try:
            return spelling(text)
        except ValueError as error:
            raise ArgumentTypeError(str(error)) from None

    return parse


backend_name = _argument(backends.spelling)
