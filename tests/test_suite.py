"""Tests of the conformance suite itself: it passes what is right, and catches what is wrong."""

import json
import re

import pytest

from fbfgs_conformance import vectors
from fbfgs_conformance.adapter import BoundedOptions, Options
from fbfgs_conformance.claims import CLAIMS
from fbfgs_conformance.recorded import rules

from .support import ROOT, conformance, with_outcome


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return conformance(cwd=tmp_path_factory.mktemp("reference"))


def test_the_reference_passes(reference):
    assert reference.code == 0, reference.text
    # The serial form has no batches.
    outcomes = {one["outcome"] for one in reference.report["results"] if one["claim"] != "batches"}
    assert outcomes == {"passed", "not run"}
    # NumPy has no device, so that claim has no case here.
    assert {result["claim"] for result in reference.report["results"]} == CLAIMS.keys() - {"arrays"}
    assert reference.report["backends"]["numpy"]["device"] == "cpu"


def test_the_checks_cite_each_requirement_of_the_specification_and_no_other(reference):
    specification = (ROOT / "docs" / "specification.md").read_text(encoding="utf-8")
    stated = set(re.findall(r"^\*\*([A-Z]+-\d+)\*\*", specification, re.MULTILINE))
    cited = {name for result in reference.report["results"] for name in result["requirements"]}
    assert stated - cited == {"ARR-2"}  # NumPy has no device; SolvesOnTheHost shows this one
    assert cited <= stated


def test_a_failure_says_all_and_can_be_repeated(tmp_path):
    only = ["--only", "vectors-*", "--only", "projection"]
    run = conformance("--impl", "fbfgs_conformance.wrong:ZeroFit", *only, cwd=tmp_path)
    assert run.text.splitlines()[1] == "First wrong stage: truncate (MEM-4)"
    failure = next(r for r in with_outcome(run.report, "failed") if r["claim"] == "projection")
    assert failure["error"] > failure["tolerance"] > 0
    assert re.search(r"with Draw\(n=\d+, m=\d+", failure["detail"])
    again = conformance(*failure["repeat"].split()[1:], cwd=tmp_path)
    assert [result["detail"] for result in again.report["results"]] == [failure["detail"]]


def test_what_an_adapter_lacks_is_never_passed(tmp_path):
    (tmp_path / "half.py").write_text(
        "class Half:\n    def rescale(self, s, y):\n        root = abs(s @ y) ** 0.5\n"
        "        return s / root, y / root\n"
    )
    run = conformance("--impl", "half:Half", cwd=tmp_path)
    assert (run.code, run.report["verdict"]) == (3, "INCOMPLETE")
    assert {result["claim"] for result in with_outcome(run.report, "passed")} == {"vectors-rescale"}


def test_expected_failures(tmp_path):
    arguments = ["--impl", "fbfgs_conformance.wrong:WeakWolfe", "--only", "vectors-search"]
    arguments += ["--expected-failures", "known.txt"]
    known = tmp_path / "known.txt"
    lines = "# weak Wolfe\r\nvectors-search/*/*-search-strong  # known\r\n*-search-*rising*\r\n"
    known.write_text(lines, "utf-16")
    run = conformance(*arguments, cwd=tmp_path)
    assert (run.code, len(with_outcome(run.report, "expected failure"))) == (0, 6)
    known.write_text("*-search-strong\n*-search-accept\n")
    run = conformance(*arguments, cwd=tmp_path)
    assert run.code == 1
    assert "Expected to fail, but passed: *-search-accept" in run.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--backend", "torch-cuda"], "backend torch-cuda"),
        (["--backend", "nunpy"], "did you mean numpy"),
        (["--impl", "nowhere:Port"], "cannot load nowhere:Port"),
        (["--only", "theorem-9"], "matches no case"),
        (["--time-limit", "nan"], "expected a number of seconds"),
        (["--exec", "port", "--impl", "a:b"], "--exec is not allowed with --impl"),
        (["--exec", "port", "--backend", "jax"], "--exec takes no --backend but numpy"),
        (["--exec", "exit 0"], "cannot start the port"),
    ],
)
def test_nothing_passes_by_being_skipped(tmp_path, monkeypatch, arguments, words):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    run = conformance(*arguments, cwd=tmp_path)
    assert run.code == 2
    assert words in run.text


def test_the_rule_for_cells_that_depend_on_rounding():
    counts = rules.rule(["40", "48"])
    assert [counts.allows(mark) for mark in ("31", "32", "60", "61", "--")] == [0, 1, 1, 0, 0]
    assert [rules.rule(["--"]).allows(mark) for mark in ("--", ">1000", "9")] == [1, 0, 0]
    assert rules.rule(["40", "--"]) is rules.rule(["40", "400"]) is None


def test_exported_vectors(tmp_path):
    assert conformance("--export-vectors", "out", cwd=tmp_path).code == 0
    for folder, vector_set, most_bytes in [("out", 1, 1_000_000), ("out/set-2", 2, 2_000_000)]:
        files = sorted((tmp_path / folder).glob("[1-8]-*.json"))
        stages = [json.loads(file.read_bytes()) for file in files]
        assert [stage["stage"] for stage in stages] == list(vectors.STAGES)
        assert {stage.get("set", 1) for stage in stages} == {vector_set}
        assert [one for stage in stages for one in stage["vectors"]] == vectors.load(vector_set)
        assert sum(file.stat().st_size for file in (tmp_path / folder).glob("*.json")) < most_bytes
    assert len(list((tmp_path / "out").glob("*.schema.json"))) == 3


def test_options_keep_the_properties_that_released_adapters_may_read():
    chosen = Options(), Options("C"), Options("L"), BoundedOptions()
    assert [options.optional for options in chosen] == [False, True, True, True]
    assert [options.extensions for options in chosen] == [set(), set(), {"L"}, {"L", "bounds"}]
