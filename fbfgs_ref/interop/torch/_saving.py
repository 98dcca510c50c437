"""What `FastBFGS` carries from one `step` to the next, and how a `state_dict` stores it.

Format 1 stores it under a key of its own in `state`. Format 2 stores it under the first parameter,
as `torch.distributed.checkpoint` requires, and wraps it in a tuple, which that package does not
split up. Format 3 is for DTensors. It moves the vectors out of that tuple, to the parameters that
they belong to, so that each rank writes its own part and another number of ranks can read them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, cast

import torch
from torch import Tensor

from ..._engines.serial.memory import ReusableMemory, unpacked
from ..._front.settings import Settings
from ..._libraries.torch import LIBRARY
from ._parameters import FlatParameters

KEY, FORMAT_VERSION, SHARDED_FORMAT = "fast_bfgs", 2, 3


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
    if saved["format_version"] not in range(1, SHARDED_FORMAT + 1):
        raise ValueError(
            f"this state_dict has format version {saved['format_version']}, and this release "
            f"reads versions up to {SHARDED_FORMAT}: upgrade fbfgs-ref"
        )
    memory = _memory_from(saved) if saved["vectors"] else None
    return BetweenSteps(
        saved["learnt_on"], memory, saved.get("stalled_at"), bool(saved.get("tried_twice"))
    )


def with_memory(
    state_dict: dict[str, Any], carried: BetweenSteps, params: list[Tensor], settings: Settings
) -> dict[str, Any]:
    """The `state_dict` with the memory added.

    Every parameter gets an entry, because a distributed checkpoint is refused otherwise.
    """
    keys = _keys(state_dict)
    state = {key: dict(state_dict["state"].get(key, {})) for key in keys}
    saved = carried.saved()
    if any(map(LIBRARY.is_spread, params)):
        flat = FlatParameters(params)
        # If other parameters have been frozen since, `step` would drop the vectors too.
        vectors = saved["vectors"] if carried.layout[2:3] == [flat.indices] else []
        saved |= {"format_version": SHARDED_FORMAT, "vectors": len(vectors)}
        for j, parts in enumerate(_spread(vectors, flat, settings)):
            for i, part in zip(flat.indices, parts, strict=True):
                state[keys[i]][f"{KEY}_{j}"] = part
    groups = [
        {name: one for name, one in group.items() if name != "bounds" or not _has_a_dtensor(one)}
        for group in state_dict["param_groups"]
    ]
    if any("bounds" in group for group in groups):
        # A checkpoint loads only the keys that a new optimizer has, which may not include these.
        saved["bounds"] = [group.get("bounds") for group in groups]
    state[keys[0]][KEY] = (saved,)
    return state_dict | {"state": state, "param_groups": groups}


def _spread(vectors: list[Tensor], flat: FlatParameters, settings: Settings) -> list[list[Tensor]]:
    """Each vector in the parameters' form, and then zeros up to the most that a memory holds.

    A checkpoint fills the tensors of a new optimizer's `state_dict`, so all must be there.
    """
    most = settings.m + {"A": 0, "B": 0, "C": 3}.get(settings.version, settings.m + 1)
    zeros = (torch.zeros_like(flat.read().detach()) for _ in range(most - len(vectors)))
    return [flat.spread(vector) for vector in (*vectors, *zeros)]


def _has_a_dtensor(bounds: Any) -> bool:
    """A checkpoint would keep only one rank's part of such bounds, so they are left out."""
    is_nested = isinstance(bounds, tuple | list)
    return any(map(_has_a_dtensor, bounds)) if is_nested else LIBRARY.is_spread(bounds)


def without_memory(
    state_dict: dict[str, Any], params: list[Tensor]
) -> tuple[dict[str, Any], BetweenSteps]:
    """Split a `state_dict` into the part for torch's `load_state_dict`, and the memory.

    torch must not see the memory, because it would cast it to the parameters' dtype, and round it.
    """
    state, keys = dict(state_dict["state"]), _keys(state_dict)
    for key in keys:  # a checkpoint puts all but the tensors under the key as a string
        if not isinstance(key, str) and str(key) in state:
            state[key] = state.get(key, {}) | state.pop(str(key))
    found = [state.pop(KEY)] if KEY in state else []
    found += [entry[KEY][0] for entry in state.values() if KEY in entry]
    if found and found[0]["format_version"] == SHARDED_FORMAT:
        flat, names = FlatParameters(params), [f"{KEY}_{j}" for j in range(found[0]["vectors"])]
        entries = [state.get(keys[i], {}) for i in flat.indices]
        if not all(name in entry for name in names for entry in entries):
            raise ValueError(
                "this state_dict lacks some of its stored vectors. Load a checkpoint into an "
                "optimizer that has the version, history_size and frozen parameters that it had"
            )
        found[0] = found[0] | {
            "vectors": [flat.flat([one[name] for one in entries]) for name in names]
        }
    counts = ({n: one[n] for n in one if not n.startswith(KEY)} for one in state.values())
    rest = {key: entry for key, entry in zip(state, counts, strict=True) if entry}
    carried = loaded(found[0]) if found else BetweenSteps()
    # Copy the memory, so that later steps do not overwrite the caller's tensors.
    carried.memory = carried.memory and carried.memory.writable()
    groups = [dict(group) for group in state_dict["param_groups"]]
    for group, bounds in zip(groups, found[0].get("bounds", ()) if found else (), strict=False):
        group |= {} if bounds is None or "bounds" in group else {"bounds": bounds}
    return state_dict | {"state": rest, "param_groups": groups}, carried


def _keys(state_dict: dict[str, Any]) -> list[Any]:
    return [key for group in state_dict["param_groups"] for key in group["params"]]


def _memory_from(saved: dict[str, Any]) -> ReusableMemory:
    settings = Settings(version=saved["learnt_on"][0], m=saved["learnt_on"][1])
    return unpacked(settings, saved["numbers"], saved["vectors"])
