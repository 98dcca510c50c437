"""Whether a member makes the same calls when the other members are different.  BATCH-2

Some members are played again in their own rows, while all the others meet a NaN at the start. An
answer that a member did not count the first time is NaN too, so it must truly have been ignored.
"""

from dataclasses import dataclass

import numpy as np

from ..oracles.functions import Vector
from ..subjects.batches import RUNNING, OpenBatch, Standing
from ..subjects.subject import Subject
from .idle import Layout
from .members import PlayedBatch
from .recording import MOST_CALLS_A_STEP, Recording
from .transcript import Broken, Call

# The order of a port's sums may depend on the other members. Its runs then part by a rounding
# error, which an ill-conditioned step can make large. So a fault needs this many large
# differences, and more of them than there are small ones.
LEAST_LARGE = 2


@dataclass
class Replay:
    run: Recording
    row: int
    made: int = 0  # how many of the run's calls have been made again
    difference: str = ""  # a large one, if there is one
    is_rounded_otherwise: bool = False

    def expected(self) -> Call | None:
        return self.run.calls[self.made] if self.made < len(self.run.calls) else None

    def goes_on(self, x: Vector, was_expected: bool, standing: Standing) -> bool:
        """Note what the member did in the round in which it asked for x."""
        status, nfev, call = standing.status[self.row], standing.nfev[self.row], self.expected()
        if nfev > self.made and not was_expected:
            self.is_rounded_otherwise = call is not None and self._is_near(x, call)
            self.difference = "" if self.is_rounded_otherwise else "makes another call here"
            return False
        self.made += nfev > self.made
        if status != RUNNING and (status != self.run.result.status or self.expected()):
            self.difference = f"ends here with {status}"
        return bool(status == RUNNING)

    def _is_near(self, x: Vector, call: Call) -> bool:
        """Whether x and the call's point differ by far less than the step that led to them."""
        eps, origin = self.run.rules.eps, self.run.calls[0].x
        for iteration in self.run.iterations:
            if iteration.iterate is not None and iteration.calls[-1].number < call.number:
                origin = iteration.iterate
        room = eps**0.25 * np.linalg.norm(call.x - origin)
        return bool(np.linalg.norm(x - call.x) <= room + 4 * eps * np.linalg.norm(x))


@np.errstate(all="ignore")
def check_in_other_company(subject: Subject, played: PlayedBatch) -> None:
    members = {member.run.scenario: member for member in played.members}
    # The members that ended last have had the most chances to be disturbed.
    kept = list(members.values())[len(members) // 2 :]
    replays = [Replay(member.run, int(member.rows[-1])) for member in kept]
    if len(replays) < LEAST_LARGE:
        return
    rows, x0 = [replay.row for replay in replays], np.zeros_like(played.x0)
    x0[rows] = played.x0[rows]
    batch, running = OpenBatch(subject, x0, played.options), replays
    # A member may wait for one that has left its old run, and now gets only NaN.
    for _ in range(sum(len(one.run.calls) for one in replays) + MOST_CALLS_A_STEP):
        if not (running := _round(batch, running, played.layout)):
            break
    large = [replay for replay in replays if replay.difference]
    if len(large) >= max(LEAST_LARGE, 1 + sum(one.is_rounded_otherwise for one in replays)):
        first = min(large, key=lambda replay: replay.made)
        what = (
            f"the member {first.difference} if the other members are different, or if the answers "
            f"that it does not count are. In all, {len(large)} of {len(replays)} members changed"
        )
        fault = Broken("BATCH-2 STOP-5", first.made + 1, what)
        fault.member = first.row
        raise fault


def _round(batch: OpenBatch, running: list[Replay], layout: Layout) -> list[Replay]:
    """Give each member its old answer if it asks for its old point. Return those that go on."""
    asked = batch.ask()[:, layout.places]
    f, g = np.full(len(asked), np.nan), np.full(asked.shape, np.nan)
    was_expected = np.zeros(len(asked), bool)
    for replay in running:
        if (call := replay.expected()) and np.array_equal(asked[replay.row], call.x, True):
            f[replay.row], g[replay.row], was_expected[replay.row] = call.f, call.g, True
    batch.tell(f, layout.spread(g))
    standing = batch.standing()
    return [one for one in running if one.goes_on(asked[one.row], was_expected[one.row], standing)]
