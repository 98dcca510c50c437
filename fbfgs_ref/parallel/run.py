"""All that the solver keeps from one call to the next."""

from typing import Any, NamedTuple

from ..method.stopping import Progress
from ..runtime.arrays import Array
from ..runtime.box import Box
from .direction import product_count
from .lbfgs import MemoryL
from .search import Search
from .stopping import RUNNING, Limits, Point
from .update import Memory


class Run(NamedTuple):
    """Every array has the batch's axis first, if there is one. A vector is flat."""

    point: Point  # the last iterate
    asked: Array
    stage: Array
    p: Array  # the direction. While products are awaited, it holds H̃g
    search: Search
    memory: Memory | MemoryL
    escape: Any  # an `Escape`, or () in versions L and "auto"
    box: Box | tuple[()]
    limits: Limits
    progress: Progress
    status: Array
    nit: Array
    nfev: Array


def stages(run: Run) -> list[int]:
    """In the order that an iteration goes through them."""
    return [*range(1, product_count(run.escape) + 1), 0] if run.escape else [0]


def is_at(run: Run, stage: int) -> Array:
    is_running = run.status == RUNNING
    return is_running & (run.stage == stage) if run.escape else is_running
