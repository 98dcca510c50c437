"""The referee's failures can be read and repeated, and none of its allowances is a way out."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pytest

from fbfgs_conformance import vectors
from fbfgs_conformance.adapter import BoundedOptions
from fbfgs_conformance.referee.cases import CASES, runs
from fbfgs_conformance.referee.loop import Referee
from fbfgs_conformance.referee.play import PlayedRun, play, play_all
from fbfgs_conformance.referee.scenario import Scenario
from fbfgs_conformance.referee.transcript import Broken, Call, Iteration, RunRules
from fbfgs_conformance.reference import Reference
from fbfgs_conformance.right.plain import Memory, OutOfEvaluations, Point
from fbfgs_conformance.right.plain_l import PlainL
from fbfgs_conformance.right.variations import mix
from fbfgs_conformance.vectors.grading import grade

from .support import conformance, subject_of, with_outcome

LETTERED = [kind for kind in CASES if "auto" not in kind]
CALM = Scenario("L", "float64", n=6, m=3, seed=0, max_iter=8, quartic=1.0, drift=0.3)


def first_fault(port, kind):
    subject = subject_of(port)
    with pytest.raises(Broken) as fault:
        play_all(subject, (run for i in range(CASES[kind]) for run in runs(subject, kind, i, [0])))
    return fault.value


@pytest.mark.parametrize("seed", range(6))
def test_a_mix_of_free_choices_passes_and_most_steps_are_judged(seed):
    subject = subject_of(mix(seed)(), vectors.DTYPES[seed % 2], seed)
    steps = play_all(subject, (run for kind in LETTERED for run in runs(subject, kind, seed, [0])))
    assert steps.judged > steps.total / 2 > 50


def test_a_failure_names_the_requirement_and_the_call_of_a_small_run_that_repeats(tmp_path):
    wrong = "--impl", "fbfgs_conformance.wrong:WholeY", "--seed", 3
    run = conformance(*wrong, "--only", "referee/runs/float64-bounds-[0-5]", cwd=tmp_path)
    failure = with_outcome(run.report, "failed")[0]
    assert "BOX-5" in failure["requirements"]
    assert int(re.search(r"at call (\d+)", failure["detail"])[1]) < 30
    again = conformance(*shlex.split(failure["repeat"])[1:], cwd=tmp_path)
    assert [result["detail"] for result in again.report["results"]] == [failure["detail"]]


def test_each_seed_and_each_round_of_full_has_runs_of_its_own():
    drawn = [
        set(runs(subject_of(None, seed=seed), "B", 0, [turn])) for seed in (0, 1) for turn in (0, 1)
    ]
    assert len({run.seed for one in drawn for run in one}) == sum(map(len, drawn))


def test_one_x_always_gets_one_answer():
    answers, repeats = {}, 0
    for seed in range(30):
        scenario = replace(CALM, seed=seed, trouble=0.9, bounded=True)
        for call in PlayedRun(subject_of(Reference()), scenario).calls:
            key, answer = (seed, call.x.tobytes()), np.append(call.g, call.f).tobytes()
            repeats += key in answers
            assert answers.setdefault(key, answer) == answer
    assert repeats


class StallsWhileFFalls(PlainL):
    def stalled(self, nit, gained_at):
        return nit > 3


class RestartsAtWill(PlainL):
    def advance(self, fun, at, memory, options, f_start):
        memory = Memory() if len(memory.S) == 2 else memory
        return super().advance(fun, at, memory, options, f_start)


class FakesAFailedSearch(PlainL):
    """It passes over a good first trial, so as to have a reason for a restart."""

    def direction(self, fun, at, memory, version):
        fun(at.x + super().direction(fun, at, memory, version))
        return np.nan * at.x


class GivesUpAtTheFirstNaN(PlainL):
    def next_trial(self, low, high):
        return low[0] if high and np.isinf(high[1]) else super().next_trial(low, high)


class BlamesTheLimit(PlainL):
    def direction(self, fun, at, memory, version):
        if self.options.max_eval:
            raise OutOfEvaluations
        return super().direction(fun, at, memory, version)


class HidesATrialAmongTheProducts(PlainL):
    def direction(self, fun, at, memory, version):
        p = super().direction(fun, at, memory, version)
        fun(at.x + p / 2)
        return p


class GoesOnWithoutGain(PlainL):
    def stalled(self, nit, gained_at):
        return False


@pytest.mark.parametrize(
    ("port", "kind", "requirement"),
    [
        (StallsWhileFFalls, "C", "STOP-4"),
        (RestartsAtWill, "L", "RUN-2"),
        (FakesAFailedSearch, "L", "LS-2"),
        (GivesUpAtTheFirstNaN, "L", "LS-3"),
        (BlamesTheLimit, "B", "STOP-3"),
        (HidesATrialAmongTheProducts, "B", "LS-2"),
    ],
)
def test_what_is_free_is_no_excuse(port, kind, requirement):
    assert requirement in first_fault(port(), kind).requirements


def test_a_run_that_cannot_converge_must_end_by_itself():
    subject = subject_of(GoesOnWithoutGain())
    endless = replace(CALM, drift=0.0, offset=1.0, constant=1.0, max_iter=2200)
    with pytest.raises(Broken, match=r"STOP-4: .* the run goes on"):
        any(play(subject, replace(endless, seed=seed)) is None for seed in range(40))


def test_a_late_restart_is_required_too():
    class TiresOfRestarts(PlainL):
        left = 12

        def restarts(self, memory):
            self.left -= 1
            return self.left > 0 and super().restarts(memory)

    fenced = replace(CALM, max_iter=60, drift=1.0, trouble=0.6, only_fences=True)
    with pytest.raises(Broken, match=r"SAFE-2: at call \d{3}"):
        play(subject_of(TiresOfRestarts()), fenced)


def test_a_step_whose_direction_is_not_judged_must_still_be_acceptable():
    class TakesAnyLateTrial(PlainL):
        def wolfe(self, fun, at, p, f_start):
            if np.linalg.norm(p) > 1e-15:
                return super().wolfe(fun, at, p, f_start)
            return 1.0, Point(at.x + 1e3 * p, *fun(at.x + 1e3 * p))

    exhausted = replace(CALM, drift=0.0, offset=1.0, max_iter=60)
    steps = play(subject_of(PlainL()), exhausted)
    assert steps.judged < steps.total
    with pytest.raises(Broken, match=r"LS-1: .* must not be"):
        play(subject_of(TakesAnyLateTrial()), exhausted)


FOLLOWED = [one for one in vectors.load() if "iterates" in one["expected"]]


@pytest.mark.parametrize("spoilt", ["all", "last"])
def test_random_iterates_follow_no_vector(spoilt):
    rng, passed, tried = np.random.default_rng(0), [], 0
    for vector in FOLLOWED:
        dtype = next(iter(vector["tolerance"]))
        answer = vectors.answer(subject_of(Reference(), dtype), vector)
        if not (iterates := np.array(answer["iterates"])).size or iterates.shape[1] == 1:
            continue  # with one variable, a random step may well be an acceptable one
        rows = slice(None) if spoilt == "all" else slice(-1, None)
        iterates[rows] = rng.standard_normal(iterates[rows].shape).astype(dtype)
        only = vector | {"expected": {"iterates": vector["expected"]["iterates"]}}
        try:
            tried += 1
            grade(only, answer | {"iterates": iterates, "x": iterates[-1]}, dtype)
            passed.append(vector["id"])
        except AssertionError:
            pass
    assert (passed, tried > 40) == ([], True)


@np.errstate(all="ignore")
def judged_after_a_wall(version, second, f):
    """Judge a step from x = 0.5, whose first trial was NaN on the bound at 0."""
    rules = RunRules(BoundedOptions(version, max_iter=1, lower=0.0, upper=np.inf), "float64")

    def call(number, x, f):
        return Call(number, np.array([x]), f, np.ones(1), lambda x: (x[..., 0], 1 + 0 * x))

    calls = [call(1, 0.5, 0.5), call(2, 0.0, np.nan), call(3, second, f)]
    referee = Referee(rules, calls[0])
    referee.step(Iteration(calls[0].landscape, calls[1:], calls[2].x), may_probe=False)


def test_auto_may_keep_clear_of_a_wall():
    judged_after_a_wall("auto", second=0.25, f=0.25)


@pytest.mark.parametrize(
    ("version", "second", "f"),
    [("L", 0.25, 0.25), ("auto", 0.3, 0.3), ("auto", 0.25, 0.6), ("auto", 0.25, np.nan)],
)
def test_a_wall_excuses_no_other_step(version, second, f):
    with pytest.raises(Broken, match="LS-"):
        judged_after_a_wall(version, second, f)
