"""The freedom of "auto" to keep a search clear of a bound on which f is not finite.  AUTO-1"""

from copy import copy

import numpy as np

from .line import UNLIMITED, SearchPath
from .transcript import Call, RunRules


def kept_clear(rules: RunRules, at: Call, points: list[Call]) -> list[Call]:
    """The calls that follow a wall, and that the halfway box has clipped."""
    if not (rules.bounded and rules.options.version == "auto"):
        return []
    walls = (
        k
        for k, call in enumerate(points)
        if not call.finite and (rules.at_a_bound(call.x) & (call.x != at.x)).any()
    )
    inner = _halfway(rules, at)
    return [
        call
        for call in points[next(walls, len(points)) + 1 :]
        if np.array_equal(inner.clip(call.x), call.x)
        and (inner.at_a_bound(call.x) & ~rules.at_a_bound(call.x)).any()
    ]


def may_accept(rules: RunRules, at: Call, call: Call) -> bool:
    """Whether BOX-4 can hold for such a call, in the halfway box."""
    longest = np.where(rules.free_gradient(at)[1], 0, UNLIMITED)
    step = SearchPath(_halfway(rules, at), at, -longest, longest).begun_at(call.x)
    return step is not None and step.acceptable(call, (1, 1))[1]


def _halfway(rules: RunRules, at: Call) -> RunRules:
    inner = copy(rules)
    sides = (rules.rounded(side) for side in (rules.lower, rules.upper))
    inner.lower, inner.upper = (
        np.where((half := rules.rounded(rules.rounded(at.x + side) / 2)) - side == 0, at.x, half)
        for side in sides
    )
    return inner
