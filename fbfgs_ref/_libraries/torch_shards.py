"""torch's DTensors. The solver works on a `Shard`, which holds this rank's entries of a vector."""

import math
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, cast

import torch
from torch import Tensor, distributed
from torch.distributed.tensor import DTensor, Replicate

from .torch_ranks import Ranks, Total, ranks_of, with_values


class Shard(Tensor):
    """Arithmetic on it is local. An inner product, `any`, `all` and `max` cover all the ranks.

    Each way of spreading a vector has a subclass, so that results inherit it from their operands.
    """

    ranks: ClassVar[Ranks]
    n: ClassVar[int]  # the length of the whole vector
    # An entry that k ranks hold counts 1/k on each. This is one number if it is the same for all.
    share: ClassVar[Tensor | float]
    waits_for: Ranks | None = None
    divisor: Total | None = None

    @classmethod
    def __torch_function__(
        cls, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        name, padded = function.__name__.strip("_"), [*args, None, None]
        u, w = cast(tuple[Any, Any], padded[:2])
        # To scale a vector by a sum need not cost an all-reduce. The division can wait, and pass
        # through products, until the next inner product is sent.
        if name == "div" and function.__name__[-1] == "_" and _is_only_a_sum(w) and not u.waits_for:
            cls.ranks.divide_later(u, w)
            return u
        divisor = getattr(w, "divisor", None) if isinstance(w, Shard) else None
        with torch._C.DisableTorchFunctionSubclass():
            if function.__name__ == "mul_" and divisor is not None and not u.waits_for:
                cls.ranks.divide_later(function(u, w), divisor)
                return u
            if name == "matmul" and isinstance(w, Shard) and w.ndim == 1:
                if u.waits_for:
                    cls.ranks.add_up()
                return cls._inner_products(u, w)
        if name in ("any", "all", "amax", "max"):
            return cls._of_all_entries(name, with_values(Tensor.detach, [u], {}))
        result = with_values(function, args, kwargs or {})
        return result.as_subclass(cls) if type(result) is Tensor and name != "get" else result

    @classmethod
    def _inner_products(cls, rows: Tensor, w: "Shard") -> Tensor:
        share = cls.share
        part = rows @ (w * share.to(w.dtype)) if isinstance(share, Tensor) else rows @ w * share
        total = cls.ranks.total(part)
        if w.divisor is not None:
            cls.ranks.divide_later(total, w.divisor)
        return total

    @classmethod
    def _of_all_entries(cls, name: str, w: Tensor) -> Tensor:
        if name in ("any", "all"):
            return cls.ranks.total(w.any()) if name == "any" else ~cls.ranks.total(~w.all())
        # A rank may hold no entry. No order of comparisons may lose a NaN, so it is a flag.
        entries = torch.cat([w.reshape(-1), w.new_full((1,), -math.inf)])
        here = torch.stack([entries.max(), entries.isnan().any()]).double()
        largest, has_nan = cls.ranks.reduced(here, distributed.ReduceOp.MAX)
        return torch.where(has_nan > 0, math.nan, largest).to(w.dtype)


def _is_only_a_sum(value: Any) -> bool:
    return isinstance(value, Total) and value.waits_for is not None and value.divisor is None


class Place(NamedTuple):
    """How one of the user's tensors is spread. A plain tensor is whole on every rank."""

    kind: type[Shard]
    mesh: Any  # None for a plain tensor
    placements: tuple[Any, ...]
    shape: torch.Size

    def local(self, values: Any) -> Shard:
        """This rank's part of a DTensor, or of whole values that broadcast to this shape."""
        if not isinstance(values, Tensor):
            values = torch.tensor(values, device=self.kind.ranks.device)
        if self.mesh is None:
            values = values.full_tensor() if isinstance(values, DTensor) else values
            return values.expand(self.shape).as_subclass(self.kind)
        if not isinstance(values, DTensor):
            values = DTensor.from_local(values, self.mesh, [Replicate()] * self.mesh.ndim)
        if values.device_mesh != self.mesh:
            raise ValueError(f"a DTensor is on {values.device_mesh}, where x is on {self.mesh}")
        values = values if values.shape == self.shape else values.expand(self.shape)
        if values.placements != self.placements:
            values = values.redistribute(self.mesh, self.placements)
        return values.to_local().as_subclass(self.kind)

    def users(self, part: Tensor) -> Any:
        """The user's kind of tensor, whose part on this rank is `part`."""
        part = with_values(Tensor.detach, [part], {})
        if self.mesh is None:
            return part
        stride = torch.empty(self.shape, device="meta").stride()
        return DTensor.from_local(part, self.mesh, self.placements, shape=self.shape, stride=stride)


def places_of(tensors: list[Any]) -> tuple[Place, ...]:
    """The places of tensors that make up one vector, at least one of which is a DTensor."""
    spread = [one for one in tensors if isinstance(one, DTensor)]
    for one in spread:
        if any(placement.is_partial() for placement in one.placements):
            raise ValueError(
                f"cannot minimise over a DTensor with the placements {one.placements}, as its "
                "entries are unfinished sums. Redistribute it to Shard or Replicate"
            )
        if one.device_mesh.get_coordinate() is None:
            raise ValueError("this rank is not in a DTensor's mesh, so it cannot join the solve")
    meshes = {one.device_mesh for one in spread}
    if len({frozenset(mesh.mesh.flatten().tolist()) for mesh in meshes}) > 1:
        raise ValueError("the DTensors' meshes must have the same ranks. Solve for each set apart")
    (ranks,) = {ranks_of(mesh, spread[0].device) for mesh in meshes}
    sizes = tuple((one.to_local() if _mesh(one) else one).numel() for one in tensors)
    shares = tuple(_shard_count(one) / ranks.count for one in tensors)
    kind = _kind(ranks, sum(one.numel() for one in tensors), sizes, shares)
    return tuple(
        Place(kind, _mesh(one), getattr(one, "placements", ()), one.shape) for one in tensors
    )


def agreed_value(f: Any, x: Shard) -> Tensor:
    """One f for all the ranks. A DTensor has its own value, and anything else is averaged."""
    parts = 1
    if isinstance(f, DTensor):
        ways = [getattr(placement, "reduce_op", "avg") for placement in f.placements]
        is_linear = all(type(one).__name__ in ("Partial", "Replicate") for one in f.placements)
        if is_linear and {*ways} <= {"sum", "avg"}:
            parts = math.prod(f.device_mesh.size(i) for i, way in enumerate(ways) if way == "sum")
            f = f.to_local()
        else:
            f = f.full_tensor()
    f = torch.as_tensor(f, dtype=x.dtype, device=x.device).detach().reshape(())
    return x.ranks.total(f * (parts / x.ranks.count))


def _mesh(tensor: Tensor) -> Any:
    return tensor.device_mesh if isinstance(tensor, DTensor) else None


def _shard_count(tensor: Tensor) -> int:
    placements = enumerate(getattr(tensor, "placements", ()))
    return math.prod(_mesh(tensor).size(i) for i, one in placements if not one.is_replicate())


@lru_cache(maxsize=32)
def _kind(ranks: Ranks, n: int, sizes: tuple[int, ...], shares: tuple[float, ...]) -> type[Shard]:
    share: Tensor | float = shares[0]
    if len(set(shares)) > 1:
        each = torch.tensor(shares, dtype=torch.float64, device=ranks.device)
        share = each.repeat_interleave(torch.tensor(sizes, device=ranks.device))
    return type("Shard", (Shard,), {"ranks": ranks, "n": n, "share": share})
