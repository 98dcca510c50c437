"""Creating a run, with all of its storage, before the first call of the function."""

import math
from typing import Any

from ..._extensions.patience import Patience
from ..._extensions.tolerances import Tolerances, tightening, tolerances_of
from ..._front.box import Box, rounded_up
from ..._front.settings import LBFGS_VERSIONS
from ..._front.start import Start
from ..._libraries import NUMPY, Array, library_of, namespace
from ..._result import Status
from ...method.stopping import Limits, Progress, limits_of
from . import search
from .arrays import zero_scalars, zeros_from
from .direction import Escape, EscapeA, EscapeB
from .lbfgs import BatchMemoryL, empty_memory_L
from .run_state import RUNNING, BatchPoint, RunState, Weights
from .update import BatchMemory, empty_memory

NO_LIMIT = 2**31 - 1  # counts have 32 bits, which every device has


def begin(start: Start) -> RunState:
    settings, layout, x, box, each_gtol, weights = start
    library, limits = library_of(x), limits_of(settings)
    x, box, each_gtol, weights = library.forbid_derivatives((x, box, each_gtol, weights))
    # Rounding a tolerance up to x's precision keeps a test such as ‖g‖ < gtol exact.
    limits = Limits._make(
        min(limit, NO_LIMIT)
        if name.startswith("max_")
        else float(rounded_up(NUMPY.xp.asarray(limit), x)[1])
        for name, limit in limits._asdict().items()
    )
    limits = limits if each_gtol is None else limits._replace(gtol=each_gtol)
    tolerances: Tolerances | tuple[()] = ()
    if settings.has_tolerances:
        tolerances = tolerances_of(settings)._replace(gtol=limits.gtol)
        limits = limits._replace(gtol=limits.gtol * tightening(settings.norm, x.shape[-1]))
    with library.quiet():
        create = library.compiled(initial_run, static=(5, 6, 7))
        parts = box or (), limits, tolerances, () if weights is None else Weights(weights)
        return create(x, *parts, layout.eps, settings.version, settings.m)


def initial_run(
    x0: Array,
    box: Box | tuple[()],
    limits: Limits,
    tolerances: Tolerances | tuple[()],
    weights: Weights | tuple[()],
    eps: float,
    version: str,
    m: int,
) -> RunState:
    """The run that asks for x₀, which has the shape (..., n).

    A member ends at once if its x₀ is not finite, or if its box holds no finite x.
    """
    xp, zero = namespace(x0), zero_scalars(x0)
    count, nothing = xp.astype(zero, xp.int32), zeros_from(x0)
    x = box.clip(x0) if box else x0  # BOX-1
    is_usable = xp.isfinite(x0) & xp.isfinite(x)
    is_usable = is_usable & (box.lower <= box.upper) if box else is_usable
    status = xp.where(xp.all(is_usable, axis=-1), count + RUNNING, int(Status.NOT_FINITE))
    # What is yet to be evaluated is ∞. A NaN would stop a user who has told JAX to look for one.
    unknown = xp.where(status == RUNNING, zero + math.inf, math.nan)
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
        point=BatchPoint(x, unknown, nothing + unknown[..., None], unknown),
        asked=x,
        stage=count,
        p=nothing,
        search=search.BatchSearch(*(zero + field for field in search.begin(zero - 1))),
        memory=memory,
        escape=escapes.get(version, ()),
        box=box,
        limits=Limits._make(
            (count if name.startswith("max_") else zero) + limit
            for name, limit in limits._asdict().items()
        ),
        progress=Progress(unknown, unknown, unknown, count),
        patience=Patience(unknown, unknown, zero, zero),
        eps=zero + eps,
        status=status,
        nit=count,
        nfev=count,
        tolerances=tolerances and Tolerances(*(zero + one for one in tolerances)),
        weights=weights,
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
    seen.append(library_of(part).copy(part) if any(part is other for other in seen) else part)
    return seen[-1]
