"""A run before its first call, with all of its storage."""

import math
from typing import Any

import numpy as np

from .._result import Status
from .._runtime.array_types import Array
from .._runtime.arrays import copy_of, namespace
from .._runtime.box import Box, rounded_up
from .._settings import LBFGS_VERSIONS, Settings
from ..method.stopping import Progress
from . import search
from .arrays import zero_numbers, zeros_from
from .direction import EscapeA, EscapeB
from .inputs import subnormal_gap
from .lbfgs import BatchMemoryL, empty_memory_L
from .run_state import RunState
from .stopping import RUNNING, BatchLimits, BatchPoint
from .update import BatchMemory, empty_memory

NO_LIMIT = 2**31 - 1  # counts have 32 bits, which every device has


def started(x0: Array, box: Box | tuple[()], limits: BatchLimits, version: str, m: int) -> RunState:
    """x0 is flat. A member ends at once if it is not finite, or if no finite x is in its box."""
    xp, zero = namespace(x0), zero_numbers(x0)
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
    escapes = {"A": EscapeA(zero, zero, nothing, nothing), "B": EscapeB(zero, zero, nothing)}
    run = RunState(
        point=BatchPoint(x, unknown, nothing + math.nan, unknown),
        asked=x,
        stage=count,
        p=nothing,
        search=search.Search(*(zero + field for field in search.begun(zero - 1))),
        memory=memory,
        escape=escapes.get(version, ()),
        box=box,
        limits=spread(limits, zero),
        progress=Progress(unknown, unknown, unknown, count),
        status=status,
        nit=count,
        nfev=count,
    )
    return _distinct(run, seen=[])


def _distinct(part: Any, seen: list[Array]) -> Any:
    """With no array in two places. torch would compile `tell` again once such a pair had parted."""
    if isinstance(part, tuple):
        return type(part)(*[_distinct(one, seen) for one in part])
    seen.append(copy_of(part) if any(part is other for other in seen) else part)
    return seen[-1]


def limits_for(settings: Settings, x: Array, eps: float) -> BatchLimits:
    """As plain numbers. gtol is rounded up, which leaves ‖g‖ < gtol with its exact answer."""
    gtol = float(rounded_up(np.asarray(settings.gtol), x, subnormal_gap(x))[1])
    max_iter, max_eval = (
        NO_LIMIT if limit is None else min(limit, NO_LIMIT)
        for limit in (settings.max_iter, settings.max_eval)
    )
    return BatchLimits(gtol, max_iter, max_eval, eps)


def spread(limits: BatchLimits, zero: Array) -> BatchLimits:
    """The same limits, as arrays like `zero`."""
    count = namespace(zero).astype(zero, namespace(zero).int32)
    gtol, max_iter, max_eval, eps = limits
    return BatchLimits(zero + gtol, count + max_iter, count + max_eval, zero + eps)
