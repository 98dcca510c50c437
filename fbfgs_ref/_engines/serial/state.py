"""A run between two iterations, as users see it."""

from copy import copy as shallow_copy
from typing import Any, NamedTuple

from ..._extensions.monitor import FAILURES, Monitor, ended_by
from ..._extensions.tolerances import size_at
from ..._front.function import Functions
from ..._front.layout import Layout
from ..._front.settings import Settings
from ..._libraries import Array, computing_on, untraced
from ..._result import (
    CHECK_THE_PRECONDITIONER,
    LONG_RUN,
    MESSAGES,
    NARROW_BOX,
    TRY_AUTO,
    UNCHANGED_VALUE,
    Cause,
    Status,
    is_a_success,
)
from ..._runtime import host
from ...method.loop import Iterate, Setup
from .memory import ReusableMemory, VersionMemory


class UserInputs(NamedTuple):
    """What the user passed in."""

    settings: Settings
    functions: Functions
    layout: Layout
    weights: Array | None  # the preconditioner as a flat vector, if it was given as weights
    names_a_version: bool


class State:
    """An iterate, as `init` and `step` return it.

    Its public members are `x`, `fun`, `jac`, `gradient_norm`, `nit`, `nfev`, `njev`, `nhev`,
    `status`, `message`, `done`, `success`, `copy` and `memory`. The only public use of `memory` is
    to pass it to `init`.
    """

    def __init__(
        self,
        inputs: UserInputs,
        setup: Setup[Any],
        iterate: Iterate[VersionMemory],
        monitor: Monitor,
    ) -> None:
        # The user names the version at run time, so the type of the setup's memory is not known.
        self.inputs, self.setup, self.iterate, self.monitor = inputs, setup, iterate, monitor
        objective = setup.objective
        self.nfev, self.njev, self.nhev = objective.nfev, objective.njev, objective.nhev
        self.nit, self.status = iterate.nit, iterate.status
        self._note, self._size = "", iterate.point.g_norm
        # These take sums, so they cannot wait for a message that only one process may ask for.
        if self.status is not Status.RUNNING and self.success:
            self._note = self.narrow_box_note()
            with computing_on(iterate.point.x):
                self._size = size_at(iterate.point, objective.box, self.settings.norm)

    @property
    def settings(self) -> Settings:
        return self.inputs.settings

    @property
    def x(self) -> Any:
        return self._like_x0(self.iterate.point.x)

    @property
    def fun(self) -> float:
        return self.iterate.point.f

    @property
    def jac(self) -> Any:
        return self._like_x0(self.iterate.point.g)

    @property
    def gradient_norm(self) -> float:
        return self.iterate.point.g_norm

    @property
    @untraced
    def memory(self) -> ReusableMemory:
        """A copy of the run's curvature information, from which any number of runs may start."""
        with computing_on(self.iterate.point.x):
            return ReusableMemory(self.settings, self.memory_in_place.copied())

    @property
    def memory_in_place(self) -> ReusableMemory:
        """The memory with no copy, for a caller that will not step this state again."""
        return ReusableMemory(self.settings, self.iterate.memory, in_place=True)

    @property
    def done(self) -> bool:
        return self.status is not Status.RUNNING

    @property
    def success(self) -> bool:
        return bool(is_a_success(self.status))

    @property
    def message(self) -> str:
        precision = "float64" if self.setup.objective.eps < 1e-10 else "float32"
        cause, text = self.monitor.cause, MESSAGES[self.status]
        if self.success:
            text += UNCHANGED_VALUE if cause else self._note
        elif cause:
            text = cause.value
        settings, preconditioner = self.settings, self.inputs.functions.preconditioner
        if self.status in FAILURES and preconditioner is not None and cause is not Cause.PRECISION:
            text += CHECK_THE_PRECONDITIONER
        if self.done and self.njev + self.nhev >= LONG_RUN and not self.inputs.names_a_version:
            text += TRY_AUTO
        words = {
            "precision": precision,
            "fewer": "far fewer" if settings.version == "B" else "fewer",
        }
        words["measure"] = (
            f"gradient's {settings.norm:g}-norm" if settings.norm != 2 else "gradient norm"
        )
        numbers = {"f": self.fun, "g_norm": self.gradient_norm, "size": self._size}
        return text.format(**numbers, **words, **vars(settings))

    @untraced
    def narrow_box_note(self) -> str:
        """A sentence to add to the message if only the bounds make the gradient small, or ""."""
        point, box = self.iterate.point, self.setup.objective.box
        with host.quiet(), computing_on(point.x):
            hidden = box and box.hides_a_slope(point.x, point.f, point.g, self.settings.gtol)
        return NARROW_BOX if hidden else ""

    def copy(self) -> "State":
        """A state with its own storage and counts, which stays valid when this one is stepped."""
        objective = shallow_copy(self.setup.objective)
        objective.nfev, objective.njev, objective.nhev = self.nfev, self.njev, self.nhev
        iterate = self.iterate._replace(memory=self.memory.memory)
        return State(self.inputs, self.setup._replace(objective=objective), iterate, self.monitor)

    def ended(self, status: Status) -> "State":
        return State(self.inputs, self.setup, self.iterate._replace(status=status), self.monitor)

    def failed(self, cause: Cause) -> "State":
        return State(self.inputs, self.setup, *ended_by(cause, self.iterate, self.monitor))

    def _like_x0(self, w: Array) -> Any:
        with computing_on(w):
            return self.inputs.layout.user_form(w)

    __copy__ = copy

    def __deepcopy__(self, memo: dict[int, object]) -> "State":
        return self.copy()

    def __repr__(self) -> str:
        return (
            f"State({self.status.name}, nit={self.nit}, fun={self.fun!r}, "
            f"gradient_norm={self.gradient_norm:.3g}, nfev={self.nfev}, njev={self.njev})"
        )
