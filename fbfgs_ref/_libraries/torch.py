"""torch: autograd, autocast, `vmap` and the compiler. torch_shards.py has its DTensors."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import torch
from array_api_compat import torch as compat

from .standard import NO_CONTEXT, Context, Linear, Standard, switching


class Torch(Standard):
    writes_by_index = has_autodiff = True

    def computing_on(self, x: Any) -> Context:
        kind, together = x.device.type, self.together(x)
        if not (torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)):
            return together
        off, on = partial(_autocast, kind, False, together), partial(_autocast, kind, True)
        return switching(off, on)

    def quiet(self) -> Context:
        return NO_CONTEXT  # the compiler cannot trace NumPy's context

    def device_named(self, name: str) -> object:
        return name

    def is_on_the_host(self, x: Any) -> bool:
        return bool(x.is_cpu) and not self.is_traced(x)

    def is_traced(self, x: Any) -> bool:
        if not torch._C._are_functorch_transforms_active():
            return False
        functorch = torch._C._functorch
        while functorch.is_functorch_wrapped_tensor(x) and not functorch.is_batchedtensor(x):
            x = functorch.get_unwrapped(x)
        return bool(functorch.is_batchedtensor(x))

    def tracing_error(self) -> TypeError:
        return TypeError(
            "a solve cannot run under torch.vmap, nor take its gradient under another transform of "
            "torch.func. To solve many problems at once, use fbfgs_ref.parallel.minimize with "
            "batch=True, outside the transform"
        )

    def keeps_subnormals(self, x: Any) -> bool:
        return not x.is_mps and sys.float_info.min / 2 > 0  # `set_flush_denormal` changes this

    def copy(self, x: Any) -> Any:
        return x.clone()

    def detached(self, x: Any) -> Any:
        return x.detach()

    def taken_in(self, x: Any) -> Any:
        x = x.detach() if x.requires_grad else x
        return x if x.is_contiguous() else x.contiguous()

    def to_numpy(self, x: Any) -> np.ndarray:
        x = x.detach().full_tensor() if self.is_spread(x) else x
        x = x.float() if x.dtype == torch.bfloat16 else x  # NumPy has no such dtype
        return np.array(x.detach().cpu().numpy())

    def uploaded(self, values: Any, like: Any) -> Any:
        return torch.from_numpy(np.asarray(values)).to(like)

    def placed(self, values: Any, where: Any, dtype: object = None) -> Any:
        return (
            where.users(values) if hasattr(where, "users") else super().placed(values, where, dtype)
        )

    def for_products(self, x: Any, place: Any = None) -> Any:
        return x if place is None else place.local(x)

    def users_devices(self, arrays: list[Any]) -> tuple[object, ...]:
        if not any(map(self.is_spread, arrays)):
            return ()
        from .torch_shards import places_of

        return places_of(arrays)

    def is_spread(self, array: Any) -> bool:
        return hasattr(array, "placements")

    def length(self, x: Any) -> int:
        return getattr(x, "n", x.shape[-1])

    def agreed_value(self, f: Any, x: Any) -> Any:
        from .torch_shards import agreed_value

        return agreed_value(f, x)

    def together(self, x: Any) -> Context:
        return NO_CONTEXT if type(x) is torch.Tensor else getattr(x, "ranks", NO_CONTEXT)

    def announce_a_stop(self, x: Any) -> None:
        if ranks := getattr(x, "ranks", None):
            ranks.announce_a_stop()

    def with_gradient(self, value: Callable[[Any], Any], x: list[Any]) -> tuple[Any, list[Any]]:
        if torch._C._are_functorch_transforms_active():
            raise self.tracing_error()
        with torch.inference_mode(False), torch.enable_grad():
            x = [(one.clone() if one.is_inference() else one).requires_grad_() for one in x]
            f = value(x)
            found: list[Any] = [None]
            if getattr(f, "requires_grad", False):
                found = [*torch.autograd.grad(f, x, torch.ones_like(f), allow_unused=True)]
            elif not torch.as_tensor(f).isfinite().any():  # x is outside f's domain
                found = [torch.full_like(one, torch.nan) for one in x]
        if all(g is None for g in found):
            raise ValueError(
                "autograd cannot trace f back to x: compute f from x with torch operations, "
                "without .item(), .detach(), NumPy, no_grad or inference_mode, or else pass jac"
            )
        pairs = zip(x, found, strict=True)
        return f, [torch.zeros_like(one) if g is None else g.to_dense() for one, g in pairs]

    def differentiable_gradient(self, value: Callable[[Any], Any], x: Any) -> Any:
        return torch.autograd.grad(value(x).sum(), x, create_graph=True)[0]

    def require_derivatives(self, gradient: list[Any]) -> None:
        if not any(part.requires_grad for part in gradient):
            raise ValueError(
                "differentiable=True needs a gradient that autograd can trace back to x. Compute "
                "it with torch operations or with create_graph=True, or else leave jac out"
            )

    def root(self, conditions: Linear, x: Any, solve: Callable[[Linear, Any], Any]) -> Any:
        if not torch.is_grad_enabled():
            return x
        values = conditions(z := x.detach().requires_grad_())
        if not _depends_on_more_than(values, z):
            return x.detach()
        return _Root.apply(values, [z], solve)  # type: ignore[no-untyped-call]

    def add_scaled(self, fresh: Any, c: float, w: Any) -> Any:
        return fresh.add_(w, alpha=c)

    def dot(self, u: Any, w: Any) -> Any:
        return super().dot(u, w) if u.ndim == 1 else (u * w).sum(-1)

    def prefers_a_sum(self, M: Any) -> bool:
        return bool(torch.compiler.is_compiling())


def _depends_on_more_than(result: Any, leaf: Any) -> bool:
    waiting, seen = [result.grad_fn], {None}
    while waiting:
        if (node := waiting.pop()) not in seen:
            if getattr(node, "variable", leaf) is not leaf:
                return True
            seen.add(node)
            waiting += [earlier for earlier, _ in node.next_functions]
    return False


class _Root(torch.autograd.Function):
    """The root z of some conditions, as a function of their values at z. Its derivative is −J⁻¹."""

    @staticmethod
    def forward(context: Any, values: Any, root: list[Any], solve: Any) -> Any:
        context.values, (context.z,), context.solve = values, root, solve
        return context.z.detach().clone()

    @staticmethod
    def backward(context: Any, b: Any) -> tuple[Any, None, None]:  # type: ignore[override]
        if torch.is_grad_enabled():
            raise RuntimeError("on torch, a solution has only first derivatives: no create_graph")

        def jacobian(w: Any) -> Any:
            return torch.autograd.grad(context.values, context.z, w, retain_graph=True)[0]

        return -context.solve(jacobian, b), None, None


@contextmanager
def _autocast(device_type: str, on: bool, inner: Context = NO_CONTEXT) -> Iterator[None]:
    torch.set_autocast_enabled(device_type, on)
    torch.clear_autocast_cache()  # otherwise a model would reuse its casts of older weights
    try:
        with inner:
            yield
    finally:
        torch.clear_autocast_cache()
        torch.set_autocast_enabled(device_type, not on)


# The standard's wrappers of these cost more than a short tensor's work. All that they add is the
# promotion of mixed dtypes, which the solver never asks for.
_xp = ModuleType(compat.__name__)
vars(_xp).update(vars(compat), where=torch.where, maximum=torch.maximum, concat=torch.cat)

LIBRARY = Torch("torch", _xp)
