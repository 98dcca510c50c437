"""An optimizer's closure, as a function from the vector of parameters to (loss, gradient)."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, distributed

from ..._libraries.torch import LIBRARY
from ._parameters import FlatParameters


class Closure:
    def __init__(
        self,
        closure: Callable[[], Any],
        flat: FlatParameters,
        counts: dict[str, int],
        average_loss: Any,
        gradients_left: list[Tensor | None],
    ) -> None:
        """`gradients_left` are those that the optimizer's last step left on the parameters."""
        self.closure, self.flat = closure, flat
        self.counts, self.average_loss = counts, average_loss
        self.first_loss: Any = None
        self.dropped_a_gradient = False
        ours = set(map(id, gradients_left))
        # Find a parameter whose gradient came from elsewhere, such as from an earlier batch.
        self._foreign = next(
            (p for p in flat.params if p.grad is not None and id(p.grad) not in ours), None
        )

    def __call__(self, x: Tensor) -> tuple[Any, Tensor]:
        self.flat.write(x)
        foreign, self._foreign = self._foreign, None
        earlier = foreign.grad if foreign is not None else None
        self.flat.clear_gradients()  # a parameter that this call does not use must have no gradient
        if foreign is not None and earlier is not None and _is_not_zero(earlier):
            # Leave a zero tensor as a marker. If it is still there after the call, the closure did
            # not reset the gradients, and so it was meant to add to the earlier one.
            foreign.grad = earlier = torch.zeros_like(earlier)
        self.counts["func_evals"] += 1
        with torch.enable_grad():
            loss = self.closure()
        if loss is None:
            raise TypeError("the closure must return the loss, got None")
        if self.first_loss is None:
            self.first_loss = loss
            self.dropped_a_gradient = foreign is not None and foreign.grad is earlier
        if self.flat.places:
            return LIBRARY.agreed_value(loss, x), self.flat.gradient()
        return self._averaged(loss, x) if self.average_loss else loss, self.flat.gradient()

    def _averaged(self, loss: Any, x: Tensor) -> Any:
        if not (distributed.is_available() and distributed.is_initialized()):
            return loss  # there is only one process
        group = None if self.average_loss is True else self.average_loss
        total = torch.as_tensor(loss, dtype=x.dtype, device=x.device).detach().clone()
        distributed.all_reduce(total, group=group)
        return total / distributed.get_world_size(group)


def _is_not_zero(gradient: Tensor) -> bool:
    # Only this rank's part is read, as the other ranks may have no such gradient.
    return bool(getattr(gradient, "to_local", lambda: gradient)().any())
