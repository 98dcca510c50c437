"""Conversion between a model's parameter tensors and the solver's single n-vector."""

from typing import Any

import torch
from torch import Tensor

from ..._libraries.torch import LIBRARY


class FlatParameters:
    """The trainable parameters as one real vector. Of a DTensor, it has this rank's entries."""

    def __init__(self, params: list[Tensor]) -> None:
        self.indices = [i for i, param in enumerate(params) if param.requires_grad]
        self.params, self._all = [params[i] for i in self.indices], params
        if not self.params:
            raise ValueError("FastBFGS has nothing to optimise: no parameter requires a gradient")
        if len(devices := {str(param.device) for param in self.params}) > 1:
            raise ValueError(f"the parameters must share one device, got {sorted(devices)}")
        self.dtypes = {param.dtype.to_real() for param in self.params}
        if not self.dtypes <= {torch.float32, torch.float64}:
            raise ValueError(
                f"the parameters must have single or double precision, got {self.dtypes}"
            )
        self.places: tuple[Any, ...] = LIBRARY.users_devices(self.params)
        if self.places and any(param.is_complex() for param in self.params):
            raise ValueError("FastBFGS cannot take complex parameters together with DTensors")

    def read(self) -> Tensor:
        return self.flat(self.params)

    def flat(self, tensors: list[Tensor]) -> Tensor:
        """The vector of tensors that are like the parameters."""
        return torch.cat([part.reshape(-1) for part in self._local(tensors)])

    def write(self, x: Tensor) -> None:
        targets = self._local(self.params)
        for target, part in zip(targets, torch.split(x, [t.numel() for t in targets]), strict=True):
            target.copy_(part.view_as(target))

    def spread(self, w: Tensor) -> list[Tensor]:
        """The inverse of `flat`, for parameters among which is a DTensor."""
        like = self._local(self.params)
        parts = zip(self.places, torch.split(w, [one.numel() for one in like]), like, strict=True)
        return [place.users(part.view_as(one)) for place, part, one in parts]

    def clear_gradients(self) -> None:
        for param in self._all:
            param.grad = None

    def gradient(self) -> Tensor:
        if all(param.grad is None for param in self.params):
            raise ValueError("the closure left no gradient: it must call loss.backward()")
        parts = [torch.zeros_like(p) if p.grad is None else p.grad.to_dense() for p in self.params]
        g = self.flat([part.resolve_conj() for part in parts])
        # The solver infers the precision from g's dtype, so g must have the coarsest one in use.
        return g.float() if torch.float32 in self.dtypes else g

    def _local(self, tensors: list[Tensor]) -> list[Tensor]:
        if self.places:
            return list(map(LIBRARY.for_products, tensors, self.places))
        return [torch.view_as_real(one) if one.is_complex() else one for one in tensors]
