"""Mistakes that need a large n, a long run or a huge limit are caught, and explained."""

import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.linalg import norm

from fbfgs_conformance.process.messages import encode
from fbfgs_conformance.referee import cases
from fbfgs_conformance.referee.play import PlayedRun, play
from fbfgs_conformance.referee.recording import Recording
from fbfgs_conformance.referee.scenario import Scenario
from fbfgs_conformance.referee.transcript import Broken
from fbfgs_conformance.right.plain import Memory, OutOfEvaluations
from fbfgs_conformance.right.plain_l import PlainL
from fbfgs_conformance.right.variations import SeeksTheCause
from fbfgs_ref import _backends as backends

from .support import first_failure, subject_of


class NormOfOneGrid(PlainL):
    def converged(self, at, gtol):
        return bool(norm(at.g[: 2**16]) < gtol)


class MaskOfOneWord(PlainL):
    def held(self, at):
        return super().held(at) & (np.arange(len(at.x)) < 64)


class StirsAnIdleVariable(PlainL):
    def first_direction(self, g):
        return super().first_direction(g) + 1e-30 * (np.arange(len(g)) == 3001)


@pytest.mark.parametrize(
    ("port", "kind", "least", "most"),
    [
        (NormOfOneGrid, "C", 2**16, 2**16),
        (MaskOfOneWord, "bounds", 64, 2**16),
        (StirsAnIdleVariable, "L", 3001, 3002),
    ],
)
def test_a_fault_that_needs_a_large_n_is_traced_to_that_size(port, kind, least, most):
    detail = first_failure(port(), f"large/large_runs/float64-{kind}-*").detail
    passes = re.search(r"Size matters: this run passes at n = ([\d,]+), and fails", detail)[1]
    assert least <= int(passes.replace(",", "")) <= most


def test_a_call_that_seeks_the_cause_of_a_failure_may_move_idle_variables():
    subject = subject_of(SeeksTheCause())
    runs = [Scenario("L", "float64", 300, 2, seed, 9, active=3, trouble=0.9) for seed in range(12)]
    assert "SEARCH_FAILED" in {PlayedRun(subject, run).result.status for run in runs}
    assert sum(play(subject, run).total for run in runs)


def test_every_kind_passes_2_to_the_16_and_no_line_passes_1_mb():
    subject = subject_of(None)
    for kind, count in cases.LARGE_CASES.items():
        runs = [
            run for index in range(count) for run in cases.large_runs(subject, kind, index, [0])
        ]
        assert min(run.n for run in runs) > 64
        largest = max(runs, key=lambda run: (run.n // 2**16, run.n_active))
        run = Recording(replace(largest, n=2**16 + cases.LONGEST_TAIL, active=1300, offset=1.0))
        options = vars(run.layout.options(run.rules.options))
        line = encode({"x0": run.layout.spread(run.x0), "options": options})
        assert (largest.n > 2**16, len(line) < 2**20) == (True, True)


def test_a_port_is_not_its_own_reference():
    class LosesTheLastBlock(PlainL):
        def rescale(self, s, y):
            root = np.sqrt(abs(s[:256] @ y[:256]))
            return s / root, y / root

        def Hg(self, memory, g):
            return super().Hg(memory, g * (np.arange(len(g)) < 256))

    assert first_failure(LosesTheLastBlock(), "equivalence/*/float32-300-B")


class Counting(PlainL):
    def minimize(self, *args):
        self.steps = 0
        return super().minimize(*args)

    def advance(self, *args):
        self.steps += 1
        return super().advance(*args)


class RestartsEveryThousandSteps(Counting):
    def advance(self, fun, at, memory, options, f_start):
        return super().advance(
            fun, at, Memory() if self.steps == 1000 else memory, options, f_start
        )


class FindsAnExcuseToStop(Counting):
    """Late in a run it makes a call that could look for noise, and gives up."""

    def advance(self, fun, at, memory, options, f_start):
        if self.steps < 300:
            return super().advance(fun, at, memory, options, f_start)
        fun(self.clip(at.x + 1)), fun(self.clip(at.x - 2 * at.g))
        return None, memory


@pytest.mark.parametrize(
    ("port", "requirement", "steps"),
    [(RestartsEveryThousandSteps, "RUN-2", "1,000"), (FindsAnExcuseToStop, "STOP-4", "300")],
)
def test_a_late_fault_is_traced_to_the_length_of_the_run(port, requirement, steps):
    failure = first_failure(port(), "iterates/long_run/float64-1-bounds")
    assert failure.requirements[0] == requirement
    assert f"Length matters: the first {steps} steps" in failure.detail


def test_the_longest_run_is_still_judged_at_its_end():
    class DriftsLate(Counting):
        def Hg(self, memory, g):
            return super().Hg(memory, g) * (1.1 if self.steps > 5000 else 1)

    subject = subject_of(DriftsLate())
    with pytest.raises(Broken, match=r"at call 6\d{4}"):
        play(subject, cases.long_run(subject, "B", cases.LONGEST_RUN))


def test_only_a_port_that_also_runs_on_numpy_gets_brief_runs_on_a_gpu():
    class OnlyThere(PlainL):
        backends = ("cupy-mock",)

    subjects = [subject_of(port) for port in (PlainL(), OnlyThere())]
    subjects = [replace(one, backend=backends.load("cupy-mock")) for one in subjects]
    lengths = [cases.long_run(one, "B", cases.LONG_RUNS[1]).max_iter for one in subjects]
    assert lengths[0] < 1000 < 4000 < lengths[1]


def narrowed(**casts):
    class Narrow(PlainL):
        def minimize(self, fun, x0, options, callback):
            given = {name: getattr(options, name) for name in casts}
            narrow = {name: value and casts[name](value) for name, value in given.items()}
            with np.errstate(all="ignore"):
                return super().minimize(fun, x0, replace(options, **narrow), callback)

    return Narrow()


@np.errstate(all="ignore")
def single(value):
    return float(np.float32(value))


@pytest.mark.parametrize(
    ("port", "requirement"),
    [
        (narrowed(max_iter=lambda limit: limit % 2**32), "STOP-3"),
        (narrowed(max_eval=lambda limit: limit % 2**32 or 1), "STOP-3"),
        (narrowed(gtol=lambda gtol: single(gtol) if 1e-30 < gtol < 1e30 else gtol), "STOP-1"),
        (narrowed(gtol=lambda gtol: gtol * (single(gtol) > 0)), "STOP-1"),
    ],
)
def test_a_limit_in_a_narrower_type_is_caught(port, requirement):
    assert requirement in first_failure(port, "referee/runs/float64-*").requirements


def test_the_first_iteration_may_not_reserve_calls_for_products():
    class AlwaysReserves(PlainL):
        def advance(self, fun, at, memory, options, f_start):
            if not memory.S and options.max_eval in (2, 3):
                raise OutOfEvaluations
            return super().advance(fun, at, memory, options, f_start)

    assert "STOP-3" in first_failure(AlwaysReserves(), "referee/runs/*-B-*").requirements


def test_version_a_may_not_turn_an_uphill_direction_round():
    class TurnsRound(PlainL):
        def direction(self, fun, at, memory, version):
            p = super().direction(fun, at, memory, version)
            return -p if at.g @ p > 0 else p

    assert first_failure(TurnsRound(), "referee/runs/*-A-*")
