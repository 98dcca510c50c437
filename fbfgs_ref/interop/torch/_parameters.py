"""Conversion between a model's parameter tensors and the solver's single n-vector."""

import torch
from torch import Tensor


class FlatParameters:
    """The trainable parameters as one real vector."""

    def __init__(self, params: list[Tensor]) -> None:
        self.indices = [i for i, param in enumerate(params) if param.requires_grad]
        self.params, self._all = [params[i] for i in self.indices], params
        if not self.params:
            raise ValueError("FastBFGS has nothing to optimise: no parameter requires a gradient")
        if any(hasattr(param, "placements") for param in self.params):
            raise TypeError("FastBFGS does not take DTensor parameters: their sums are partial")
        if len(devices := {str(param.device) for param in self.params}) > 1:
            raise ValueError(f"the parameters must share one device, got {sorted(devices)}")
        self.dtypes = {param.dtype.to_real() for param in self.params}
        if not self.dtypes <= {torch.float32, torch.float64}:
            raise ValueError(
                f"the parameters must have single or double precision, got {self.dtypes}"
            )

    def read(self) -> Tensor:
        return torch.cat([_real(param).reshape(-1) for param in self.params])

    def write(self, x: Tensor) -> None:
        targets = [_real(param) for param in self.params]
        for target, part in zip(targets, torch.split(x, [t.numel() for t in targets]), strict=True):
            target.copy_(part.view_as(target))

    def clear_gradients(self) -> None:
        for param in self._all:
            param.grad = None

    def gradient(self) -> Tensor:
        if all(param.grad is None for param in self.params):
            raise ValueError("the closure left no gradient: it must call loss.backward()")
        parts = [torch.zeros_like(p) if p.grad is None else p.grad.to_dense() for p in self.params]
        g = torch.cat([_real(part.resolve_conj()).reshape(-1) for part in parts])
        # The solver infers the precision from g's dtype, so g must have the coarsest one in use.
        return g.float() if torch.float32 in self.dtypes else g


def _real(tensor: Tensor) -> Tensor:
    return torch.view_as_real(tensor) if tensor.is_complex() else tensor
