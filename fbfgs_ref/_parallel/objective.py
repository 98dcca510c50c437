"""The user's function, as a map from a flat x (..., n) to f (...) and the gradient (..., n)."""

import sys
from collections.abc import Callable
from typing import Any

from .._runtime.array_types import Array
from .._runtime.arrays import library_of
from .._runtime.autodiff import torch_gradient
from .._runtime.inputs import checked_pair, describe, require_function
from .inputs import checked_answer, checked_values
from .layout import arrays_of, unflatten

Objective = Callable[[Array], tuple[Array, Array]]


def objective_for(
    fun: Callable[..., Any], jac: Callable[..., Any] | bool | None, args: tuple[Any, ...], like: Any
) -> Objective:
    """`fun` and its gradient as one function of a flat x. `like` is an x in the user's form."""
    if not callable(fun):
        raise TypeError(f"fun must be a function, got {describe(fun)}")
    if not isinstance(args, tuple):
        args = (args,)

    def value(x: Array) -> Array:
        return checked_values(fun(unflatten(like, x), *args), x)

    def with_its_gradient(x: Array) -> tuple[Array, Array]:
        return checked_answer(like, x, *checked_pair(fun(unflatten(like, x), *args)))

    def with_jac(x: Array) -> tuple[Array, Array]:
        assert callable(jac)
        return checked_answer(like, x, value(x), jac(unflatten(like, x), *args))

    if jac is True:
        return with_its_gradient
    if jac:
        require_function("jac", jac)
        return with_jac
    first = arrays_of(like)[0]
    if differentiate := {"jax": _by_jax, "torch": _by_torch}.get(library_of(first)):
        return lambda x: checked_answer(x, x, *differentiate(value, x))
    raise ValueError(
        f"no gradient: only torch and JAX arrays have autodiff, and x0 holds {describe(first)}. "
        "Pass jac=True if fun returns (f, gradient), or jac=a function that returns the gradient"
    )


# The members are independent, so one backward pass through the sum of their values gives the
# gradient of each.


def _by_jax(value: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    jax = sys.modules["jax"]
    f, pull_back = jax.vjp(value, x)
    return f, pull_back(jax.numpy.ones_like(f))[0]


def _by_torch(value: Callable[[Any], Any], x: Any) -> tuple[Array, Array]:
    """x and its value are torch tensors, of which this uses more than the standard has."""
    torch, x = sys.modules["torch"], x.detach().requires_grad_()
    with torch.enable_grad():
        f = value(x)
    return f, torch_gradient(f, x)
