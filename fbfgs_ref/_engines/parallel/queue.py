"""A batch whose members take turns, on a library whose arrays are free to change their shapes.

Members that have ended are dropped from the run, and the next in line join it. The host keeps the
list of who is in the run.
"""

from functools import partial

from ..._front.start import Start
from ..._libraries import Array, to_numpy
from ..._runtime.host import xp
from . import drivers
from .members import Outcome, joined, outcome_of, part_of, taken
from .run_state import RUNNING
from .start import begin

# A change of members copies the run, so it waits until this share of those in it have ended.
SHARE_IDLE = 0.1


def run_in_turn(
    start: Start,
    data: tuple[Array, ...],
    evaluate: drivers.EvaluateRows,
    width: int,
    show: drivers.Show,
) -> Outcome:
    """Every member's outcome. `data` has a row for each, and `show` is told how many have ended."""
    called = min(width, total := start.x.shape[0])  # how many members have begun
    members, run, ended = xp.arange(called), begin(part_of(start, 0, called)), []
    while in_flight := members.shape[0]:
        answer = partial(evaluate, taken(data, members))
        while (running := drivers.count_running(run)) > (1 - SHARE_IDLE) * in_flight:
            if show:
                show(called - running)
            run = drivers.after_rounds(run, answer)
        is_running = to_numpy(run.status) == RUNNING
        ended.append(taken((members, outcome_of(run)), xp.nonzero(~is_running)[0]))
        members, run = taken((members, run), xp.nonzero(is_running)[0])
        if called < total:
            first, called = called, min(total, called + width - running)
            comers = xp.arange(first, called), begin(part_of(start, first, called))
            members, run = joined([(members, run), comers])
    members, outcomes = joined(ended)
    return taken(outcomes, xp.argsort(members))
