"""All that the solver keeps from one call to the next."""

import math
from typing import NamedTuple

from ..._extensions.patience import Patience
from ..._extensions.tolerances import Tolerances
from ..._front.box import Box
from ..._libraries import Array, Mask
from ..._result import Status
from ...method.stopping import Limits, Progress
from .direction import Escape, EscapeA, product_count
from .lbfgs import BatchMemoryL
from .search import BatchSearch
from .update import BatchMemory

RUNNING = int(Status.RUNNING)


class BatchPoint(NamedTuple):
    x: Array
    f: Array
    g: Array
    g_norm: Array  # with bounds, that of the projected gradient, or ∞ if g is not finite

    @property
    def finite(self) -> Mask:
        return (abs(self.f) < math.inf) & (self.g_norm < math.inf)


class Weights(NamedTuple):
    weights: Array  # (..., n), a preconditioner that multiplies by them


class RunState(NamedTuple):
    """A tree of arrays. A part that the run does not need is (), which holds no array."""

    point: BatchPoint  # the last iterate
    asked: Array  # (..., n), the point at which the function is to be called next
    stage: Array  # (...), what that call is for, as loop.py explains
    p: Array  # (..., n), the direction. While the run waits for products, it holds H̃g
    search: BatchSearch
    memory: BatchMemory | BatchMemoryL
    escape: Escape | tuple[()]  # versions L and "auto" have none
    box: Box | tuple[()]
    limits: Limits
    progress: Progress
    patience: Patience
    eps: Array  # (...), the coarsest precision that has been seen in x, f or g
    status: Array  # (...), and so are the two counts
    nit: Array
    nfev: Array
    tolerances: Tolerances | tuple[()]  # the rules that the user has added
    weights: Weights | tuple[()]


def version_of(run: RunState) -> str:
    if isinstance(run.memory, BatchMemoryL):
        return "auto" if run.memory.choice else "L"
    return "A" if isinstance(run.escape, EscapeA) else "B"


def stages(run: RunState) -> list[int]:
    """The run's stages, in the order in which an iteration goes through them."""
    return [*range(1, product_count(run.escape) + 1), 0] if run.escape else [0]


def is_at(run: RunState, stage: int) -> Mask:
    """Which members are running and are at this stage."""
    is_running = run.status == RUNNING
    return is_running & (run.stage == stage) if run.escape else is_running
