"""Batches: right ones pass however they wait, and what members do to each other is caught."""

import json
import re
import shlex
import sys

import numpy as np
import pytest

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.outcomes import Outcome
from fbfgs_conformance.parallel import InBatch
from fbfgs_conformance.process import Process, conversation
from fbfgs_conformance.referee import cases
from fbfgs_conformance.referee.lineups import BATCH_CASES, lineups
from fbfgs_conformance.referee.members import PlayedBatch
from fbfgs_conformance.referee.play import PlayedRun
from fbfgs_conformance.right.plain_batch import Member, Members, PlainBatch
from fbfgs_conformance.right.plain_l import PlainL
from fbfgs_conformance.runner.command import check
from fbfgs_ref._engines.parallel import loop

from .support import ROOT, first_failure, python, subject_of
from .test_process import HELLO, canned, validate

EXEC_PORT = ROOT / "tests" / "exec_port.py"
PLAIN_BATCH = "fbfgs_conformance.right.plain_batch:PlainBatch"
SMALL = "batches/members/float64-[BL]-[123]"


def port_with(member=Member, members=Members):
    class Port(PlainBatch):
        def batch(self, x0, options):
            return members([member(row, options) for row in x0])

    return Port()


def running(members):
    return [one for one in members if one.outcome == "RUNNING"]


# Right batches


class Lockstep(Members):
    """Only the members with the fewest steps go on. The others ask for a point of no meaning."""

    def waits(self, member):
        return member.nit > min((one.nit for one in running(self.members)), default=0)

    def ask(self):
        return np.stack([one.asked + self.waits(one) for one in self.members])

    def tell(self, f, g):
        rows = [row for row, one in enumerate(self.members) if not self.waits(one)]
        Members([self.members[row] for row in rows]).tell(f[rows], g[rows])


class RoundsByCompany(Members):
    """The last digit of each direction depends on the row, and on how many members are running."""

    def tell(self, f, g):
        count = len(running(self.members))
        for row, one in enumerate(self.members):
            scale = 1 + (row + count) % 3 * np.finfo(g.dtype).eps
            one.Hg = lambda memory, g, one=one, scale=scale: scale * Member.Hg(one, memory, g)
        super().tell(f, g)


class ReusesItsArrays(Members):
    """It asks in one buffer, and reports in lists."""

    def ask(self):
        self.buffer = getattr(self, "buffer", super().ask())
        self.buffer[...] = super().ask()
        return self.buffer

    def result(self):
        return {name: list(values) for name, values in super().result().items()}


@pytest.mark.parametrize("members", [Members, Lockstep, RoundsByCompany, ReusesItsArrays])
def test_a_right_batch_passes(members):
    results = check(port_with(members=members), only=[SMALL, "referee/runs/float32-B-[02]"])
    assert [f"{r.id}: {r.detail}" for r in results if r.outcome is not Outcome.PASSED] == []
    assert sum(result.steps_judged for result in results) > 300


@pytest.mark.parametrize("kind", ["A", "B", "C", "L", "bounds"])
def test_the_form_that_waits_makes_the_calls_of_the_plain_implementation(kind):
    waiting, plain = subject_of(PlainBatch()), subject_of(PlainL())
    for scenario in (one for index in range(6) for one in cases.runs(plain, kind, index, [0])):
        ours, theirs = (PlayedRun(subject, scenario) for subject in (waiting, plain))
        np.testing.assert_equal([one.x for one in ours.calls], [one.x for one in theirs.calls])
        np.testing.assert_equal(ours.result, theirs.result)


def test_members_end_in_every_way_and_at_different_times():
    subject = subject_of(PlainBatch())
    batches = [one for index in range(10) for one in lineups(subject, "B", index, [0])]
    counts = {len(lineup) for lineup in batches}
    assert (min(counts), max(counts) > 1024) == (1, True)
    played = [PlayedBatch(subject, lineup) for lineup in batches if 16 < len(lineup) < 200]
    statuses = {member.run.result.status for batch in played for member in batch.members}
    assert statuses >= {"CONVERGED", "MAX_ITER", "NOT_FINITE", "SEARCH_FAILED"}
    assert all(len({len(one.run.calls) for one in batch.members}) > 4 for batch in played)


# Wrong batches


class KeepsMoving(Member):
    def end(self, status):
        self.outcome = status

    def tell(self, f, g):
        if self.outcome == "CONVERGED" and f < self.at.f:
            self.at = self.at._replace(x=self.at.x + 1)
        super().tell(f, g)


class CountsForEver(Member):
    def tell(self, f, g):
        self.nfev += self.outcome != "RUNNING"
        super().tell(f, g)


class KeepsTheCallersBuffer(Member):
    def tell(self, f, g):
        super().tell(f, g)
        if self.nfev == 1 and self.outcome == "RUNNING":
            self.at = self.at._replace(g=g)


class RestartsEveryone(Members):
    def tell(self, f, g):
        before = [len(one.stored.S) for one in self.members]
        super().tell(f, g)
        if any(k and not one.stored.S for k, one in zip(before, self.members, strict=True)):
            for one in self.members:
                one.stored = type(one.stored)()


class SharesDelta(Members):
    """δ is a free choice, so no member's run is wrong by itself."""

    def tell(self, f, g):
        factor = 2 if len(running(self.members)) > 12 else 1
        for one in self.members:
            one.difference_step = lambda x, one=one: factor * Member.difference_step(one, x)
        super().tell(f, g)


class LosesTheSecondBlock(Members):
    def tell(self, f, g):
        rows = np.arange(len(f)) % 256
        super().tell(f[rows], g[rows])


class LeavesProductsUncounted(Members):
    """It uses the answers for its products, and passes those rounds off as waiting."""

    def tell(self, f, g):
        searching = [one for one in running(self.members) if one.stage == one.after_trial]
        for one in running(self.members) if searching else ():
            one.nfev -= one.nfev > 0 and one not in searching
        super().tell(f, g)


class WaitsForEver(Members):
    def tell(self, f, g):
        pass


@pytest.mark.parametrize(
    ("port", "requirement", "cause"),
    [
        (port_with(KeepsMoving), "BATCH-3", "No neighbour matters"),
        (port_with(CountsForEver), "BATCH-3", "No neighbour matters"),
        (port_with(KeepsTheCallersBuffer), "LS-2", "No neighbour matters"),
        # A memory is emptied for no reason, which also costs a failed search its second try.
        # Rounding decides which of the two shows first.
        (port_with(members=RestartsEveryone), "RUN-2 SAFE-2", "A neighbour matters"),
        (port_with(members=SharesDelta), "BATCH-2", "A neighbour matters"),
        (port_with(members=LeavesProductsUncounted), "STOP-5", "A neighbour matters"),
        (port_with(members=WaitsForEver), "BATCH-1", "No neighbour matters"),
    ],
)
def test_a_wrong_batch_fails_and_is_told_why(port, requirement, cause):
    failure = first_failure(port, SMALL, "batches/long_batch/float64-L")
    assert set(requirement.split()) & set(failure.requirements)
    assert cause in failure.detail


def test_a_fault_of_large_batches_is_traced_to_their_size():
    failure = first_failure(port_with(members=LosesTheSecondBlock), "batches/members/float64-L-0")
    assert re.search(r"The batch's size matters: its first 25\d members pass", failure.detail)


def test_the_parallel_form_passes_until_it_takes_a_converged_member_for_running(monkeypatch):
    assert {result.outcome for result in check(InBatch(), only=[SMALL])} == {Outcome.PASSED}
    is_at, converged = loop.is_at, lambda run: run.status == loop.Status.CONVERGED
    monkeypatch.setattr(loop, "is_at", lambda run, stage: is_at(run, stage) | converged(run))
    assert "BATCH-3" in first_failure(InBatch(), SMALL).requirements


# Through --exec


def test_a_batch_goes_through_the_protocol_and_follows_its_schema(tmp_path):
    sent, received = tmp_path / "sent", tmp_path / "received"
    port = shlex.join([sys.executable, str(EXEC_PORT), PLAIN_BATCH])
    with Process(f"tee '{sent}' | {port} | tee '{received}'") as process:
        results = check(process, only=["batches/members/float32-L-1", "counts/*/*-B"])
        with pytest.raises(AssertionError, match="in tell, the port reported"):
            process.batch(np.ones((2, 3)), Options()).tell(np.ones(1), np.ones((1, 3)))
    assert [result.outcome for result in results] == [Outcome.PASSED] * 2
    requests = {one["id"]: one for one in map(json.loads, sent.read_text().splitlines()[:60])}
    assert {one["method"] for one in requests.values()} == {"minimize", "batch", "tell", "ping"}
    for message in map(json.loads, received.read_text().splitlines()[:60]):
        validate(message, "from_port")
        if message["type"] == "result":
            validate(request := requests[message["id"]], "from_suite")
            validate(message["result"], f"{request['method']}_result")


def test_the_pages_example_of_a_batch_is_a_true_exchange(tmp_path):
    page = (ROOT / "docs" / "exec.md").read_text(encoding="utf-8").partition("## Numbers")[0]
    sent, replies = (re.findall(rf"^{sign} (.*)", page, re.MULTILINE) for sign in "><")
    run = python(EXEC_PORT, PLAIN_BATCH, input="\n".join(sent), cwd=tmp_path)
    assert list(map(json.loads, run.stdout.splitlines()[1:])) == list(map(json.loads, replies))
    assert len(replies) == 2


def test_a_port_that_hangs_when_it_is_first_asked_for_a_run_still_starts(monkeypatch):
    monkeypatch.setattr(conversation, "GREETING_SECONDS", 1.0)
    hello = HELLO.replace("}", ',"extensions":["batch"]}')
    with Process(canned(hello=hello, then="sleep 600")) as process:
        assert callable(process.minimize)


def test_no_batch_needs_a_line_of_over_2_mb():
    subject = subject_of(None)
    for kind, count in BATCH_CASES.items():
        for lineup in (one for k in range(count) for one in lineups(subject, kind, k, range(3))):
            first = lineup[0]
            rows = len(lineup) * (4 * first.n + 21 * first.n_active + 25)
            assert rows + 10 * first.n + 40 * first.n_active < 2_000_000
