"""No verdict misleads, and a failure blames the stage that is wrong."""

import json
import shutil
import sys

import pytest

from fbfgs_conformance import vectors
from fbfgs_conformance.cli import main
from fbfgs_conformance.outcomes import CaseResult, Outcome
from fbfgs_conformance.reference import Reference
from fbfgs_conformance.runner import command, plugin
from fbfgs_conformance.runner.stages import first_wrong_stage

from .support import DATA, PYTEST, conformance, with_outcome, write_port

ANSWERS = DATA / "answers-v1.json"
COMMAND = ("-m", "fbfgs_conformance")


@pytest.fixture
def judged(tmp_path, monkeypatch, capsys):
    """The command in this process, with these lines as its expected failures."""
    monkeypatch.chdir(tmp_path)

    def judge(*arguments, excuses=()):
        (tmp_path / "known.txt").write_text("\n".join(excuses))
        try:
            code = main([*map(str, arguments), "--expected-failures", "known.txt"])
        except SystemExit as refusal:
            code = refusal.code
        return code, "".join(capsys.readouterr())

    return judge


def emptied(folder, chosen):
    content = json.loads(ANSWERS.read_bytes())
    content["answers"] |= {name: {} for name in content["answers"] if chosen(name)}
    (folder / "answers.json").write_text(json.dumps(content))
    return "--answers", "answers.json"


@pytest.mark.parametrize("way", [COMMAND, (*COMMAND, "--answers", ANSWERS), PYTEST])
def test_optimised_python_is_refused(tmp_path, way):
    refused = conformance(cwd=tmp_path, by=("-O", *way))
    assert (refused.code, refused.report) == (2, None)
    assert "unset PYTHONOPTIMIZE" in refused.text


def test_no_pass_when_nothing_passed(judged, tmp_path):
    code, text = judged(*emptied(tmp_path, lambda name: True), excuses=["*"])
    assert code == 3
    assert "Nothing passed on answers." in text


def test_no_pass_when_nothing_passed_on_one_backend(judged):
    backends = "--backend", "numpy", "--backend", "numpy-readonly"
    code, text = judged(*backends, "--only", "numpy/vectors-rescale")
    assert code == 3
    assert "Nothing passed on numpy-readonly." in text


def test_the_verdict_says_what_was_excused_or_left_out(judged, tmp_path):
    answers = emptied(tmp_path, lambda name: name == "grow-one")
    code, text = judged(*answers, "--only", "vectors-grow", excuses=["*-grow-one"])
    (line,) = (line for line in text.splitlines() if line.startswith("PASS"))
    assert code == 0
    assert "Failures excused: 1. Cases not selected: " in line


@pytest.mark.parametrize("source", [("--answers", ANSWERS), ("--only", "vectors-rescale")])
def test_an_expected_failure_must_name_a_case_of_some_run(judged, source):
    shared = ["torch/vectors-search", "answers/vectors-run/*/float32-run-*", "wolfe"]
    shared += ["table-1/work_is_linear_in_m", "strict/arrays/no_vector_visits_the_host/float32-A"]
    assert judged(*source, excuses=shared)[0] == 0
    code, text = judged(*source, excuses=[*shared, "wolf", "troch/wolfe"])
    assert (code, text.count("matches no case")) == (2, 2)
    assert "known.txt: the expected failure wolf matches no case" in text
    assert "running" not in text


def test_a_check_of_an_earlier_release_may_still_be_named(judged):
    code, text = judged("--only", "vectors-rescale", excuses=["torch/counts/are_true/float32-*"])
    assert code == 0
    assert "are_true/float32-* names a check that the referee and the vectors have replaced" in text


@pytest.mark.parametrize("source", [("--answers", ANSWERS), ()])
def test_an_expected_failure_is_stale_only_if_all_its_cases_ran(judged, source):
    assert judged(*source, "--only", "*-grow-one", excuses=["vectors-grow"])[0] == 0
    assert judged(*source, "--only", "vectors-grow", excuses=["vectors-grow"])[0] == 1


def test_the_report_names_the_set_and_tells_of_a_stronger_one(judged, tmp_path):
    report, latest = tmp_path / "fbfgs-conformance.json", vectors.LATEST_SET
    code, text = judged("--answers", ANSWERS)
    assert (code, json.loads(report.read_bytes())["vector_set"]) == (0, 1)
    assert all(words in text for words in ("(vector set 1)", "DIR/set-2/"))
    text = judged("--only", "vectors-rescale")[1]
    assert json.loads(report.read_bytes())["vector_set"] == latest
    assert "stronger" not in text


@pytest.mark.parametrize(
    "error",
    [
        SystemExit(0),
        KeyboardInterrupt(),
        GeneratorExit(),
        pytest.skip.Exception("later"),
        pytest.xfail.Exception("known"),
        pytest.exit.Exception("enough", returncode=0),
    ],
    ids=lambda error: type(error).__name__,
)
def test_whatever_a_port_raises_is_its_failure(error):
    class Port(Reference):
        def rescale(self, s, y):
            raise error

    results = command.check(Port(), only=["*-rescale-plain", "*-grow-one"])
    assert [result.outcome for result in results] == ["failed"] * 2 + ["passed"] * 2


def test_a_port_that_exits_on_import_is_refused(tmp_path):
    refused = conformance(*write_port(tmp_path, "pass", before="sys.exit(0)"), cwd=tmp_path)
    assert refused.code == 2
    assert "cannot load port:Port: SystemExit(0)" in refused.text


@pytest.mark.skipif(sys.platform == "win32", reason="os.kill cannot send Ctrl-C there")
def test_control_c_gives_no_verdict_and_leaves_no_old_one(tmp_path):
    (tmp_path / "old.json").write_text('{"verdict": "PASS"}')
    port = write_port(tmp_path, "os.kill(os.getpid(), 2)\ntime.sleep(99)")
    assert conformance(*port, "--report", "old.json", cwd=tmp_path).code == 130
    assert not (tmp_path / "old.json").exists()


def test_a_run_can_stop_at_its_first_failure():
    class Port(Reference):
        def rescale(self, s, y):
            return s, y

    results = command.check(Port(), only=["vectors-rescale"], stop_at_first_failure=True)
    assert [result.outcome for result in results[:2]] == ["failed", "not run"]


def test_marks_on_a_case_and_a_check_that_never_calls_the_adapter(judged, tmp_path, monkeypatch):
    folder = tmp_path / "checks"
    folder.mkdir()
    shutil.copy(plugin.CHECKS / "pytest.ini", folder)
    (folder / "test_planted.py").write_text(
        "import pytest\nfrom fbfgs_conformance.checks.cases import float32\n"
        "@pytest.mark.claim('alpha', ['DIR-2'])\n"
        "@pytest.mark.parametrize('calls', [0, pytest.param(1, marks=float32)])\n"
        "def test_it(subject, calls):\n    if calls:\n        subject.rescale([1], [1])\n"
    )
    monkeypatch.setattr(plugin, "CHECKS", folder)
    judged()
    report = json.loads((tmp_path / "fbfgs-conformance.json").read_bytes())
    assert [result["case"] for result in with_outcome(report, "passed")] == ["float32-1"]
    assert [result["outcome"] for result in report["results"]].count("unjudged") == 2
    assert len(report["results"]) == 3


def cases(claim, **outcomes):
    return [
        CaseResult("numpy", claim, "check", "case", cited.split(), Outcome[outcome.upper()])
        for outcome, listed in outcomes.items()
        for cited in listed
    ]


def test_the_requirement_that_a_stages_failures_share_is_named():
    results = cases("vectors-run", failed=["LS-2 STOP-5", "STOP-1 STOP-5"], passed=["LS-2 STOP-1"])
    wrong = first_wrong_stage(results + cases("wolfe", failed=["LS-1"]), [])
    assert (wrong["stage"], wrong["requirements"]) == ("run", ["STOP-5"])
    inseparable = cases("vectors-grow", failed=["MEM-2 MEM-3"], passed=["MEM-2 MEM-3"])
    assert first_wrong_stage(inseparable, [])["requirements"] == ["MEM-2", "MEM-3"]


def test_without_a_failed_vector_the_requirements_give_the_stage():
    results = cases("hard-inputs", failed=["STOP-4", "MEM-1 MEM-5", "ARR-3"], passed=["MEM-1"])
    wrong = first_wrong_stage(results, [])
    assert (wrong["stage"], wrong["requirements"]) == ("truncate", ["MEM-5"])
    assert first_wrong_stage(cases("arrays", failed=["ARR-3"]), []) is None


def test_earlier_stages_that_were_not_run_or_were_excused_are_named(judged, tmp_path):
    answers = emptied(tmp_path, lambda name: name in ("rescale-plain", "truncate-once"))
    only = "--only", "vectors-rescale", "--only", "vectors-truncate"
    lines = judged(*answers, *only, excuses=["vectors-rescale"])[1].splitlines()
    assert lines[1] == "First wrong stage: truncate (MEM-4)"
    assert lines[2].endswith("passed in rescale, grow.")
    assert "earlier" not in judged(*answers)[1]
