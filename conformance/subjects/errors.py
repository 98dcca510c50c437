"""Whether an error comes from the port, from an array library or from the suite."""

import dis
import re
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Any

from ..outcomes import Unjudged
from .offers import NotOffered

# The modules of the array libraries, and of our stand-ins for them.
_LIBRARIES = re.compile(
    r"(numpy|scipy|torch|jax|jaxlib|cupy|cupyx|cupy_backends|dask|dpnp|dpctl|array_api_compat"
    r"|array_api_strict|fbfgs_ref\._backends)\b"
)
# torch raises NotImplementedError from C++, which leaves no frame, so its words must identify it.
_TORCH_SAYS = re.compile(r"meta tensor|aten::|\" not implemented for '", re.IGNORECASE)


class Refusal(Exception):
    """The port said, in the way that the protocol gives it, that it lacks what was asked for."""


def call_port(name: str, method: Callable[..., Any], args: Sequence[Any]) -> Any:
    """Call a method of the adapter. Whatever it raises will fail the case, unless it is a Refusal.

    The functions among `args` are the suite's. If one of them finds a fault, the case fails even
    if the port catches the error.
    """
    ours = list[Exception]()

    def noted(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*given: Any, **keywords: Any) -> Any:
            try:
                return function(*given, **keywords)
            except Exception as error:
                ours.append(error)
                raise

        return call

    try:
        answer = method(*(noted(one) if callable(one) else one for one in args))
    except NotImplementedError as error:
        reason = f"{name}: {str(error) or 'the request was refused'}"
        if _is_a_librarys(error):
            raise
        raise Refusal(reason) from error
    except Exception as error:
        # The suite's own signals excuse a case, so a port must not be able to raise them.
        if isinstance(error, Refusal | NotOffered | Unjudged) and error not in ours:
            raise AssertionError(f"{name} raised {error!r}") from error
        raise
    for finding in ours:
        if isinstance(finding, AssertionError):
            raise finding
    return answer


def is_written_by_the_port(error: BaseException) -> bool:
    """Whether a `raise` statement outside the array libraries made this error."""
    if (place := _origin(error)) is None:
        return True
    operation = dis.opname[place.tb_frame.f_code.co_code[place.tb_lasti]]
    return operation == "RAISE_VARARGS" and not _is_in_a_library(place)


def _is_a_librarys(error: NotImplementedError) -> bool:
    place = _origin(error)
    return bool(_TORCH_SAYS.search(str(error)) or (place and _is_in_a_library(place)))


def _is_in_a_library(place: TracebackType) -> bool:
    return bool(_LIBRARIES.match(str(place.tb_frame.f_globals.get("__name__"))))


def _origin(error: BaseException) -> TracebackType | None:
    place = error.__traceback__
    while place and place.tb_next:
        place = place.tb_next
    return place
