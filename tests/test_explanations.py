"""What a failure says leads to its cause, and the command that it prints repeats it."""

import json
import shlex

import numpy as np
import pytest

from fbfgs_conformance import vectors
from fbfgs_conformance.outcomes import Outcome
from fbfgs_conformance.right.plain_l import PlainL
from fbfgs_conformance.runner.command import check
from fbfgs_conformance.runner.stages import first_wrong_stage
from fbfgs_conformance.vectors import answers

from .support import DATA, conformance, first_failure, with_outcome

KEEPS_ITS_MEMORY = """
from fbfgs_conformance.right.plain import Memory, Plain
class Port(Plain):
    kept = Memory()
    def replayed(self, pairs, options):
        memory = super().replayed(pairs, options)
        if self.kept.S and len(self.kept.S[0]) == getattr(self, "n", 0):
            return self.kept
        return memory
    def minimize(self, fun, x0, *args):
        self.n = len(x0)
        return super().minimize(fun, x0, *args)
    def add(self, *args):
        self.kept = super().add(*args)
        return self.kept
"""


@pytest.mark.parametrize("only", ["vectors-run/*/float64-run-b-*", "referee/runs/float64-B-4"])
def test_kept_state_is_named_and_the_command_repeats_it(tmp_path, only):
    (tmp_path / "port.py").write_text(KEEPS_ITS_MEMORY)
    run = conformance("--impl", "port.py:Port", "--only", only, cwd=tmp_path)
    assert "Kept state matters" in run.text
    failure = with_outcome(run.report, "failed")[0]
    again = conformance(*shlex.split(failure["repeat"])[1:], cwd=tmp_path)
    assert failure["id"] in [one["id"] for one in with_outcome(again.report, "failed")]


def test_a_plain_fault_is_said_to_fail_in_a_fresh_process_too(tmp_path):
    wrong = "--impl", "fbfgs_conformance.wrong:PublishedSign"
    run = conformance(*wrong, "--only", "referee/runs/float64-B-4", cwd=tmp_path)
    assert "It fails in a fresh process too." in run.text


def test_a_wrong_count_is_filed_under_its_own_requirement():
    class ForgetsACall(PlainL):
        def minimize(self, *args):
            result = super().minimize(*args)
            return result | {"nfev": result["nfev"] - (result["nfev"] > 30)}

    results = check(ForgetsACall(), only=["vectors-run"])
    assert {r.requirements[0] for r in results if r.outcome is Outcome.FAILED} == {"STOP-5"}
    assert first_wrong_stage(results, [])["requirements"] == ["STOP-5"]


@pytest.mark.parametrize(
    ("stale", "said"),
    [
        (
            {"g"},
            "the result's jac is not that of the last iterate, from call 3. It is that of call 2",
        ),
        ({"x", "f", "g"}, "a trial was accepted that must not be"),
        (set(), "the function was never called at the next iterate"),
    ],
)
def test_a_search_that_mixes_up_its_trials_is_told_how(stale, said):
    class MixesUp(PlainL):
        def wolfe(self, fun, at, p, f_start):
            seen = []
            found = super().wolfe(lambda x: seen.append(x) or fun(x), at, p, f_start)
            if not found or len(seen) < 2:
                return found
            earlier = dict(zip("xfg", [seen[-2], *self.answers[-2]], strict=True))
            changes = {name: earlier[name] for name in stale} or {"x": found[1].x * 0.999}
            return found[0], found[1]._replace(**changes)

        def minimize(self, fun, *args):
            def noting(x):
                f, g = fun(x)
                self.answers.append((f, g.copy()))
                return f, g

            self.answers = []
            return super().minimize(noting, *args)

    assert said in first_failure(MixesUp(), "referee/runs/float64-L-*").detail


def test_a_fault_that_needs_reordering_is_not_blamed_on_an_earlier_stage():
    class DropsTheOldest(PlainL):
        def dropped(self, columns, options):
            return 0

    only = ["growing-form", "projection"]
    results = check(DropsTheOldest(), only=only, stop_at_first_failure=True)
    wrong = first_wrong_stage(results, [])
    assert (wrong["stage"], wrong["requirements"]) == ("truncate", ["MEM-9"])


def test_a_port_without_version_c_is_told_that_it_lacks_version_c():
    class WithoutC(PlainL):
        def minimize(self, fun, x0, options, callback):
            if options.version == "C":
                raise NotImplementedError
            return super().minimize(fun, x0, options, callback)

    (result,) = [r for r in check(WithoutC(), only=["counts"]) if r.case.endswith("-C")]
    assert result.detail == "the port lacks version C (minimize: the request was refused)"


class SkipsBeforeRescaling(PlainL):
    def rescale(self, s, y):
        assert s @ y > 0
        return super().rescale(s, y)


def test_only_an_answer_that_no_run_uses_is_excused(tmp_path):
    results = check(SkipsBeforeRescaling(), only=["vectors-rescale"])
    excused = {r.case: r.outcome for r in results if r.outcome is not Outcome.PASSED}
    assert excused == {f"{dtype}-rescale-negative": Outcome.LEFT_OUT for dtype in vectors.DTYPES}

    content = json.loads((DATA / "answers-v1.json").read_bytes())
    for name in ("rescale-negative", "rescale-plain"):
        content["answers"][name]["s"] = np.zeros(6).tolist()
    (tmp_path / "answers.json").write_text(json.dumps(content))
    outcomes = {r.case: r.outcome for r in answers.grade(answers.read(tmp_path / "answers.json"))}
    assert outcomes["float64-rescale-negative"] is Outcome.LEFT_OUT
    assert outcomes["float64-rescale-plain"] is Outcome.FAILED
