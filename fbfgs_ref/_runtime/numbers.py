"""Operations on scalars, which are floats in the serial engine and arrays in the parallel one."""

import math
from typing import Any

from .._libraries import namespace


def where(holds: Any, a: Any, b: Any) -> Any:
    """a if `holds` is true, and otherwise b. If `holds` is an array, a or b must be one too."""
    return (a if holds else b) if type(holds) is bool else namespace(holds).where(holds, a, b)


def larger(a: Any, b: Any) -> Any:
    return where(b > a, b, a) if type(b) is float else namespace(a).maximum(a, b)


def smaller(a: Any, b: Any) -> Any:
    return where(b < a, b, a) if type(b) is float else namespace(a).minimum(a, b)


def log(a: Any) -> Any:
    """The natural logarithm, which is −∞ at 0."""
    return (math.log(a) if a > 0 else -math.inf) if type(a) is float else namespace(a).log(a)
