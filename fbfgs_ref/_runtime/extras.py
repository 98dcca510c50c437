"""What to tell someone who lacks an optional dependency."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import distributions


def install_command(extra: str) -> str:
    # The project is on no package index, so pip knows its name only if it is already installed.
    project = "fbfgs-ref" if any(distributions(name="fbfgs-ref")) else "."
    return f'pip install "{project}[{extra}]"'


@contextmanager
def needing(extra: str, what: str) -> Iterator[None]:
    """A context for imports from an extra. If one fails, the error says what to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        message = f"{what} needs {error.name}: {install_command(extra)}"
        raise ModuleNotFoundError(message, name=error.name) from None
