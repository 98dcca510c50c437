"""What the user holds: a state between calls, and the result. Both are trees of arrays."""

from typing import Any, NamedTuple

from ..._front.layout import Layout
from ..._libraries import Array, Mask, computing_on, libraries_in_use
from ..._result import Status
from .run_state import RunState


class Result(NamedTuple):
    """The last iterate of each problem. With `batch=True`, each array has the batch's axis first.

    Attributes:
        x: The point, in x0's form, library, device and dtype.
        fun: f at x.
        jac: The gradient at x, in the same form as x.
        gradient_norm: Its 2-norm, or with bounds that of the projected gradient.
        status: Why the run ended, as the integer of a `fbfgs_ref.Status`.
        success: True if ‖g‖₂ < gtol, and for no other reason.
        nit: The number of accepted steps.
        nfev: The number of calls of `fun` that the problem would have needed on its own.
    """

    x: Any
    fun: Array
    jac: Any
    gradient_norm: Array
    status: Array
    success: Mask
    nit: Array
    nfev: Array


class State:
    """A run that waits for `tell`. To JAX and torch it is a tree of arrays of fixed shapes.

    It has the attributes of a `Result`, which describe the last iterate, and `done`, which says
    whether each problem's run has ended.
    """

    def __init__(self, layout: Layout, done: Mask, run: RunState) -> None:
        self.layout, self.done, self.run = layout, done, run

    def __repr__(self) -> str:
        return f"State(x={self.x!r}, done={self.done!r}, fun={self.fun!r}, nit={self.nit!r}, ...)"

    @property
    def x(self) -> Any:
        with computing_on(self.run.status):
            return self.layout.user_form(self.run.point.x)

    @property
    def fun(self) -> Array:
        return self.run.point.f

    @property
    def jac(self) -> Any:
        with computing_on(self.run.status):
            return self.layout.user_form(self.run.point.g)

    @property
    def gradient_norm(self) -> Array:
        return self.run.point.g_norm

    @property
    def status(self) -> Array:
        return self.run.status

    @property
    def success(self) -> Mask:
        with computing_on(self.run.status):
            return self.run.status == int(Status.CONVERGED)

    @property
    def nit(self) -> Array:
        return self.run.nit

    @property
    def nfev(self) -> Array:
        return self.run.nfev


def state_of(run: RunState, layout: Layout) -> State:
    return State(layout, run.status != int(Status.RUNNING), run)


def register_state() -> None:
    """Tell the libraries that are in use by now that a state is a tree of arrays."""
    for library in libraries_in_use():
        library.register_tree(
            State,
            lambda state: ([state.done, state.run], state.layout),
            lambda layout, children: State(layout, *children),
        )


def result_of(state: State) -> Result:
    return Result(*(getattr(state, name) for name in Result._fields))
