"""What the user holds: a state between calls, and the result. Both are trees of arrays."""

from collections import namedtuple
from functools import cache
from typing import Any, NamedTuple, NoReturn, cast
from weakref import WeakValueDictionary

from ..._front.errors import describe
from ..._front.layout import Layout
from ..._front.preconditioner import is_weights
from ..._libraries import Array, Mask, computing_on, namespace
from ..._result import Status, is_a_success
from .members import Outcome
from .run_state import RunState


class Result(NamedTuple):
    """The last iterate of each problem. With `batch=True`, each array has the batch's axis first.

    Attributes:
        x: The point, in x0's form, library, device and dtype.
        fun: f at x.
        jac: The gradient at x, in the same form as x.
        gradient_norm: Its 2-norm, or with bounds that of the projected gradient.
        status: Why the run ended, as the integer of a `fbfgs_ref.Status`.
        success: True if ‖g‖ < gtol, or if an `rtol` or `ftol` that was asked for is met.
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
    """A run that waits for `tell`. To JAX and torch it is a tree of arrays of fixed shapes.

    It has the attributes of a `Result`, which describe the last iterate, and `done`, which says
    whether each problem's run has ended. Its other fields are private.
    """

    done: Mask
    run: RunState
    form: Any  # see `form_of`

    def __repr__(self) -> str:
        return f"State(x={self.x!r}, done={self.done!r}, fun={self.fun!r}, nit={self.nit!r}, ...)"

    def __getitem__(self, index: Any) -> NoReturn:
        # It is a tuple only so that every library of trees can open it. torch's compiler needs its
        # `len` for that, but its items must not be taken for members.
        raise TypeError("a state is not a sequence: use parallel.take to choose its members")

    @property
    def x(self) -> Any:
        return self._in_users_form(self.run.point.x)

    @property
    def fun(self) -> Array:
        return self.run.point.f

    @property
    def jac(self) -> Any:
        return self._in_users_form(self.run.point.g)

    @property
    def gradient_norm(self) -> Array:
        return self.run.point.g_norm

    @property
    def status(self) -> Array:
        return self.run.status

    @property
    def success(self) -> Mask:
        with computing_on(self.run.status):
            return cast(Mask, is_a_success(self.run.status))

    @property
    def nit(self) -> Array:
        return self.run.nit

    @property
    def nfev(self) -> Array:
        return self.run.nfev

    @property
    def layout(self) -> Layout:
        layout: Layout = type(self.form).layout
        is_float32 = self.run.asked.dtype == namespace(self.run.asked).float32
        if is_float32 == all(layout.float32):
            return layout
        return layout._replace(float32=(is_float32,) * len(layout.shapes))  # the user has cast it

    @property
    def preconditioner(self) -> Any:
        """The user's function or operator, if there is one. Weights are part of the run."""
        return type(self.form).preconditioner

    def _in_users_form(self, w: Array) -> Any:
        # A tree's leaves need not be arrays: they are mere shapes in `jax.eval_shape`, for example.
        if not hasattr(w, "__dlpack__"):
            return w
        with computing_on(w):
            return self.layout.user_form(w)


def form_of(layout: Layout, preconditioner: Any = None) -> Any:
    """An empty named tuple whose class holds these two, so that a state's leaves are all arrays.

    Every library of trees knows named tuples, so none has to be told about a state.
    """
    if preconditioner is None or is_weights(preconditioner):
        return _plain_form(layout)
    # The class keeps the preconditioner alive, and so its id, for as long as a state needs it.
    return _preconditioned.setdefault(
        (layout, id(preconditioner)), _new_kind(layout, preconditioner)
    )()


_preconditioned: WeakValueDictionary[tuple[Layout, int], type] = WeakValueDictionary()


@cache
def _plain_form(layout: Layout) -> Any:
    return _new_kind(layout, None)()


def _new_kind(layout: Layout, preconditioner: Any) -> type:
    held = {"layout": layout, "preconditioner": preconditioner}
    return type("Form", (namedtuple("Form", []),), held | {"__slots__": ()})


def state_of(run: RunState, form: Any) -> State:
    return State(run.status != int(Status.RUNNING), run, form)


def result_of(outcome: Outcome, layout: Layout) -> Result:
    (x, f, g, g_norm), status, nit, nfev = outcome
    x = layout.tree(layout.parts(x, detach=False))  # it may carry derivatives
    return Result(x, f, layout.user_form(g), g_norm, status, is_a_success(status), nit, nfev)


def require_state(function: str, state: Any) -> None:
    if not isinstance(state, State):
        raise TypeError(
            f"parallel.{function} takes a state from parallel.init or parallel.tell, "
            f"got {describe(state)}"
        )
