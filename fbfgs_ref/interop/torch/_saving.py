"""What `FastBFGS` carries from one `step` to the next, and how a `state_dict` stores it.

Format 1 stores it under a key of its own in `state`. Format 2 stores it under the first parameter,
as `torch.distributed.checkpoint` requires, and wraps it in a tuple, which that package does not
split up.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, cast

from torch import Tensor

from ..._engines.serial.memory import ReusableMemory, unpacked
from ..._front.settings import Settings

KEY, FORMAT_VERSION = "fast_bfgs", 2


@dataclass
class BetweenSteps:
    # What the memory was built for: the version, m, the indices of the trainable parameters, and n.
    layout: list[Any] = field(default_factory=list)
    memory: ReusableMemory | None = None
    stalled_at: list[float] | None = None  # f and ‖g‖ where the last step could go no further
    noise_checked: bool = False  # whether the closure has been tested for noise

    def memory_like(self, x: Tensor) -> ReusableMemory | None:
        """The memory in x's dtype and on its device, for the next step to use and overwrite."""
        if not self.memory:
            return None
        stored = self.memory.memory.S[0]
        if (stored.dtype, stored.device) != (x.dtype, x.device):
            self.memory = _memory_from(self.saved(lambda vector: vector.to(x)))
        self.memory = self.memory.writable()
        return self.memory

    def saved(self, copy: Callable[[Tensor], Tensor] = Tensor.clone) -> dict[str, Any]:
        """The fields as plain values and tensors, which `torch.load(weights_only=True)` accepts."""
        numbers, vectors = self.memory.packed() if self.memory else ({}, [])
        return {
            "format_version": FORMAT_VERSION,
            "learnt_on": self.layout,
            "stalled_at": self.stalled_at,
            "tried_twice": self.noise_checked,
            "numbers": numbers,
            "vectors": [copy(cast(Tensor, vector)) for vector in vectors],
        }


def loaded(saved: dict[str, Any]) -> BetweenSteps:
    """The inverse of `BetweenSteps.saved`. Pickles of release 0.3.0 name this function."""
    if saved["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"this state_dict has format version {saved['format_version']}, and this release "
            f"reads versions up to {FORMAT_VERSION}: upgrade fbfgs-ref"
        )
    memory = _memory_from(saved) if saved["vectors"] else None
    return BetweenSteps(
        saved["learnt_on"], memory, saved.get("stalled_at"), bool(saved.get("tried_twice"))
    )


def with_memory(state_dict: dict[str, Any], carried: BetweenSteps) -> dict[str, Any]:
    """The `state_dict` with the memory added.

    Every parameter gets an entry, because a distributed checkpoint is refused otherwise.
    """
    keys = state_dict["param_groups"][0]["params"]
    state = {key: dict(state_dict["state"].get(key, {})) for key in keys}
    state[keys[0]][KEY] = (carried.saved(),)
    return state_dict | {"state": state}


def without_memory(state_dict: dict[str, Any]) -> tuple[dict[str, Any], BetweenSteps]:
    """Split a `state_dict` into the part for torch's `load_state_dict`, and the memory.

    torch must not see the memory, because it would cast it to the parameters' dtype, and round it.
    """
    state = {key: dict(entry) for key, entry in state_dict["state"].items()}
    found = [state.pop(KEY)] if KEY in state else []
    found += [entry.pop(KEY)[0] for entry in state.values() if KEY in entry]
    rest = {key: entry for key, entry in state.items() if entry}
    carried = loaded(found[0]) if found else BetweenSteps()
    # Copy the memory, so that later steps do not overwrite the caller's tensors.
    carried.memory = carried.memory and carried.memory.writable()
    return state_dict | {"state": rest}, carried


def _memory_from(saved: dict[str, Any]) -> ReusableMemory:
    settings = Settings(version=saved["learnt_on"][0], m=saved["learnt_on"][1])
    return unpacked(settings, saved["numbers"], saved["vectors"])
