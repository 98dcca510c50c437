"""What the solver needs of an array library, done with the array API standard alone."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from .array_types import Array, Mask, Namespace

T = TypeVar("T")
Linear = Callable[[Array], Array]
Context = AbstractContextManager[object]

NO_CONTEXT = nullcontext()
SHORT = 32  # a compiler sums up to this many terms in one loop, and merges it with its neighbours
# With this many entries, an operation takes an accelerator longer than it takes to launch.
ENTRIES_ON_AN_ACCELERATOR = 2**21
LEAST_WIDTH = 16


class StoppedElsewhere(Exception):
    """The callback has stopped the run in another of the processes that share x."""


class Standard:
    def __init__(self, name: str, xp: Any) -> None:
        self.name = name
        self.xp: Namespace = xp

    # Where an array is

    def computing_on(self, x: Array) -> Context:
        """A context in which arithmetic runs on x's device, in x's precision, by the standard."""
        return NO_CONTEXT

    def quiet(self) -> Context:
        """A context without NumPy's warnings of overflow, as many libraries compute with NumPy."""
        return np.errstate(all="ignore")

    def device_for(self, x: Array) -> object:
        """The `device` for a new array of any shape that will be used with x."""
        return x.device

    def device_named(self, name: str) -> object:
        """The device that prints as `name`, or else None, which stands for the default one."""
        devices = self.xp.__array_namespace_info__().devices()
        return next((one for one in devices if str(one) == name), None)

    def same_device(self, a: Array, b: Array) -> bool:
        return a.device == b.device

    def is_on_the_host(self, x: Array) -> bool:
        """Whether reading x makes no device wait."""
        return False

    def is_traced(self, x: Array | Mask) -> bool:
        """Whether x has no values to read, as a transformation such as `vmap` stands in for it."""
        return False

    def tracing_error(self) -> TypeError:
        return TypeError("the solver must read values, and cannot under this transformation")

    def keeps_subnormals(self, x: Array) -> bool:
        return False

    def widest_float(self, x: Array) -> object:
        """float64, unless x's device lacks it."""
        info = self.xp.__array_namespace_info__()
        floats = info.dtypes(device=self.device_for(x), kind="real floating")
        return floats.get("float64", self.xp.float32)

    # Making, copying and moving arrays

    def zeros_from(self, x: Array) -> Array:
        """Zeros that are computed from x, so that they have its sharding even under a compiler."""
        return self.xp.abs(0.0 * self.xp.where(self.xp.isfinite(x), x, 0.0))

    def copy(self, x: Array) -> Array:
        return self.xp.astype(x, x.dtype, copy=True)

    def detached(self, x: Array) -> Array:
        """The same values, in an array that shares no record of automatic differentiation."""
        return x

    def taken_in(self, x: Array) -> Array:
        """A user's array, detached and in C's order, as the order of a sum follows the memory's."""
        return x

    def to_numpy(self, x: Any) -> np.ndarray:
        return np.array(np.from_dlpack(x, device="cpu"))

    def to_list(self, x: Any) -> list[Any]:
        # The standard transfers by DLPack, but sharded arrays and older CuPy offer only `tolist`.
        return list(x.tolist() if hasattr(x, "tolist") else self.to_numpy(x).tolist())

    def placed(self, values: Any, where: object, dtype: object = None) -> Array:
        """NumPy's values, or this library's, on the device `where`."""
        return self.xp.asarray(values, dtype=dtype, device=where)

    def on_the_host(self, function: Callable[[np.ndarray], np.ndarray], x: Array) -> Array:
        """function(x), for a function that takes and gives NumPy arrays like x."""
        return self.placed(function(self.to_numpy(x)), self.device_for(x))

    def uploaded(self, values: Any, like: Array) -> Array:
        """A few numbers from the host, in the dtype and on the device of `like`."""
        return self.placed(np.from_dlpack(values).tolist(), like.device, like.dtype)

    def for_products(self, x: Array, place: object = None) -> Array:
        """x in the form that the solver computes with. `place` is one of `users_devices`."""
        return x

    def users_devices(self, arrays: list[Any]) -> tuple[object, ...]:
        """If `for_products` moves any of the arrays, where each must be for the user's function."""
        return ()

    # A flat x of which each process holds only its own entries

    def is_spread(self, array: Array) -> bool:
        """Whether the solver would hold only this process's part of a user's array."""
        return False

    def length(self, x: Array) -> int:
        """n, the number of entries in all the processes."""
        return x.shape[-1]

    def agreed_value(self, f: Any, x: Array) -> Any:
        """The user's f as the solver takes it, if x0 has `users_devices`."""
        return f

    def together(self, x: Array) -> Context:
        """A context in which an exception in one process raises an error in all of them."""
        return NO_CONTEXT

    def announce_a_stop(self, x: Array) -> None:
        """Make the other processes raise `StoppedElsewhere`."""

    # Derivatives and trees

    has_autodiff = False

    def with_gradient(self, value: Callable[[Any], Any], x: list[Any]) -> tuple[Any, list[Any]]:
        """value(x), and the gradient of its sum with respect to each array in x."""
        raise NotImplementedError

    def forbid_derivatives(self, tree: T) -> T:
        """The same arrays, through which no derivative can be taken in silence."""
        return tree

    def constant(self, x: Array) -> Array:
        """The same values, whose derivatives are 0."""
        return self.detached(x)

    def without_derivatives(self, work: Callable[[], T]) -> T:
        """`work()`, with all that it closes over as constants."""
        return work()

    def differentiable_gradient(self, value: Callable[[Array], Any], x: Array) -> Array:
        """The gradient of the sum of value(x), which can be differentiated in turn."""
        raise NotImplementedError

    def require_derivatives(self, gradient: list[Any]) -> None:
        """Raise an error if the user's own gradient is known not to be differentiable."""

    def root(self, conditions: Linear, x: Array, solve: Callable[[Linear, Array], Array]) -> Array:
        """x, with the derivatives that follow from conditions(x) = 0.

        The conditions have a symmetric Jacobian J. `solve(J, b)` gives J⁻¹b.
        """
        raise NotImplementedError

    def at_a_stationary_point(self, value: Callable[[Array], Array], x: Array) -> Array:
        """value(x), whose derivative through x is known to be 0."""
        return value(self.constant(x))

    def opened(self, tree: Any) -> tuple[Any, list[Any]] | None:
        """The definition and the children of a container that only this library knows."""
        return None

    # Speed in the serial engine

    def empty_rows(self, count: int, vector: Array) -> Array:
        # Stacking puts the array on the vector's device, which `empty(device=...)` may fail to do.
        return self.xp.stack([vector] * count)

    def pieces(self, w: Array) -> Sequence[slice]:
        """The pieces in which to pass over a long vector, or none if it is best taken whole."""
        return ()

    def add_scaled(self, fresh: Array, c: float, w: Array) -> Array:
        """fresh + c·w. This overwrites `fresh`."""
        fresh += c * w
        return fresh

    # Speed in the parallel engine, whose `__init__.py` explains the shapes

    def compiled(
        self, function: Callable[..., T], static: tuple[int, ...] = ()
    ) -> Callable[..., T]:
        """The function, compiled if need be. `static` locates the arguments that are no arrays."""
        return function

    def prefers_a_sum(self, M: Array) -> bool:
        """Whether to write a product out as a sum, which a compiler merges with its neighbours."""
        return False

    def product(self, A: Array, B: Array) -> Array:
        return A @ B

    def dot(self, u: Array, w: Array) -> Array:
        if u.ndim == 1 and not self.prefers_a_sum(u):
            return self.product(u, w)
        return self.xp.sum(u * w, axis=-1)

    def batch_last(self, M: Array) -> Array:
        """M with the batch's axis moved to the end, so that the inner loops are long and quick."""
        return self.xp.moveaxis(M, 0, -1) if M.ndim > 2 else M

    writes_by_index = False

    def with_row(self, block: Array, slot: Array, row: Array, overwrite: bool) -> Array:
        """The block (..., m, n), with each member's `row` (..., n) in its `slot` (...).

        With `overwrite`, the result may be the same array as `block`.
        """
        xp, where = self.xp, self.device_for(block)
        if not (overwrite and self.writes_by_index):
            slots = xp.arange(block.shape[-2], dtype=slot.dtype, device=where)
            return xp.where((slots == slot[..., None])[..., None], row[..., None, :], block)
        # A 0-d index would be read on the host, so a single problem is treated as a batch of one.
        blocks, slots = (block, slot) if slot.ndim else (block[None, ...], slot[None])
        blocks[xp.arange(slots.shape[0], device=where), slots] = row
        return block

    def is_known_empty(self, mask: Mask) -> bool:
        """Whether the mask selects no member, if it is free to find that out."""
        return False

    def either(self, mask: Mask, compute: Callable[[], T], otherwise: T, n: int) -> T:
        """`compute()`, which may be skipped for `otherwise` if the mask selects no member."""
        return otherwise if self.is_known_empty(mask) else compute()

    def if_any(self, mask: Mask, work: Callable[[T], T], tree: T, n: int) -> T:
        """`work(tree)`, which must leave the members outside the mask as they are."""
        return tree if self.is_known_empty(mask) else work(tree)

    def computed_once(self, mask: Mask) -> Mask:
        """The same mask, whose formula a compiler will not copy into each of its uses."""
        return mask

    def repeat(self, times: int, step: Callable[[Any, T], T], value: T) -> T:
        """value ← step(i, value) for each i."""
        for i in range(times):
            value = step(i, value)
        return value

    def loop(self, holds: Callable[[T], Mask], step: Callable[[T], T], tree: T) -> T:
        """tree ← step(tree) for as long as holds(tree). A library that can will trace it."""
        if self.traces_loops:
            return self.traced_loop(holds, step, tree)
        while holds(tree):
            tree = step(tree)
        return tree

    traces_loops = False

    def traced_loop(self, holds: Callable[[T], Mask], step: Callable[[T], T], tree: T) -> T:
        """tree ← step(tree) for as long as holds(tree), where `is_traced` is true of the tree."""
        raise self.tracing_error()

    def once_if(self, holds: Mask, work: Callable[[T, Mask], T], tree: T) -> T:
        """`work(tree, holds)` in such a loop. It must change nothing unless `holds` is true."""
        return work(tree, holds)

    def ready_for(self, tree: T, answer: Callable[[], Any]) -> T:
        """The tree, with the types that it will have once it depends on `answer()`."""
        return tree

    # Members that take turns. Only a library that `traces_loops` needs the last three.

    entries_on_a_cpu = 2**16  # a wider run would leave the cache, and a narrower one pay for calls

    def usual_width(self, x: Array, *data: Array) -> int:
        """How many members of the batch x (members, n) to have in flight."""
        entries = self.entries_on_a_cpu if self.is_on_the_host(x) else ENTRIES_ON_AN_ACCELERATOR
        return max(LEAST_WIDTH, entries // x.shape[1])

    def taken(self, array: Array, index: Array) -> Array:
        return self.xp.take(array, index, axis=0)

    def device_count(self, *arrays: Array) -> int:
        """Over how many devices the arrays may be sharded."""
        return 1

    def rows_at(self, array: Array, place: Array) -> Array:
        """`array[i, place[i, j]]`, for each i and j."""
        raise NotImplementedError

    def with_rows(self, array: Array, place: Array, rows: Array) -> Array:
        """The array that has these `rows_at(array, place)`."""
        raise NotImplementedError


# A user's mode, such as autocast, is off while the solver computes, and on in their function.
_resume_modes: ContextVar[Callable[[], Context] | None] = ContextVar("resume_modes", default=None)


@contextmanager
def switching(enter: Callable[[], Context], undo: Callable[[], Context] | None) -> Iterator[None]:
    token = _resume_modes.set(undo)
    try:
        with enter():
            yield
    finally:
        _resume_modes.reset(token)


def with_users_modes(function: Callable[..., T]) -> Callable[..., T]:
    """Wrap a user's function, so that `computing_on` and `quiet` have no effect on it."""

    def call(*arguments: Any) -> T:
        if (resume := _resume_modes.get()) is None:
            return function(*arguments)
        with switching(resume, None):
            return function(*arguments)

    settings: dict[str, Any] = dict(np.geterr())
    return np.errstate(**settings)(call)
