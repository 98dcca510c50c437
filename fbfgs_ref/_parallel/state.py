"""What the user holds: a state between calls, and the result. Both are trees of arrays."""

from typing import Any, NamedTuple

from .._result import Status
from .._runtime.array_types import Array, Mask
from .._runtime.arrays import on_device_of
from .layout import unflatten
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


class State(NamedTuple):
    """A run that waits for `tell`. Its arrays never change shape.

    It has the attributes of a `Result` too, which describe the last iterate.

    Attributes:
        x: The last iterate, in x0's form.
        done: Whether each problem's run has ended.
        run: All that the solver keeps. It is private.
    """

    x: Any
    done: Mask
    run: RunState

    def __repr__(self) -> str:
        return f"State(x={self.x!r}, done={self.done!r}, fun={self.fun!r}, nit={self.nit!r}, ...)"

    @property
    def fun(self) -> Array:
        return self.run.point.f

    @property
    def jac(self) -> Any:
        with on_device_of(self.run.status):
            return unflatten(self.x, self.run.point.g)

    @property
    def gradient_norm(self) -> Array:
        return self.run.point.g_norm

    @property
    def status(self) -> Array:
        return self.run.status

    @property
    def success(self) -> Mask:
        with on_device_of(self.run.status):
            return self.run.status == int(Status.CONVERGED)

    @property
    def nit(self) -> Array:
        return self.run.nit

    @property
    def nfev(self) -> Array:
        return self.run.nfev


def state_of(run: RunState, like: Any) -> State:
    return State(unflatten(like, run.point.x), run.status != int(Status.RUNNING), run)


def result_of(state: State) -> Result:
    return Result(*(getattr(state, name) for name in Result._fields))
