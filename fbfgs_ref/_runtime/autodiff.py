"""Gradients from the array library's own automatic differentiation."""

from collections.abc import Callable
from typing import Any

from array_api_compat import is_jax_array, is_torch_array

from .array_types import Array
from .inputs import checked_value, describe


def with_gradient(fun: Callable[..., Any], x: Array) -> Callable[..., Any]:
    """`fun`, made to return (f, ∇f) for arrays like x."""
    if is_torch_array(x):
        return _torch(fun)
    if is_jax_array(x):
        return _jax(fun)
    raise ValueError(
        f"no gradient: only torch and JAX arrays have autodiff, and x0 is {describe(x)}. "
        "Pass jac=True if fun returns (f, gradient), or jac=a function that returns the gradient"
    )


def _torch(fun: Callable[..., Any]) -> Callable[..., Any]:
    import torch

    def value_and_gradient(x: torch.Tensor, *args: Any) -> tuple[Any, torch.Tensor]:
        x = x.detach().requires_grad_()
        with torch.enable_grad():
            f = fun(x, *args)
        checked_value(f)
        return f, torch_gradient(f, x)

    return value_and_gradient


def torch_gradient(f: Any, x: Any) -> Any:
    """The gradient of f with respect to the tensor x, or of its sum if f holds several values."""
    import torch

    g = None
    if getattr(f, "requires_grad", False):
        (g,) = torch.autograd.grad(f, x, torch.ones_like(f), allow_unused=True)
    elif not torch.as_tensor(f, device=x.device).isfinite().any():
        g = torch.full_like(x, torch.nan)  # f is a constant ∞ or NaN: x is outside its domain
    if g is None:
        raise ValueError(
            "autograd cannot trace f back to x: compute f from x with torch operations, "
            "without .item(), .detach() or NumPy, or else pass jac"
        )
    return g.to_dense()


def _jax(fun: Callable[..., Any]) -> Callable[..., Any]:
    import jax

    def scalar(x: Array, *args: Any) -> float | Array:
        return checked_value(fun(x, *args))

    # Not jitted here, because fun may branch on values or have side effects.
    return jax.value_and_grad(scalar)
