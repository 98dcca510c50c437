"""The stopping rules that a user may add: another norm, `rtol` and `ftol`. Both engines use them.

They are applied after the method's own tests, and only to a run that has asked for one.
"""

import math
from typing import Any, NamedTuple

from .._front.box import Box
from .._front.settings import Settings
from .._libraries import Array, library_of, namespace
from .._result import Status
from .._runtime.arrays import unit
from .._runtime.numbers import first_that_holds, larger, where
from .._runtime.objective import Point


class Tolerances(NamedTuple):
    """Floats in the serial engine, and arrays in the parallel one. A rule that is off has −∞."""

    norm: Any  # p, for the p-norm in which gtol and rtol measure the gradient
    gtol: Any
    rtol: Any
    ftol: Any
    g_start: Any  # that norm of the first gradient


def tolerances_of(settings: Settings, g_start: float = math.inf) -> Tolerances:
    rtol, ftol = (-math.inf if one is None else one for one in (settings.rtol, settings.ftol))
    return Tolerances(settings.norm, settings.gtol, rtol, ftol, g_start)


def tightening(norm: float, n: int) -> float:
    """The factor on gtol with which the method's test of the 2-norm implies that of this norm."""
    return float(min(1, n ** (1 / 2 - 1 / norm)))


def status_under(tolerances: Tolerances, status: Any, size: Any, f_old: Any, f: Any) -> Any:
    """The status at a new iterate, whose gradient has this `size`. At x₀, `f_old` is ∞."""
    # A run that has found a fault in f, such as a wrong gradient, stays a failure.
    is_open = (status == int(Status.RUNNING)) | (status == int(Status.MAX_ITER))
    is_open = is_open | (status == int(Status.PRECISION_LIMIT))
    relative_fall = (f_old - f) / larger(larger(abs(f_old), abs(f)), 1.0)
    met = first_that_holds(
        (size < tolerances.gtol, Status.CONVERGED),
        (size <= tolerances.rtol * tolerances.g_start, Status.RTOL_MET),
        (relative_fall <= tolerances.ftol, Status.FTOL_MET),
        otherwise=Status.RUNNING,
    )
    return where(is_open & (met != int(Status.RUNNING)), met, status)


def status_at_point(
    tolerances: Tolerances, status: Status, point: Point, box: Box | None, f_old: float = math.inf
) -> Status:
    """`status_under` for the serial engine. The 2-norm usually spares it a pass over g."""
    n = library_of(point.x).length(point.x)
    size = point.g_norm * min(1, n ** (1 / tolerances.norm - 1 / 2))  # the norm is at least this
    if size <= 2 * max(tolerances.gtol, tolerances.rtol * tolerances.g_start):
        size = size_at(point, box, tolerances.norm)
    return Status(status_under(tolerances, status, size, f_old, point.f))


def size_at(point: Point, box: Box | None, norm: float) -> float:
    """That norm of the gradient, or with bounds of the projected gradient."""
    if norm == 2 or not 0 < point.g_norm < math.inf:
        return point.g_norm
    g: Array = abs(box.projected(point.x, point.g) if box else point.g)
    largest = float(namespace(g).max(g))
    if norm == math.inf:
        return largest
    g = unit(g, largest)
    return float(largest * float(g ** (norm - 1) @ g) ** (1 / norm))
