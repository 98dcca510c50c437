"""The processes of torch.distributed that share a vector, and how they add up their sums.

A sum is not sent when it is formed. It waits until some waiting value is needed, and then all that
wait go in one all-reduce. Every message also says whether a rank has failed or wants to stop.
"""

from contextlib import suppress
from datetime import timedelta
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor, distributed

from .standard import StoppedElsewhere

FAILS, STOPS, FLAGS = 0, 1, 2  # a message begins with two flags
PATIENCE = timedelta(seconds=20)  # for how long a rank that has failed tries to tell the others

_known: WeakKeyDictionary[Any, dict[tuple[int, ...], "Ranks"]] = WeakKeyDictionary()


def ranks_of(mesh: Any, device: torch.device) -> "Ranks":
    members = tuple(sorted(mesh.mesh.flatten().tolist()))
    known = _known.setdefault(distributed.group.WORLD, {})
    ranks = known.get(members) or known.setdefault(members, Ranks(members, device))
    ranks.users_groups.update(mesh.get_all_groups())
    return ranks


class Ranks:
    """It is also a context, in which an exception on one rank raises an error on all of them."""

    def __init__(self, members: tuple[int, ...], device: torch.device) -> None:
        self.count, self.device = len(members), device
        # In a group of our own, no message can be mistaken for one of the user's function.
        is_part = len(members) < distributed.get_world_size()
        self.group = distributed.new_group(list(members), use_local_synchronization=is_part)
        self.users_groups: set[Any] = set()
        # A rank that has failed must know the length of the next message, so that is set ahead.
        self.length = 64
        self.sums: list[Any] = []
        self.divisions: list[tuple[Any, Any]] = []  # each tensor waits to be divided by that sum

    def total(self, part: Tensor) -> Tensor:
        """The sum of the ranks' parts, which has its value only after `add_up`."""
        self.sums.append(total := part.as_subclass(Total))
        total.waits_for = self
        return total

    def divide_later(self, tensor: Any, total: Any) -> None:
        self.divisions.append((tensor, total))
        tensor.waits_for, tensor.divisor = self, total

    def add_up(self) -> None:
        if not self.sums:
            return
        with torch._C.DisableTorchFunctionSubclass():
            found = self.reduced(torch.cat([one.reshape(-1).double() for one in self.sums]))
            parts = found.split([one.numel() for one in self.sums])
            for total, part in zip(self.sums, parts, strict=True):
                total.copy_(part.view_as(total))
                total.waits_for = None
            for tensor, total in self.divisions:
                tensor.div_(total)
                tensor.waits_for = tensor.divisor = None
        self.sums, self.divisions = [], []

    def reduced(self, values: Tensor, op: Any = distributed.ReduceOp.SUM) -> Tensor:
        """The all-reduce of a float64 vector."""
        message, room = self._message(), self.length - FLAGS
        first, rest = values[:room], values[room:]
        message[FLAGS : FLAGS + len(first)] = first
        distributed.all_reduce(message, op, self.group)
        fails, stops = message[:FLAGS].tolist()
        if fails or stops:
            self._forget_the_sums()
            words = "the solve has ended, as another rank has raised an exception: see its output"
            raise _known_to_all(RuntimeError(words) if fails else StoppedElsewhere())
        if len(rest):
            distributed.all_reduce(rest, op, self.group)
        self.length = max(self.length, 2 * len(values) + 16)
        return torch.cat([message[FLAGS : FLAGS + len(first)], rest])

    def announce_a_stop(self) -> None:
        """The others' next all-reduce raises `StoppedElsewhere`."""
        self._forget_the_sums()
        distributed.all_reduce(self._message(STOPS), group=self.group)

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None or getattr(error, "is_known_to_all_ranks", False):
            return
        _known_to_all(error)
        self._forget_the_sums()
        options = distributed.AllreduceOptions()
        options.timeout = PATIENCE
        try:
            self.group.allreduce([self._message(FAILS)], options).wait()
        except RuntimeError:
            self._hang_up()

    def _hang_up(self) -> None:
        """Free the ranks that wait for this one in the user's own collectives, with an error.

        gloo closes all the connections of a group once any operation in it has timed out.
        """
        _known.clear()
        for group in self.users_groups if self.device.type == "cpu" else ():
            with suppress(RuntimeError):
                neighbour, unused_tag = (group.rank() + 1) % group.size(), 2**30
                group.recv([torch.empty(1)], neighbour, unused_tag).wait(timedelta(seconds=0.01))

    def _message(self, flag: int | None = None) -> Tensor:
        message = torch.zeros(self.length, dtype=torch.float64, device=self.device)
        if flag is not None:
            message[flag] = 1
        return message

    def _forget_the_sums(self) -> None:
        """Only some ranks formed the newest sums. A stored vector still needs its divisor."""
        self.sums = list({id(total): total for _, total in self.divisions}.values())


def _known_to_all(error: BaseException) -> BaseException:
    vars(error)["is_known_to_all_ranks"] = True
    return error


class Total(Tensor):
    """A sum over the ranks. To use its value is to have it added up first."""

    waits_for: Ranks | None = None
    divisor: "Total | None" = None

    @classmethod
    def __torch_function__(
        cls, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if any(not issubclass(kind, Total) and kind is not Tensor for kind in types):
            return NotImplemented  # a shard decides
        return with_values(function, args, kwargs or {})


def with_values(function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    """Call one of torch's functions, once its arguments wait for nothing."""
    if function.__name__ not in ("__get__", "__len__", "dim", "is_contiguous", "numel", "size"):
        for argument in (*args, *kwargs.values()):
            for one in argument if isinstance(argument, list | tuple) else [argument]:
                if ranks := getattr(one, "waits_for", None):
                    ranks.add_up()
    with torch._C.DisableTorchFunctionSubclass():
        return function(*args, **kwargs)
