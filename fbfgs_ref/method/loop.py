"""Algorithm 1, with safeguards. A run calls `start`, and then `iteration` while it is RUNNING.

Every `Array` here is an n-vector.
"""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, Protocol, TypeVar

from .._libraries import Array
from .._result import Status
from .._runtime.columns import Columns
from .._runtime.objective import Line, Objective, OutOfEvaluations, Point, Step
from .direction import Product, hessian_product, steepest_descent
from .rules import is_descent
from .search import Accepts, meets_strong_wolfe, search
from .stopping import Limits, Progress, status_at


class HasSteps(Protocol):
    """The loop needs only this of a memory: its steps S, which are none if the memory is empty."""

    @property
    def S(self) -> Columns: ...


M = TypeVar("M", bound=HasSteps)  # the type of a version's memory


class Version(NamedTuple, Generic[M]):
    """The parts that Algorithm 1 leaves open. The paper's versions differ only in `direction`."""

    direction: Callable[[M, Product, Point], Array]  # (memory, A, point) ↦ p
    update: Callable[[M, Step], M]  # (memory, step) ↦ memory
    empty: M  # the memory before the first step
    first_direction: Callable[[Point], Array] = steepest_descent
    accepts: Accepts = meets_strong_wolfe


class Setup(NamedTuple, Generic[M]):
    """What stays the same from one iteration to the next."""

    objective: Objective
    version: Version[M]
    limits: Limits
    search: Callable[[Line, Accepts, float], Point | Status] = search


class Iterate(NamedTuple, Generic[M]):
    """The run after some number of steps."""

    nit: int  # the number of steps taken, which is the paper's subscript k  STOP-5
    point: Point  # xₖ, with its f and g
    memory: M  # S̃ₖ and L̃ₖ₋₁
    progress: Progress
    status: Status


def start(setup: Setup[M], x0: Array) -> Iterate[M]:
    """Iterate 0, at the n-vector x0. Algorithm 1's opening step is the first `iteration`."""
    point = setup.objective.at(x0)
    progress = Progress(f_start=point.f, lowest_f=point.f, lowest_g_norm=point.g_norm)
    status = status_at(0, point, progress, setup.limits)
    return Iterate(0, point, setup.version.empty, progress, status)


def iteration(setup: Setup[M], current: Iterate[M]) -> Iterate[M]:
    """One pass through the loop of Algorithm 1.  RUN-1, RUN-2"""
    old, memory, f_start = current.point, current.memory, current.progress.f_start
    try:
        new = advance(setup, old, memory, f_start)
        if isinstance(new, Status) and len(memory.S) > 0:
            memory = setup.version.empty  # empty the memory, and search along −g  SAFE-2
            new = advance(setup, old, memory, f_start)
    except OutOfEvaluations:
        new = Status.MAX_EVAL  # STOP-3
    if isinstance(new, Status):
        return current._replace(status=new)  # the result is the last accepted iterate  STOP-6

    s, y = new.x - old.x, new.g - old.g
    memory = setup.version.update(memory, Step(s, y, old, new))
    nit = current.nit + 1
    progress = current.progress.after(nit, new.f, new.g_norm)
    return Iterate(nit, new, memory, progress, status_at(nit, new, progress, setup.limits))


def advance(setup: Setup[M], point: Point, memory: M, f_start: float) -> Point | Status:
    """xₖ₊₁ = xₖ + τₖpₖ, or the reason why the search found no τ."""
    if len(memory.S) == 0:
        p = setup.version.first_direction(point)
    else:
        A = partial(hessian_product, setup.objective, point)
        p = setup.version.direction(memory, A, point)
    line = setup.objective.line(point, p)
    if not is_descent(line.slope0):
        return Status.SEARCH_FAILED
    return setup.search(line, setup.version.accepts, f_start)
