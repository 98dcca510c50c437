"""The suite catches each wrong implementation, and passes each right one."""

import json
from dataclasses import asdict

import pytest

from fbfgs_conformance import vectors, wrong
from fbfgs_conformance.cli import main
from fbfgs_conformance.outcomes import Outcome
from fbfgs_conformance.right.plain_l import PlainL
from fbfgs_conformance.right.variations import VARIATIONS, mix
from fbfgs_conformance.runner.command import check
from fbfgs_conformance.runner.grading import NEEDS_FULL
from fbfgs_conformance.vectors import answers
from fbfgs_conformance.vectors.grading import is_unused
from fbfgs_conformance.wrong import MISTAKES

from .answering import answers_of
from .support import conformance, with_outcome

NAMED_BY_VECTORS = sorted({name for vector in vectors.load() for name in vector["catches"]})


@pytest.mark.parametrize("name", VARIATIONS)
def test_a_right_variation_passes_the_vectors(name):
    results = check(VARIATIONS[name](), only=["vectors-*"])
    assert [f"{r.id}: {r.detail}" for r in results if r.outcome is Outcome.FAILED] == []
    assert {result.outcome for result in results} == {Outcome.PASSED}


@pytest.mark.parametrize(
    "right",
    [PlainL, *(pytest.param(one, marks=pytest.mark.heavy) for one in VARIATIONS.values())],
    ids=lambda right: right.__name__,
)
def test_a_right_implementation_passes_the_default_run(right):
    results = [result for result in check(right()) if result.detail != NEEDS_FULL]
    others = [result for result in results if result.outcome is not Outcome.PASSED]
    # It lacks only the published program, batches, and the versions that it does not list.
    lacking = [r for r in others if r.claim not in ("tables-stable", "batches")]
    lacking = [r for r in lacking if "extensions lack" not in r.detail]
    assert [f"{r.id}: {r.detail}" for r in lacking] == []
    assert {result.outcome for result in others} == {Outcome.LEFT_OUT}


@pytest.mark.heavy
@pytest.mark.parametrize("turn", range(5))
@pytest.mark.parametrize("number", range(8, 38))
def test_a_mix_of_variations_passes_on_any_seed(number, turn):
    only = ["referee", "large", "iterates"] * (turn > 0)  # nothing else depends on the seed
    results = check(mix(number)(), only=only, seed=5 * number + turn)
    assert [f"{r.id}: {r.detail}" for r in results if r.outcome is Outcome.FAILED] == []
    assert sum(result.steps_judged for result in results) > 5000


def test_each_mistake_is_named_by_a_vector_or_names_its_check():
    unnamed = MISTAKES.keys() - NAMED_BY_VECTORS
    assert [name for name in unnamed if "caught_by" not in MISTAKES[name]] == []


@pytest.mark.parametrize("name", [name for name in MISTAKES if "caught_by" in MISTAKES[name]])
def test_a_wrong_implementation_is_caught_by_its_check(tmp_path, name):
    port, caught_by = getattr(wrong, name)(), MISTAKES[name]["caught_by"]
    if "numpy" in port.backends:
        results = check(port, only=[caught_by], stop_at_first_failure=True)
        report = {"results": [asdict(result) for result in results]}
    else:
        arguments = "--impl", f"fbfgs_conformance.wrong:{name}", "--only", caught_by
        report = conformance(*arguments, cwd=tmp_path).report
    details = [result["detail"] for result in with_outcome(report, "failed")]
    assert details
    # It must fail by a finding of the check's, not by crashing or by running out of time.
    assert [one for one in details if "Error(" in one or "time limit" in one] == []


@pytest.mark.parametrize("name", NAMED_BY_VECTORS)
def test_the_vectors_alone_catch(tmp_path, name):
    """Each vector that names it does so, in the first dtype that the vector is for."""
    promised = [one for one in vectors.load() if name in one["catches"] and not is_unused(one)]
    path, failed = tmp_path / "answers.json", set()
    for dtype in vectors.DTYPES:
        chosen = [vector for vector in promised if next(iter(vector["tolerance"])) == dtype]
        path.write_text(json.dumps(answers_of(getattr(wrong, name)(), dtype, chosen)))
        results = answers.grade(answers.read(path))
        failed |= {r.case.removeprefix(f"{dtype}-") for r in results if r.outcome is Outcome.FAILED}
    assert failed == {vector["id"] for vector in promised}


@pytest.mark.parametrize(
    ("name", "stage", "requirement"),
    [
        ("NoConjugation", "grow", "DIR-6"),
        ("ProductOfZeroIsNaN", "escape", "DIR-5"),
        ("PublishedSign", "escape", "DIR-2"),
    ],
)
def test_the_stage_that_is_wrong_is_blamed(tmp_path, capsys, name, stage, requirement):
    only = [f"--only=vectors-{one}" for one in vectors.STAGES if one != "run"]
    main([f"--impl=fbfgs_conformance.wrong:{name}", f"--report={tmp_path / 'report.json'}", *only])
    line = capsys.readouterr().out.splitlines()[1]
    assert line.startswith(f"First wrong stage: {stage} (")
    assert requirement in line


def test_the_control_of_alpha_is_no_pass_for_the_published_sign():
    results = check(wrong.PublishedSign(), only=["alpha/control_*"])
    assert {result.outcome for result in results} == {Outcome.FAILED}
