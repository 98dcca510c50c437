"""How a run ended."""

from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import Any, NamedTuple

from .stored import pickled_as


class Status(IntEnum):
    """Why a run ended. CONVERGED is a success, and so are the two rules that a user may add."""

    RUNNING = -1
    CONVERGED = 0
    MAX_ITER = 1
    MAX_EVAL = 2
    NOT_FINITE = 3
    SEARCH_FAILED = 4
    PRECISION_LIMIT = 5
    UNBOUNDED = 6
    CALLBACK = 7
    RTOL_MET = 8
    FTOL_MET = 9
    BAD_PRECONDITIONER = 10


def is_a_success(status: Any) -> Any:
    """It takes a `Status`, or an array of their integers."""
    by_a_rule = (status == int(Status.RTOL_MET)) | (status == int(Status.FTOL_MET))
    return (status == int(Status.CONVERGED)) | by_a_rule


MESSAGES = {
    Status.RUNNING: "Still running: the gradient norm is {g_norm:.3g}.",
    Status.CONVERGED: "Converged: the {measure} {size:.3g} is below gtol = {gtol:g}.",
    Status.RTOL_MET: "Converged: the {measure} {size:.3g} is within rtol = {rtol:g} of the first.",
    Status.FTOL_MET: (
        "Converged: the relative fall in f is within ftol = {ftol:g}. The gradient norm is "
        "{g_norm:.3g}."
    ),
    Status.BAD_PRECONDITIONER: (
        "The preconditioner is not positive definite: for some v, its result Mv is not finite, or "
        "vᵀMv is not positive. It must give about A⁻¹v for the Hessian A, so check its sign."
    ),
    Status.MAX_ITER: "Stopped at max_iter = {max_iter}, with gradient norm {g_norm:.3g}.",
    Status.MAX_EVAL: "Stopped at max_eval = {max_eval}, with gradient norm {g_norm:.3g}.",
    Status.NOT_FINITE: "The start is not finite: f(x0) = {f:g}, with gradient norm {g_norm:g}.",
    Status.SEARCH_FAILED: (
        "f does not fall as the gradient says it should. Check the gradient against f. If it is "
        "right, f is too rough for gtol = {gtol:g}; the gradient norm is {g_norm:.3g}."
    ),
    Status.PRECISION_LIMIT: (
        "gtol = {gtol:g} is out of reach in {precision}: rounding, or a ripple or kink in f, holds "
        "the gradient norm at {g_norm:.3g}. Raise gtol, or compute f and its gradient more exactly."
    ),
    Status.UNBOUNDED: (
        "f keeps falling along the gradient for as far as it is finite: it seems to be unbounded "
        "below, or least at the edge of its domain."
    ),
    Status.CALLBACK: "The callback raised StopIteration, with gradient norm {g_norm:.3g}.",
}


# A run can pass the gradient test and yet be far from a minimum. One of these sentences is then
# added to its message.
NARROW_BOX = (
    " But the bounds are too narrow, or too near, for that test to mean much: f still falls "
    "steeply inside them. Rescale x, or lower gtol."
)
UNCHANGED_VALUE = (
    " But f has the value that it had at x0, though the gradient says that it fell. Check that f "
    "depends on x, and the gradient against f."
)

# These two are advice, for a run that has failed with a preconditioner, and for a long one.
CHECK_THE_PRECONDITIONER = " Check too that the preconditioner is symmetric and positive definite."
TRY_AUTO = ' The default version is {version}. version="auto" usually needs {fewer} evaluations.'
LONG_RUN = 300  # gradients and Hessian products


class Cause(Enum):
    """The diagnosed cause of a failure. Each value is the message that the user sees.

    If no cause is found, the status's own message is used. Saved states hold these names, so they
    must not change.
    """

    WRONG_GRADIENT = (
        "f does not change as the gradient says it should, even over short steps: the gradient "
        "seems to be wrong. Check the gradient against f. Its norm is {g_norm:.3g}."
    )
    NOISE = (
        "f is noisy: it differs from call to call. That holds the gradient norm at {g_norm:.3g}. "
        "Turn off dropout, and fix the random numbers and the batch."
    )
    ROUGH = (
        "f is rough: it repeats exactly, but jumps between points that all but coincide. That "
        "holds the gradient norm at {g_norm:.3g}. Tighten the tolerances inside f, or compute it "
        "more exactly."
    )
    NARROW_VALLEY = (
        "x is not a minimum: f is lower along a valley that is too narrow to follow, as f is "
        "computed. The gradient norm is {g_norm:.3g}. Centre and scale the data and the variables, "
        "or compute f more exactly."
    )
    RUNAWAY = (
        "f has come down to {f:.3g}, and keeps falling along a valley with no end in sight: it "
        "seems to be unbounded below."
    )
    KINK = (
        "f seems to have a kink here, as abs, max and ReLU make: the gradient jumps, so its norm "
        "stays at {g_norm:.3g}. x may be near a minimum all the same. Smooth the kink, or use a "
        "solver for nonsmooth problems. For an L1 penalty, split w = u − v as in docs/recipes.md."
    )
    PRECISION = (
        "The precision of f ended the run, at a gradient norm of {g_norm:.3g}: gtol = {gtol:g} is "
        "out of reach in {precision}, as f is computed. Raise gtol, or compute f more exactly."
    )
    WALL = (
        "f or its gradient is not finite on a bound, as for x·log(x) at 0, and that blocks the "
        'search. The gradient norm is {g_norm:.3g}. Pass version="auto", or move the bound inward.'
    )
    OTHER_FUNCTION = (
        "The function has changed: at the last iterate it no longer gives f = {f:g}. Load a saved "
        "state with the function and data that it was made with, or start a new run from its x."
    )


class Record(NamedTuple):
    """One iterate of a run's history."""

    nit: int
    fun: float
    gradient_norm: float
    nfev: int
    njev: int

    def __reduce__(self) -> tuple[Any, ...]:
        return pickled_as("record", *self)


@dataclass(frozen=True, eq=False)
class Result:
    """The last iterate of a run.

    Attributes:
        x: The point, in x0's library, device, dtype and shape.
        fun: f at x.
        jac: The gradient at x, in the same form as x.
        gradient_norm: The 2-norm of the gradient, or of the projected gradient if there are bounds.
        status: Why the run ended.
        message: The status in words, with the likely cause of a failure.
        nit: The accepted steps.
        nfev: The calls of `fun`, including those that approximate Hessian products.
        njev: The gradients that were taken.
        nhev: The calls of `hessp`.
        history: A record for each iterate, if that was asked for.
    """

    x: Any
    fun: float
    jac: Any
    gradient_norm: float
    status: Status
    message: str
    nit: int
    nfev: int
    njev: int
    nhev: int
    history: list[Record] | None = field(default=None, repr=False)

    @property
    def success(self) -> bool:
        """True if ‖g‖ < gtol, or if the run has met an `rtol` or `ftol` that was asked for."""
        return bool(is_a_success(self.status))
