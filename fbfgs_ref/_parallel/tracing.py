"""What JAX needs: loops and branches that it can trace, compiling, and refusing derivatives."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from .._runtime.array_types import Array, Mask
from .._runtime.inputs import is_traced

T = TypeVar("T")

SHORT = 32  # XLA sums up to this many terms in one loop, which it can merge with its neighbours
MOST_STACKED = 8  # XLA computes a stack of up to this many numbers in one kernel


def while_loop(holds: Callable[[T], Mask], step: Callable[[T], T], tree: T) -> T:
    """`lax.while_loop`, with the scalars of the tree packed into a few arrays.

    XLA runs a kernel for each array that a loop carries, which is most of a small problem's time.
    """
    jax = sys.modules["jax"]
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

    def packed(tree: T) -> list[Array]:
        parts = ([jax.tree.leaves(tree)[i] for i in group] for group in groups)
        return [jax.numpy.stack(part) if len(part) > 1 else part[0] for part in parts]

    def unpacked(arrays: list[Any]) -> T:
        found: dict[int, Array] = {}
        for group, array in zip(groups, arrays, strict=True):
            found.update(zip(group, array if len(group) > 1 else [array], strict=True))
        whole: T = outline.unflatten(found[i] for i in range(len(leaves)))
        return whole

    end = jax.lax.while_loop(
        lambda now: holds(unpacked(now)), lambda now: packed(step(unpacked(now))), packed(tree)
    )
    return unpacked(end)


def once_if(condition: Mask, step: Callable[[T], T], tree: T) -> T:
    """`step(tree)` if the condition holds, and otherwise the tree.

    It is a loop that runs once or not at all, because `lax.cond` would copy the vectors.
    """
    start = condition, tree
    never: Mask = sys.modules["jax"].numpy.zeros_like(condition)
    return while_loop(lambda now: now[0], lambda now: (never, step(now[1])), start)[1]


@cache
def jitted(function: Callable[..., Any], static: tuple[int, ...]) -> Callable[..., Any]:
    compiled: Callable[..., Any] = sys.modules["jax"].jit(function, static_argnums=static)
    return compiled


def forbid_derivatives(tree: T) -> T:
    """The same arrays, through which it is an error to take a derivative."""
    if any(map(is_traced, sys.modules["jax"].tree.leaves(tree))):
        tree = _identity_with_no_derivative()(tree)
    return tree


@cache
def _identity_with_no_derivative() -> Any:
    """The identity as a `jax.custom_jvp`, whose rule for the derivative raises an error."""
    same = sys.modules["jax"].custom_jvp(lambda tree: tree)

    def refuse(*_: Any) -> None:
        raise TypeError(
            "cannot differentiate through the solve: its branches and searches have no useful "
            "derivative. Pass x0, the bounds and fun's data through jax.lax.stop_gradient, or "
            "differentiate the condition ∇f(x) = 0 at the result"
        )

    same.defjvp(refuse)
    return same
