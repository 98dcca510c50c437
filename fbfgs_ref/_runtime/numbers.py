"""Operations on scalars, which are floats in the serial engine and arrays in the parallel one."""

import math
from typing import Any

from .._libraries import Holds, namespace


def where(holds: Holds, a: Any, b: Any) -> Any:
    """a if `holds` is true, and otherwise b. If `holds` is an array, a or b must be one too."""
    return (a if holds else b) if type(holds) is bool else namespace(holds).where(holds, a, b)


def negated(holds: Holds) -> Holds:
    return not holds if type(holds) is bool else ~holds


def first_that_holds(*cases: tuple[Holds, int], otherwise: int) -> Any:
    """The code of the first case that holds. For masks, it is an array of such codes."""
    if type(cases[0][0]) is bool:
        for holds, code in cases:
            if holds:
                return code
        return otherwise
    xp = namespace(cases[0][0])
    codes = xp.full_like(cases[0][0], int(otherwise), dtype=xp.int32)
    for holds, code in reversed(cases):
        codes = xp.where(holds, int(code), codes)
    return codes


def larger(a: Any, b: Any) -> Any:
    if type(a) is float:
        return b if b > a else a
    return where(b > a, b, a) if type(b) is float else namespace(a).maximum(a, b)


def log(a: Any) -> Any:
    """The natural logarithm, which is −∞ at 0."""
    return (math.log(a) if a > 0 else -math.inf) if type(a) is float else namespace(a).log(a)
