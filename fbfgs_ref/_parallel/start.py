"""Creating a run, with all of its storage, before the first call of the function."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._result import Status
from .._runtime.array_types import Array
from .._runtime.arrays import copy_of, namespace
from .._runtime.box import Box, rounded_up
from .._settings import LBFGS_VERSIONS, Settings
from . import search
from .arrays import zero_scalars, zeros_from
from .direction import Escape, EscapeA, EscapeB
from .inputs import subnormal_gap
from .lbfgs import BatchMemoryL, empty_memory_L
from .run_state import RunState
from .stopping import RUNNING, BatchLimits, BatchPoint, BatchProgress
from .update import BatchMemory, empty_memory

NO_LIMIT = 2**31 - 1  # counts have 32 bits, which every device has


class HostLimits(NamedTuple):
    """The fields of `BatchLimits` as Python numbers, before they are put on the device."""

    gtol: float
    max_iter: int
    max_eval: int
    eps: float


def initial_run(
    x0: Array, box: Box | tuple[()], limits: HostLimits, version: str, m: int
) -> RunState:
    """The run that asks for x₀, which has the shape (..., n).

    A member ends at once if its x₀ is not finite, or if its box holds no finite x.
    """
    xp, zero = namespace(x0), zero_scalars(x0)
    count, unknown, nothing = xp.astype(zero, xp.int32), zero + math.nan, zeros_from(x0)
    x = box.clip(x0) if box else x0  # BOX-1
    is_usable = xp.isfinite(x0) & xp.isfinite(x)
    is_usable = is_usable & (box.lower <= box.upper) if box else is_usable
    status = xp.where(xp.all(is_usable, axis=-1), count + RUNNING, int(Status.NOT_FINITE))
    memory: BatchMemory | BatchMemoryL
    if version in LBFGS_VERSIONS:
        memory = empty_memory_L(count, x, m, is_auto=version == "auto")
    else:
        memory = empty_memory(count, x, m)
    escapes: dict[str, Escape] = {
        "A": EscapeA(zero, zero, nothing, nothing),
        "B": EscapeB(zero, zero, nothing),
    }
    run = RunState(
        point=BatchPoint(x, unknown, nothing + math.nan, unknown),
        asked=x,
        stage=count,
        p=nothing,
        search=search.BatchSearch(*(zero + field for field in search.begin(zero - 1))),
        memory=memory,
        escape=escapes.get(version, ()),
        box=box,
        limits=_as_arrays(limits, zero),
        progress=BatchProgress(unknown, unknown, unknown, count),
        status=status,
        nit=count,
        nfev=count,
    )
    unshared: RunState = _without_shared_arrays(run, seen=[])
    return unshared


def _without_shared_arrays(part: Any, seen: list[Array]) -> Any:
    """`part`, with a copy in place of each array that has already appeared in it.

    torch compiles `tell` for the arrays that its fields share, and would compile it again as soon
    as two such fields differed.
    """
    if isinstance(part, tuple):
        return type(part)(*[_without_shared_arrays(one, seen) for one in part])
    seen.append(copy_of(part) if any(part is other for other in seen) else part)
    return seen[-1]


def limits_for(settings: Settings, x: Array, eps: float) -> HostLimits:
    """The limits. gtol is rounded up to x's precision, which keeps the test ‖g‖ < gtol exact."""
    gtol = float(rounded_up(np.asarray(settings.gtol), x, subnormal_gap(x))[1])
    max_iter, max_eval = (
        NO_LIMIT if limit is None else min(limit, NO_LIMIT)
        for limit in (settings.max_iter, settings.max_eval)
    )
    return HostLimits(gtol, max_iter, max_eval, eps)


def _as_arrays(limits: HostLimits, zero: Array) -> BatchLimits:
    """The same limits, as arrays with the shape (...) and the device of `zero`."""
    count = namespace(zero).astype(zero, namespace(zero).int32)
    gtol, max_iter, max_eval, eps = limits
    return BatchLimits(zero + gtol, count + max_iter, count + max_eval, zero + eps)
