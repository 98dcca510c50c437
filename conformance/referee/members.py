"""Giving a batch of hostile problems to a port, and following each member.  BATCH-1, BATCH-3

A large batch holds many copies of each problem, in rows that are drawn at random. Copies share one
recording for as long as the port treats them exactly alike, so they cost the referee nothing.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from ..oracles.functions import Matrix, Vector
from ..subjects.batches import RUNNING, OpenBatch, Standing
from ..subjects.subject import RunRecord, Subject
from .recording import Recording
from .scenario import Scenario
from .transcript import Broken

ROUNDS_AFTER_THE_END = 4

Lineup = Sequence[Scenario]  # the problem of each row


@dataclass
class Member:
    """A run, and the rows of the batch that have made it so far."""

    run: Recording
    rows: Vector

    @contextmanager
    def blamed(self) -> Iterator[int]:
        """Give the first row, and mark any fault with it."""
        try:
            yield int(self.rows[0])
        except Broken as fault:
            fault.member = int(self.rows[0])
            raise


class PlayedBatch:
    """One batch, played until some rounds after its last member has ended."""

    def __init__(self, subject: Subject, lineup: Lineup) -> None:
        numbers = {scenario: k for k, scenario in enumerate(dict.fromkeys(lineup))}
        problems = np.array([numbers[scenario] for scenario in lineup])
        self._running = [
            Member(Recording(scenario), np.flatnonzero(problems == k))
            for scenario, k in numbers.items()
        ]
        self.members: list[Member] = []  # those that have ended
        first = self._running[0].run
        self.layout, self.options = first.layout, first.layout.options(first.rules.options)
        self.x0 = self.layout.spread(np.array([one.run.x0 for one in self._running]))[problems]
        self._rng = np.random.default_rng(len(lineup))
        self._has_ended, self._standing = np.zeros(len(lineup), bool), Standing(*[np.empty(0)] * 6)
        batch = OpenBatch(subject, self.x0, self.options)
        while self._running:
            self._round(batch)
        for _ in range(ROUNDS_AFTER_THE_END):
            self._round(batch)
        batch.check_x0()

    def _round(self, batch: OpenBatch) -> None:
        asked, (f, g) = batch.ask(), self._answers_for_the_ended()
        self._split_by(asked)
        for member in self._running:
            with member.blamed() as row:
                call = member.run.offer(asked[row].copy())
            f[member.rows], g[member.rows] = call.f, call.g
        batch.tell(f, self.layout.spread(g))
        before, self._standing = self._standing, batch.standing()
        self._check_the_ended(before)
        x, f, g, status, nit, nfev = self._standing
        self._split_by(np.column_stack([x, f, g, np.unique_inverse(status)[1], nit, nfev]))
        members, self._running = self._running, []
        if members and not sum(map(self._follow, members)):
            with members[0].blamed():
                what = "no running member counted its answer in nfev, so they all waited"
                raise Broken("BATCH-1 STOP-5", len(members[0].run.calls) + 1, what)

    def _follow(self, member: Member) -> bool:
        """Record what the member made of its answer, and say whether it used that answer."""
        run = member.run
        with member.blamed() as row:
            x, f, g, status, nit, nfev = (field[row] for field in self._standing)
            number, steps = len(run.calls), run.nit
            if nfev not in (number - 1, number) or nit not in (steps, steps + 1):
                what = f"one round took nfev from {number - 1} to {nfev:.0f}, and nit from "
                raise Broken("STOP-5 BATCH-1", number, f"{what}{steps} to {nit:.0f}")
            if nfev < number:
                run.take_back()
            if nit > steps:
                run.move_to(x.copy())
            if status != RUNNING:
                counts = int(nit), int(nfev), len(run.calls)
                run.end(RunRecord(x.copy(), f, g.copy(), str(status), *counts, []))
                self._has_ended[member.rows] = True
            elif run.nit and not run.is_at(x):
                raise Broken("BATCH-1 STOP-6", number, "the result's x moved, and nit did not")
        (self._running if status == RUNNING else self.members).append(member)
        return bool(nfev == number)

    def _split_by(self, values: Matrix) -> None:
        """Give a recording of their own to the copies that differ from the first in `values`."""
        for member in self._running:  # this loop also reaches the members that it appends
            bits = values[member.rows].view(np.int64)
            if not (alike := (bits == bits[0]).all(axis=1)).all():
                self._running.append(Member(deepcopy(member.run), member.rows[~alike]))
                member.rows = member.rows[alike]

    def _answers_for_the_ended(self) -> tuple[Vector, Matrix]:
        """Answers to be ignored: NaN, a perfect minimum, a fall with some slope, or a rise."""
        shape = len(self.x0), len(self.layout.places)
        kinds = self._rng.integers(4, size=shape[0])
        g = np.array([np.nan, 0, 1, 1])[kinds, None] * self._rng.integers(-3, 4, shape)
        return np.array([np.nan, -1e30, -1e30, 1e30])[kinds], g

    def _check_the_ended(self, before: Standing) -> None:
        if not self._has_ended.any():
            return
        for name, old, new in zip(Standing._fields, before, self._standing, strict=True):
            changed = (old != new) & ((old == old) | (new == new))  # NaN may stay NaN
            rows = self._has_ended & changed.reshape(len(old), -1).any(axis=1)
            if rows.any():
                row = int(rows.argmax())
                what = f"the member ended with {before.status[row]}, and its {name} changed later"
                fault = Broken("BATCH-3", int(before.nfev[row]), what)
                fault.member = row
                raise fault
