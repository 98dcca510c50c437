"""What `FastBFGS` carries from one `step` to the next, and its place in a `state_dict`.

Format 1 files it under a key of its own in `state`. Format 2 files it under the first parameter,
as `torch.distributed.checkpoint` needs, and in a tuple, which that package stores whole.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from ..._memory import ReusableMemory, unpacked
from ..._settings import Settings

KEY, FORMAT_VERSION = "fast_bfgs", 2


@dataclass
class BetweenSteps:
    learnt_on: list = field(default_factory=list)  # the version, m, the parameters in use, and n
    memory: ReusableMemory | None = None
    stalled_at: list[float] | None = None  # f and ‖g‖ where the last step could go no further
    tried_twice: bool = False  # whether the closure has been tested for noise

    def memory_like(self, x: Tensor) -> ReusableMemory | None:
        """The memory for the next step to write over, in x's dtype and on its device."""
        if not self.memory:
            return None
        stored = self.memory.memory.S[0]
        if (stored.dtype, stored.device) != (x.dtype, x.device):
            self.memory = _memory_from(self.saved(lambda vector: vector.to(x)))
        self.memory = self.memory.for_a_run()
        return self.memory

    def saved(self, copy: Callable[[Tensor], Tensor] = Tensor.clone) -> dict[str, Any]:
        """Plain values and tensors alone, as `torch.load(weights_only=True)` asks."""
        numbers, vectors = self.memory.packed() if self.memory else ({}, [])
        return {
            "format_version": FORMAT_VERSION,
            "learnt_on": self.learnt_on,
            "stalled_at": self.stalled_at,
            "tried_twice": self.tried_twice,
            "numbers": numbers,
            "vectors": list(map(copy, vectors)),
        }

    def __reduce__(self) -> tuple:
        return loaded, (self.saved(),)


def loaded(saved: dict[str, Any]) -> BetweenSteps:
    """Pickles name this function, so if it moves, `_old_names.py` must say where to."""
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
    """Each parameter gets an entry, without which a distributed checkpoint is refused."""
    keys = state_dict["param_groups"][0]["params"]
    state = {key: dict(state_dict["state"].get(key, {})) for key in keys}
    state[keys[0]][KEY] = (carried.saved(),)
    return state_dict | {"state": state}


def without_memory(state_dict: dict[str, Any]) -> tuple[dict[str, Any], BetweenSteps]:
    """torch's `load_state_dict` must not see the memory: it would cast it, and so round it."""
    state = {key: dict(entry) for key, entry in state_dict["state"].items()}
    found = [state.pop(KEY)] if KEY in state else []
    found += [entry.pop(KEY)[0] for entry in state.values() if KEY in entry]
    rest = {key: entry for key, entry in state.items() if entry}
    carried = loaded(found[0]) if found else BetweenSteps()
    carried.memory = carried.memory and carried.memory.for_a_run()  # the caller keeps its tensors
    return state_dict | {"state": rest}, carried


def _memory_from(saved: dict[str, Any]) -> ReusableMemory:
    settings = Settings(version=saved["learnt_on"][0], m=saved["learnt_on"][1])
    return unpacked(settings, saved["numbers"], saved["vectors"])
