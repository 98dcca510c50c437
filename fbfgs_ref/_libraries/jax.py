"""JAX: tracing, sharding, its modes for debugging, and the forms that XLA compiles best."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from .array_types import Array, Mask
from .standard import (
    ENTRIES_ON_AN_ACCELERATOR,
    LEAST_WIDTH,
    NO_CONTEXT,
    SHORT,
    Context,
    Linear,
    Standard,
    switching,
)

T = TypeVar("T")

MOST_STACKED = 8  # XLA computes a stack of up to this many numbers in one kernel
# The standard broadcasts and promotes, and the solver computes with NaN where a mask will hide it.
_STANDARD_MODES: dict[Any, Any] = {jax.debug_nans: False, jax.debug_infs: False}
_STANDARD_MODES |= {jax.numpy_rank_promotion: "allow", jax.numpy_dtype_promotion: "standard"}
_PLAIN_INDEX = {"mode": "promise_in_bounds", "unique_indices": True}
_Tracer = jax.core.Tracer


class Jax(Standard):
    has_autodiff = traces_loops = True

    def computing_on(self, x: Any) -> Context:
        users = {mode: mode.value for mode, usual in _STANDARD_MODES.items() if mode.value != usual}
        ours = {mode: _STANDARD_MODES[mode] for mode in users}
        # An array from `for_products` is on another mesh than the one that the user has set.
        is_set = hasattr(jax, "set_mesh") and jax.sharding.get_abstract_mesh().explicit_axes
        if is_set and _has_axes(x, "auto"):
            users[jax.set_mesh], ours[jax.set_mesh] = jax.sharding.get_mesh(), x.sharding.mesh
        return switching(partial(_modes, ours), partial(_modes, users)) if users else NO_CONTEXT

    def device_for(self, x: Array) -> object:
        return None  # JAX picks its own, and a sharding would not fit another shape

    def device_named(self, name: str) -> object:
        # Naming a device commits an array to it, so the default device is left unnamed.
        return None if name == str(jax.devices()[0]) else super().device_named(name)

    def same_device(self, a: Any, b: Any) -> bool:
        return self.is_traced(a) or self.is_traced(b) or a.devices() == b.devices()

    def is_on_the_host(self, x: Any) -> bool:
        is_here = not self.is_traced(x) and x.is_fully_addressable
        return is_here and all(device.platform == "cpu" for device in x.devices())

    def is_traced(self, x: Any) -> bool:
        return isinstance(x, _Tracer)

    def tracing_error(self) -> TypeError:
        return TypeError(
            "the serial form cannot run under jax.jit, vmap or grad, as it branches on values. Use "
            "fbfgs_ref.parallel.minimize with JAX arrays as x0, which compiles and batches, or "
            "compile fun alone"
        )

    def to_numpy(self, x: Any) -> np.ndarray:
        return np.array(x)

    def placed(self, values: Any, where: Any, dtype: Any = None) -> Any:
        array = jnp.asarray(values, dtype)
        return array if where is None else jax.device_put(array, where)

    def on_the_host(self, function: Callable[[np.ndarray], np.ndarray], x: Any) -> Any:
        if not self.is_traced(x):
            return jnp.asarray(function(np.array(x)))
        like = jax.ShapeDtypeStruct(x.shape, x.dtype)
        return jax.pure_callback(lambda w: function(np.array(w)), like, x, vmap_method="sequential")

    def for_products(self, x: Any, place: object = None) -> Any:
        """JAX refuses `@` along an axis that is sharded explicitly, but not automatically."""
        if not _has_axes(x, "explicit"):
            return x
        mesh = jax.sharding.Mesh(x.sharding.mesh.devices, x.sharding.mesh.axis_names)
        return jax.device_put(x, jax.NamedSharding(mesh, x.sharding.spec))

    def users_devices(self, arrays: list[Any]) -> tuple[object, ...]:
        if not (meshes := [x.sharding.mesh for x in arrays if _has_axes(x, "explicit")]):
            return ()
        whole = jax.NamedSharding(meshes[0], jax.sharding.PartitionSpec())
        return tuple(x.sharding if _has_axes(x, "explicit") else whole for x in arrays)

    def agreed_value(self, f: Any, x: Array) -> Any:
        return f if isinstance(f, float) else self.for_products(f)

    def with_gradient(self, value: Callable[[Any], Any], x: list[Any]) -> tuple[Any, list[Any]]:
        f, pull_back = jax.vjp(value, x)  # not jitted, as fun may branch or have side effects
        return f, pull_back(jnp.ones_like(f))[0]

    def forbid_derivatives(self, tree: T) -> T:
        return _no_derivative(tree) if any(map(self.is_traced, jax.tree.leaves(tree))) else tree

    def constant(self, x: Any) -> Any:
        return jax.lax.stop_gradient(x)

    def without_derivatives(self, work: Callable[[], T]) -> T:
        closed, closure = _with_its_closure(work)
        return closed(jax.lax.stop_gradient(closure))

    def differentiable_gradient(self, value: Callable[[Array], Any], x: Array) -> Any:
        return jax.grad(lambda x: jnp.sum(value(x)))(x)

    def root(self, conditions: Linear, x: Array, solve: Callable[[Linear, Array], Array]) -> Any:
        tangent_solve = partial(jax.lax.custom_linear_solve, solve=solve, symmetric=True)
        return jax.lax.custom_root(conditions, x, lambda _, found: found, tangent_solve)

    def at_a_stationary_point(self, value: Callable[[Array], Array], x: Array) -> Any:
        # The rule still depends on x, so the derivatives of higher order are right too.
        closed, closure = _with_its_closure(value, x)
        stationary = jax.custom_jvp(closed)

        def rule(points: tuple[Any, Any], moves: tuple[Any, Any]) -> tuple[Any, Any]:
            move = jax.jvp(lambda closure: closed(closure, points[1]), points[:1], moves[:1])[1]
            return stationary(*points), move

        stationary.defjvp(rule)
        return stationary(closure, x)

    def opened(self, tree: Any) -> tuple[Any, list[Any]] | None:
        children, kind = jax.tree.flatten(tree, is_leaf=lambda one: one is not tree)
        return None if len(children) == 1 and children[0] is tree else (kind, children)

    def compiled(
        self, function: Callable[..., T], static: tuple[int, ...] = ()
    ) -> Callable[..., T]:
        return _jitted(function, static)  # JAX is far too slow one operation at a time

    def prefers_a_sum(self, M: Array) -> bool:
        # On a mesh with explicit axes, JAX refuses `@` along a sharded axis, but it accepts a sum.
        return any(jax.typeof(M).sharding.spec) or (M.ndim <= 2 and max(M.shape) <= SHORT)

    def product(self, A: Any, B: Any) -> Any:
        return jnp.matmul(A, B, precision="highest")  # a GPU's default keeps 10 bits of a float32

    def with_row(self, block: Any, slot: Any, row: Any, overwrite: bool) -> Any:
        if jax.__version_info__ < (0, 7) and any(jax.typeof(block).sharding.spec):
            return super().with_row(
                block, slot, row, overwrite
            )  # it cannot scatter on such an axis
        write = partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)
        return (jax.vmap(write) if slot.ndim else write)(block, row, slot)

    def either(self, mask: Any, compute: Callable[[], T], otherwise: T, n: int) -> T:
        if n * mask.size <= SHORT:  # for a few entries, a branch costs more than the work
            return compute()
        compute = jax.jit(compute)
        return _by_platform(lambda: jax.lax.cond(mask.any(), compute, lambda: otherwise), compute)

    def if_any(self, mask: Any, work: Callable[[T], T], tree: T, n: int) -> T:
        if n <= SHORT or mask.ndim:
            return work(tree)
        return self.once_if(mask, lambda tree, _: work(tree), tree)

    def once_if(self, holds: Any, work: Callable[[T, Any], T], tree: T) -> T:
        work = jax.jit(work)

        def skipping() -> T:
            # This is a loop that runs once or not at all, as `lax.cond` would copy the vectors.
            once = lambda now: (jnp.zeros_like(holds), work(now[1], jnp.ones_like(holds)))  # noqa: E731
            return self.traced_loop(lambda now: now[0], once, (holds, tree))[1]

        # If the user's function has effects, a needless call of it would show.
        has_effects = work.trace(tree, holds).jaxpr.effects  # type: ignore[attr-defined]
        return skipping() if has_effects else _by_platform(skipping, lambda: work(tree, holds))

    def repeat(self, times: int, step: Callable[[Any, T], T], value: T) -> T:
        return jax.lax.fori_loop(0, times, step, value)  # so that the program stays short

    def computed_once(self, mask: Mask) -> Any:
        return jax.lax.optimization_barrier(mask)

    def traced_loop(self, holds: Callable[[T], Mask], step: Callable[[T], T], tree: T) -> T:
        """`lax.while_loop`, with the scalars of the tree packed into a few arrays.

        XLA runs a kernel for each array that a loop carries, and those dominate a small problem.
        """
        leaves, outline = jax.tree.flatten(tree)
        # Scalars of one dtype share a group. Any other array is in a group of its own.
        by_dtype: dict[object, list[int]] = {}
        for i, leaf in enumerate(leaves):
            by_dtype.setdefault(leaf.dtype if leaf.ndim == 0 else i, []).append(i)
        groups = [
            places[start : start + MOST_STACKED]
            for places in by_dtype.values()
            for start in range(0, len(places), MOST_STACKED)
        ]

        def packed(tree: T) -> list[Any]:
            parts = ([jax.tree.leaves(tree)[i] for i in group] for group in groups)
            return [jnp.stack(part) if len(part) > 1 else part[0] for part in parts]

        def unpacked(arrays: list[Any]) -> T:
            found: dict[int, Array] = {}
            for group, array in zip(groups, arrays, strict=True):
                found.update(zip(group, array if len(group) > 1 else [array], strict=True))
            return jax.tree.unflatten(outline, [found[i] for i in range(len(leaves))])

        end = jax.lax.while_loop(
            lambda now: holds(unpacked(now)), lambda now: packed(step(unpacked(now))), packed(tree)
        )
        return unpacked(end)

    def ready_for(self, tree: T, answer: Callable[[], Any]) -> T:
        """Inside `shard_map`, an array's type says over which axes of the mesh it varies."""
        if not getattr(jax.sharding.get_abstract_mesh(), "manual_axes", ()):
            return tree
        axes: set[object] = set()
        jax.eval_shape(lambda: axes.update(*map(_varies_over, jax.tree.leaves((tree, answer())))))
        vary = getattr(jax.lax, "pvary", None) or partial(jax.lax.pcast, to="varying")
        return jax.tree.map(lambda one: vary(one, tuple(axes - _varies_over(one))), tree)

    entries_on_a_cpu = 2560  # a compiled operation costs little to start, so the cache decides

    def usual_width(self, x: Array, *data: Array) -> int:
        is_on_a_cpu = jax.default_backend() == "cpu" or self.is_on_the_host(x)
        entries = self.entries_on_a_cpu if is_on_a_cpu else ENTRIES_ON_AN_ACCELERATOR
        return max(LEAST_WIDTH, entries // x.shape[1]) * self.device_count(x, *data)

    def taken(self, array: Any, index: Any) -> Any:
        kind = jax.typeof(array).sharding
        if not any(kind.spec):
            return array[index]
        # On a mesh with explicit axes, rows stay sharded if they divide among the devices.
        is_even = len(index) % self.device_count(array) == 0
        spec = kind.spec if is_even else jax.sharding.PartitionSpec(None, *kind.spec[1:])
        return array.at[index].get(out_sharding=jax.NamedSharding(kind.mesh, spec))

    def device_count(self, *arrays: Array) -> int:
        meshes = (jax.typeof(array).sharding.mesh for array in arrays)
        sizes = (
            [size for axis, size in one.shape.items() if axis not in one.manual_axes]
            for one in meshes
        )
        return max(map(math.prod, sizes))

    def rows_at(self, array: Array, place: Array) -> Any:
        return jax.vmap(lambda queue, places: queue.at[places].get(**_PLAIN_INDEX))(array, place)

    def with_rows(self, array: Array, place: Array, rows: Array) -> Any:
        def write(queue: Any, places: Any, new: Any) -> Any:
            return queue.at[places].set(new, **_PLAIN_INDEX)

        return jax.vmap(write)(array, place, rows)


def _by_platform(with_a_branch: Callable[[], T], without: Callable[[], T]) -> T:
    """A branch saves work on a CPU. On an accelerator, the host would have to read its flag.

    Both are traced, so their shared work should be under `jax.jit`, which traces it only once.
    """
    return jax.lax.platform_dependent(cpu=with_a_branch, default=without)


def _with_its_closure(function: Callable[..., T], *example: Any) -> tuple[Callable[..., T], Any]:
    """The function with a new first argument, and its value: the arrays that were closed over."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*example)
    program, outline = traced.jaxpr, jax.tree.structure(shapes)

    def closed(closure: Any, *arguments: Any) -> T:
        return jax.tree.unflatten(outline, jaxpr_as_fun(ClosedJaxpr(program, closure))(*arguments))

    return closed, list(map(jnp.asarray, traced.consts))


def _varies_over(x: Any) -> set[object]:
    kind = jax.typeof(x)
    return set(kind.vma if hasattr(kind, "vma") else kind.manual_axis_type.varying)


def _has_axes(x: Any, kind: str) -> bool:
    return not isinstance(x, _Tracer) and any(getattr(jax.typeof(x).sharding.mesh, f"{kind}_axes"))


@contextmanager
def _modes(values: dict[Any, Any]) -> Iterator[None]:
    with ExitStack() as stack:
        for mode, value in values.items():
            stack.enter_context(mode(value))
        yield


@cache
def _jitted(function: Callable[..., Any], static: tuple[int, ...]) -> Any:
    return jax.jit(function, static_argnums=static)


def _refuse_a_derivative(*_: Any) -> Any:
    raise TypeError(
        "cannot differentiate through the solve: its branches and searches have no useful "
        "derivative. For the derivatives of the solution, call parallel.minimize with "
        "differentiable=True. To treat it as a constant, pass x0, the bounds and fun's data "
        "through jax.lax.stop_gradient"
    )


_no_derivative: Any = jax.custom_jvp(lambda tree: tree)
_no_derivative.defjvp(_refuse_a_derivative)

LIBRARY = Jax("jax", jnp)
