"""The groups of parameters. They share one run, so only their bounds may differ."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._front.box import Box, box_for
from ..._front.errors import describe
from ..._front.settings import Settings, as_limit
from ..._front.start import flat_copy

Group = dict[str, Any]
_SHARED = ("max_iter", "max_eval", "tolerance_grad", "tolerance_change", "history_size", "version")


def parameters_of(groups: list[Group]) -> list[Tensor]:
    return [param for group in groups for param in group["params"]]


def settings_of(groups: list[Group]) -> Settings:
    first = groups[0]
    if differences := [name for name in _SHARED for one in groups if one[name] != first[name]]:
        raise ValueError(
            f"FastBFGS runs all its parameters as one parameter group, apart from their bounds, "
            f"but the groups differ in {differences[0]}"
        )
    limits = {
        "max_iter": as_limit(first["max_iter"], 0, math.ceil),
        "max_eval": as_limit(first["max_eval"], 1, math.floor),
    }
    try:
        settings = Settings(first["version"], first["history_size"], gtol=0, **limits)
    except ValueError as error:
        raise ValueError(str(error).replace("m must", "history_size must")) from None
    if has_bounds(groups):
        settings.require_a_version_for_bounds()
    return settings


def has_bounds(groups: list[Any]) -> bool:
    return any(isinstance(group, dict) and group.get("bounds") is not None for group in groups)


def storable(bounds: Any) -> Any:
    """The bounds without NumPy's types, which `torch.load(weights_only=True)` refuses."""
    if isinstance(bounds, tuple | list):
        return tuple(map(storable, bounds))
    return torch.tensor(bounds) if isinstance(bounds, np.ndarray | np.generic) else bounds


def box_of(groups: list[Group]) -> Box | None:
    """The bounds on the flat vector of the trainable parameters."""
    if not has_bounds(groups):
        return None
    params, lower, upper = {}, {}, {}
    for i, group in enumerate(groups):
        bounds = (None, None) if group.get("bounds") is None else group["bounds"]
        if not (isinstance(bounds, tuple | list) and len(bounds) == 2):
            raise ValueError(f"bounds must be (lower, upper), got {describe(bounds)}")
        lows, highs = (_for_each(side, group["params"]) for side in bounds)
        for j, param in enumerate(group["params"]):
            if param.requires_grad:
                name = f"parameter {j} of group {i}"
                params[name], lower[name], upper[name] = param, lows[j], highs[j]
    layout, x = flat_copy(params, "x0", reads=True)
    return box_for((lower, upper), layout, x, gtol=0, reads=True)


def _for_each(side: Any, params: list[Tensor]) -> list[Any]:
    """One side of the bounds, for each of the parameters."""
    is_one_for_each = isinstance(side, tuple | list) and len(side) == len(params)
    sides = side if is_one_for_each else [side] * len(params)
    return [one.to(params[0].device) if type(one) is Tensor else one for one in sides]
