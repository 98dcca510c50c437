"""Which batches a port gets: how many members, of what size, and with which problems."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from ..subjects.subject import Subject
from .cases import BRIEF_LENGTH, SHORTER, awkward_size, dice_for, family
from .members import Lineup
from .scenario import ACTIVE, LARGEST_SMALL_N, Dice, Scenario, drawn, limits

# Successive cases of a kind have a number of members near the first of each pair, and an n past the
# second. For a second of 0, n is small. The last three cases have optional features too.
SHAPES = (
    *((1024, 0), (4, 0), (64, 0), (1, 0), (8, 2**10)),
    *((2, 2**16), (256, 2**8), (32, 0), (512, 0), (128, 0)),
)
BATCH_CASES = {"A": 10, "B": 10, "C": 10, "L": 10, "bounds": 10, "auto": 4, "auto-bounds": 4}
MOST_PROBLEMS, BRIEF_PROBLEMS = 24, 8  # the different problems in one batch
# A batch's x has at most this many numbers, of which this many are active. Only a batch of two may
# have more numbers. The lines of --exec then stay within 2 MB.
MOST_NUMBERS, MOST_ACTIVE = 75_000, 20_000
# Above this many numbers, each member has only enough calls for a few steps.
COSTLY_NUMBERS, FEW_CALLS = 2**15, {"A": 26, "B": 20}


def lineups(subject: Subject, kind: str, index: int, rounds: Iterable[int]) -> Iterator[Lineup]:
    """The batches of one case. They have the same shape, so a port need compile only once."""
    shared = family(subject, kind, 2 * index - 1 if index > 6 else 0)
    for turn in rounds:
        dice = dice_for(shared, "batch", turn * len(SHAPES) + index)
        members, block = SHAPES[index]
        count = members
        if members > 2:  # The largest batch is always past its block, and so past all the others.
            count = dice.past(members, min(members - 1, 40))
            count = dice.sometimes(0.4 * (index > 0), members - dice.pick(0, 1), count)
        n = awkward_size(block, dice) if block else dice.pick(1, 2, 3, 3, 5, 6, 8, 12)
        count = _at_most_the_largest(count, subject)
        n = min(n, subject.largest("n") or n, MOST_NUMBERS // count if count > 2 else n)
        sized = replace(shared, n=n, m=dice.pick(1, 2, 2, 3, 3, 5))
        for _ in range(1 if subject.is_brief or block or count > 16 else 3):
            yield _lineup(subject, sized, count, dice)


def long_lineup(subject: Subject, kind: str) -> Lineup:
    """Two members go on for over a thousand steps. The others end sooner, and must stay ended."""
    shared = family(subject, kind)
    dice = dice_for(shared, "long batch", 0)
    steps = BRIEF_LENGTH // 3 if subject.is_brief else SHORTER
    leader = replace(shared, n=8, m=3, max_iter=steps, seed=dice.seed(), gtol=1e-4)
    choices: list[dict[str, Any]] = [
        {"endless": True},
        {},  # it converges
        {"f_scale": 2.0**40, "offset": 1.0},  # gtol is out of its reach, so it stalls
        {"start": "not finite"},
        {"endless": True, "trouble": 0.02},
    ]
    plain = replace(leader, leader=leader, gtol=0.0)
    members = [replace(plain, seed=dice.seed(), **choice) for choice in choices]
    return members[: _at_most_the_largest(len(members), subject)]


def _at_most_the_largest(count: int, subject: Subject) -> int:
    """A port that takes only one member is still given two, so that it is seen to lack batches."""
    return min(count, max(2, subject.largest("batch") or count))


def _lineup(subject: Subject, sized: Scenario, count: int, dice: Dice) -> Lineup:
    """`count` members, whose problems end at different times under the options that they share."""
    shared = limits(sized.m + 4, dice)
    if count > 2:  # a large batch is too costly to spend on a run of two steps
        shared["max_iter"] = max(shared["max_iter"], dice.whole(5, 9) + sized.m)
        shared["max_eval"] = shared["max_eval"] and shared["max_eval"] + 8
    if count * sized.n > COSTLY_NUMBERS:
        shared = {"max_iter": 8, "max_eval": FEW_CALLS.get(sized.version, 12)}
    active = min(dice.pick(*ACTIVE), MOST_ACTIVE // count) if sized.n > LARGEST_SMALL_N else None
    gtol = dice.pick(0.0, dice.power(10, -6, -1), dice.power(10, -3, -1), dice.power(10, -2, -0.5))
    leader = replace(sized, **shared, active=active, seed=dice.seed(), gtol=gtol, offset=1.0)

    def member() -> Scenario:
        one = replace(drawn(sized, dice), **shared, active=active, gtol=0.0, leader=leader)
        # A member on another scale than the leader's meets the shared gtol at once, or never.
        one = dice.sometimes(0.5, replace(one, f_scale=1.0, length=1.0), one)
        return replace(one, reuses_g=False, trouble=dice.pick(0.0, 0.15, 0.3))

    most = BRIEF_PROBLEMS if subject.is_brief else MOST_PROBLEMS
    problems = [member() for _ in range(min(count, most))]
    return [problems[k % len(problems)] for k in dice.rng.permutation(count)]
