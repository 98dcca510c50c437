"""Judging a batch, and saying whether a fault needs a neighbour or a batch of some size."""

from collections.abc import Iterable
from dataclasses import replace

from ..subjects.subject import Subject
from .company import check_in_other_company
from .loop import StepCounts
from .members import Lineup, PlayedBatch
from .play import (
    ENDLESS_TRIES,
    check_the_limit,
    count_steps,
    gave_up_early,
    giving_up,
    may_blame_the_limit,
)
from .scenario import Scenario
from .shrinking import LATE, fault_in, first_failing, plainest
from .transcript import Broken


def play_batch(subject: Subject, lineup: Lineup) -> StepCounts:
    """Raise `Broken` unless the port's batch is one that the specification allows."""
    for attempt in range(ENDLESS_TRIES):
        lineup = [replace(one, seed=one.seed + 1) for one in lineup] if attempt else lineup
        played, counts = PlayedBatch(subject, lineup), []
        for member in played.members:
            with member.blamed():
                counts.append(member.run.judge())
        if not (quitters := [one for one in played.members if gave_up_early(one.run)]):
            break
    else:
        with quitters[0].blamed():
            raise giving_up(quitters[0].run)
    _check_the_limit(subject, lineup, played)
    check_in_other_company(subject, played)
    return StepCounts(*map(sum, zip(*counts, strict=True)))


def play_batches(subject: Subject, lineups: Iterable[Lineup]) -> StepCounts:
    subject.require_batches()
    return count_steps(subject, lineups, play_batch, _explained)


def _check_the_limit(subject: Subject, lineup: Lineup, played: PlayedBatch) -> None:
    """Play the batch again without max_eval, if that limit may have ended a member too soon."""
    if not (doubted := [one for one in played.members if may_blame_the_limit(one.run)]):
        return
    steps = max(member.run.nit for member in doubted) + 1
    unlimited = {one: replace(one, max_eval=None, max_iter=steps) for one in set(lineup)}
    members = PlayedBatch(subject, [unlimited[one] for one in lineup]).members
    free = {row: member.run for member in members for row in member.rows}
    for member in doubted:
        with member.blamed() as row:
            check_the_limit(member.run, free[row])


def _explained(subject: Subject, lineup: Lineup, fault: Broken) -> Broken:
    """The fault, from the member's run alone if that fails too, or else from a smaller batch."""
    row = fault.member or 0
    if alone := fault if len(lineup) == 1 else fault_in(_play_alone, subject, lineup[row]):
        alone = plainest(_play_alone, subject, lineup[row], alone)
        alone.add_note("No neighbour matters: this is a batch of one.")
        return alone
    count = len(lineup)
    if fault.step <= LATE:  # or else every try would be a long one
        count = first_failing(1, count, lambda k: fault_in(play_batch, subject, lineup[:k]))
        fault = fault_in(play_batch, subject, lineup[:count]) or fault
    row, problems = fault.member or 0, list(dict.fromkeys(lineup[:count]))
    fault.add_note(f"with member {row} of {count:,}, counted from 0, which has {lineup[row]}")
    fault.add_note("A neighbour matters: the member that failed first passes in a batch of one.")
    if count > 2 * len(problems) and not fault_in(play_batch, subject, problems):
        fault.add_note(
            f"The batch's size matters: its first {count - 1:,} members pass together, and so "
            f"does one copy of each of its {len(problems)} problems."
        )
    return fault


def _play_alone(subject: Subject, scenario: Scenario) -> StepCounts:
    return play_batch(subject, [scenario])
