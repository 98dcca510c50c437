"""The batches that show the mistakes of the kind "members", and how they are judged."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .functions import bowl, box, cubic, fenced, moved, quadratic, rosenbrock, speckled, waves
from .port import DEFAULTS, Function, Port, decode, encode, encode_vector

REPORT = ("x", "fun", "jac", "status", "nit", "nfev")

Member = tuple[Function, Any]
Round = dict[str, Any]


@dataclass(frozen=True)
class Batch:
    members: list[Member]
    options: dict[str, Any]
    rounds: int
    # If this is given, a member that has ended is told it for f and for each entry of g.
    junk: float | None
    dtype: str


def batch(
    members: list[Member],
    version: str,
    rounds: int = 20,
    junk: float | None = None,
    dtype: str = "float64",
    **options: Any,
) -> Batch:
    return Batch(members, {**DEFAULTS, "version": version, **options}, rounds, junk, dtype)


def play(port: Port, case: Batch) -> list[list[Round]]:
    """Give, for each member and round, the point that was asked and the report that followed."""
    starts = [np.array(x0, case.dtype).tolist() for _, x0 in case.members]
    reply = port.request("batch", case.dtype, x0=starts, options=case.options)
    stories: list[list[Round]] = [[] for _ in starts]
    for _ in range(case.rounds):
        asked, values, gradients = reply["ask"], [], []
        for (function, _), x, story in zip(case.members, asked, stories, strict=True):
            f, g = function(decode(x))
            if case.junk is not None and story and story[-1]["status"] != "RUNNING":
                f, g = case.junk, np.full_like(g, case.junk)
            values.append(encode(f))
            gradients.append(encode_vector(g))
        reply = port.request("tell", case.dtype, f=values, g=gradients)
        for i, story in enumerate(stories):
            story.append({"asked": asked[i], **{key: reply[key][i] for key in REPORT}})
    return stories


def running_rounds(story: list[Round]) -> int:
    ends = (i + 1 for i, entry in enumerate(story) if entry["status"] != "RUNNING")
    return next(ends, len(story))


def changes_after_ending(story: list[Round]) -> bool:
    last, *later = story[running_rounds(story) - 1 :]
    return any(entry[key] != last[key] for entry in later for key in REPORT)


def witness(right: Port, wrong: Port, name: str) -> str | None:
    """Compare a member with its run alone. With no mix, no member waits, so the rounds match."""
    case = BATCHES[name]
    for i, (good, bad) in enumerate(zip(play(right, case), play(wrong, case), strict=True)):
        if good == bad:
            continue
        label, alone = (
            f"member {i + 1} of {len(case.members)}",
            replace(case, members=[case.members[i]]),
        )
        end = running_rounds(good)
        assert not changes_after_ending(good), "the right port breaks BATCH-3"
        assert play(right, alone)[0][:end] == good[:end], "the right port breaks BATCH-2"
        if changes_after_ending(bad):
            return f"{label}\tBATCH-3"
        if play(wrong, alone)[0][:end] == good[:end] != bad[:end]:
            return f"{label}\tBATCH-2"
    return None


def crowd(count: int) -> list[Member]:
    return [(bowl(4, seed), 2 * waves(4, seed + 5)) for seed in range(count)]


AT_MINIMUM = (quadratic(np.eye(4)), np.zeros(4))
NOT_FINITE = (fenced(rosenbrock, lambda x: True, np.nan), np.zeros(4))
RESTARTING = (speckled(rosenbrock), waves(4, 0))
HIGH, OVER_A_HILL = (moved(quadratic([[1]]), offset=1e20), [1]), (cubic(3.0, 0.0), [0])

BATCHES = {
    "ended_takes_lower_value": batch([AT_MINIMUM, *crowd(1)], "B", junk=-1.0, gtol=1e-5),
    "failed_keeps_counting": batch([NOT_FINITE, *crowd(1)], "B"),
    "ended_relabelled_at_max_eval": batch([AT_MINIMUM, *crowd(1)], "B", gtol=1e-5, max_eval=9),
    "compaction_misroutes_answers": batch([AT_MINIMUM, *crowd(1)], "B", gtol=1e-5),
    "value_index_is_a_byte": batch(crowd(257), "L", 3),
    "square_gradients_transposed": batch(crowd(4), "L"),
    "max_iter_of_the_fastest": batch([*crowd(1), RESTARTING], "L", max_iter=8),
    "first_value_of_first_member": batch([HIGH, OVER_A_HILL], "B"),
    "product_step_from_whole_batch": batch([(rosenbrock, [1e6] * 4), *crowd(1)], "B"),
    "restart_empties_every_memory": batch([*crowd(1), RESTARTING], "B", 40),
    "bad_start_flag_stays_up": batch([NOT_FINITE, *crowd(1)], "B"),
    "c_diagonal_of_local_index": batch(crowd(65), "C", 6),
    "kappa_from_neighbour": batch(crowd(2), "L"),
    "reorder_follows_first_lane": batch(crowd(3), "B", 40, reorder=True),
    "held_mask_not_cleared": batch(crowd(6), "L", **box(4, 0.3)),
}
