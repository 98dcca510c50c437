"""All that the solver keeps from one call to the next."""

from typing import Any, NamedTuple

from .._runtime.array_types import Array
from .._runtime.box import Box
from ..method.stopping import Progress
from .direction import product_count
from .lbfgs import BatchMemoryL
from .search import Search
from .stopping import RUNNING, BatchLimits, BatchPoint
from .update import BatchMemory


class RunState(NamedTuple):
    """Every array has the batch's axis first, if there is one. A vector is flat."""

    point: BatchPoint  # the last iterate
    asked: Array
    stage: Array
    p: Array  # the direction. While products are awaited, it holds H̃g
    search: Search
    memory: BatchMemory | BatchMemoryL
    escape: Any  # an `Escape`, or () in versions L and "auto"
    box: Box | tuple[()]
    limits: BatchLimits
    progress: Progress
    status: Array
    nit: Array
    nfev: Array


def stages(run: RunState) -> list[int]:
    """In the order that an iteration goes through them."""
    return [*range(1, product_count(run.escape) + 1), 0] if run.escape else [0]


def is_at(run: RunState, stage: int) -> Array:
    is_running = run.status == RUNNING
    return is_running & (run.stage == stage) if run.escape else is_running
