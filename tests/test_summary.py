"""The page for a pull request, the fields of the JSON behind it, and options that are repeated."""

import json
import re
import shutil
import subprocess
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from fbfgs_conformance import cli, vectors
from fbfgs_conformance.oracles import margins
from fbfgs_conformance.oracles.tolerances import Mismatch, apart, at_most, close, within_limit
from fbfgs_conformance.outcomes import CaseResult, Outcome
from fbfgs_conformance.reference import Reference
from fbfgs_conformance.runner import markdown, provenance, summary
from fbfgs_conformance.runner.command import check
from fbfgs_conformance.runner.declarations import Scope
from fbfgs_conformance.runner.report import Report
from fbfgs_conformance.runner.summary_file import MARK

from .support import PYTEST, conformance, python, subject_of

COMMAND = ("-m", "fbfgs_conformance")
OLD = f"{MARK}\n\n# Fast-BFGS conformance: PASS\n"


def case(outcome, *uses, claim="alpha", dtype="float64", **more):
    return CaseResult("numpy", claim, "check", dtype, ["DIR-2"], outcome, uses=list(uses), **more)


def report_of(*results, **more):
    return Report("port", [], {"numpy": {"hardware": "CPU"}}, 1, list(results), **more).as_json()


def refusal(capsys, *words):
    with pytest.raises(SystemExit, match="2"):
        cli.main(words)
    said = capsys.readouterr().err
    assert "running" not in said
    return said


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("by", [COMMAND, (*PYTEST, "-n1")], ids=["command", "pytest"])
def test_the_page_and_the_json_tell_of_the_run(tmp_path, by):
    words = "--only=growing-form", "--only=wolfe", "--note=EMULATED", "--summary=new/page.md"
    run = conformance(*words, cwd=tmp_path, by=by)
    report, page = run.report, (tmp_path / "new/page.md").read_text(encoding="utf-8")
    assert (run.code, report["format_version"]) == (0, 1)
    assert "\n# Fast-BFGS conformance: PASS — EMULATED\n" in page
    assert report["command"].endswith(" ".join(words))
    assert datetime.now(UTC) - datetime.fromisoformat(report["date"]) < timedelta(minutes=10)
    assert all(report[key] in page for key in ("date", "command"))
    assert "| numpy | CPU | numpy " in page
    assert "| numpy | B, C | float64, float32 | none |" in page
    assert "Versions with no case that counts: A, L, auto." in page

    measured = [r for r in report["results"] if r["claim"] == "growing-form"]
    ratio, worst = max((r["error"] / r["tolerance"], r["id"]) for r in measured)
    assert 0 < ratio < 1
    assert report["worst_errors"] == {"numpy": {"growing-form": {"ratio": ratio, "case": worst}}}
    assert f"| growing-form | {ratio:.2g} |\n| wolfe | no tolerance |" in page


def test_a_file_of_answers_gets_margins_and_a_page(tmp_path):
    chosen = [one for one in vectors.load(1) if one["stage"] == "apply"]
    answers = {one["id"]: vectors.answer(subject_of(Reference()), one) for one in chosen}
    answers[chosen[0]["id"]]["Hg"][0] += 0.75 * chosen[0]["tolerance"]["float64"]["Hg"]
    content = {"format_version": 1, "dtype": "float64", "answers": answers}
    (tmp_path / "a.json").write_text(json.dumps(content, default=np.ndarray.tolist))
    run = conformance("--answers=a.json", "--only=vectors-apply", "--summary=s.md", cwd=tmp_path)
    assert run.report["worst_errors"]["answers"]["vectors-apply"]["ratio"] == pytest.approx(
        0.75, 0.1
    )
    assert run.report["passed"]["answers"]["dtypes"] == ["float64"]
    assert "| vectors-apply | 0.7" in (tmp_path / "s.md").read_text(encoding="utf-8")


def test_only_comparisons_that_had_to_pass_and_have_a_margin_count():
    with margins.watching() as worst:
        at_most("a larger error", 1, 100)
        close("the worst", np.array([1.03125]), np.ones(1), 0.0625)
        at_most("a later one", 1e-9, 1e-3)
        at_most("an exact one", 0, 0)
        within_limit("a count", 99, 100)
        apart("a control", np.array([9.0]), np.ones(1), 1e-3)
        with pytest.raises(Mismatch):
            at_most("one that is dropped", 5, 1)
    at_most("another case's", 1, 1)
    assert (worst.error, worst.tolerance) == (0.03125, 0.0625)


def test_intervals_controls_and_stopping_rules_show_no_margin():
    only = ["vectors-search", "theorem-3/control*", "equivalence/runs_end*/float64-12-B"]
    results = check(Reference(), only=only)
    assert {(r.outcome, r.error, r.tolerance) for r in results} == {("passed", None, None)}


def test_a_version_that_crashes_has_not_passed():
    class NoC(Reference):
        def memory(self, pairs, options):
            assert options.version != "C" or len(pairs) < 3
            return super().memory(pairs, options)

    results = check(NoC(), only=["vectors-grow"])
    assert any(r.outcome == "passed" and "C" in r.uses for r in results)
    passed = report_of(*results)["passed"]["numpy"]
    assert ("B" in passed["versions"], "C" in passed["versions"]) == (True, False)


@pytest.mark.parametrize(
    ("other", "versions", "dtypes"),
    [
        (case(Outcome.FAILED, "A", dtype="float32"), ["B"], ["float64"]),
        (case(Outcome.EXPECTED_FAILURE, "A"), ["B"], []),
        (case(Outcome.MISSING, "A"), ["B"], []),
        (case(Outcome.NOT_RUN, "A"), ["B"], []),
        (case(Outcome.FAILED), [], []),
        (case(Outcome.NOT_RUN), ["A", "B"], ["float64"]),
        (case(Outcome.UNJUDGED, "C", dtype="float32"), ["A", "B"], ["float64"]),
        (case(Outcome.LEFT_OUT, "L"), ["A", "B"], ["float64"]),
    ],
)
def test_what_counts_as_passed(other, versions, dtypes):
    report = report_of(case(Outcome.PASSED, "A"), case(Outcome.PASSED, "B"), other)
    assert report["passed"]["numpy"] == {"versions": versions, "dtypes": dtypes, "features": []}


def test_all_that_was_left_out_is_on_the_page():
    report = report_of(
        case(Outcome.PASSED, "B", claim="referee", steps=10, steps_judged=7),
        case(Outcome.NOT_RUN, detail="needs --full"),
        case(Outcome.LEFT_OUT, detail="no bounds"),
        case(Outcome.UNJUDGED),
        case(Outcome.EXPECTED_FAILURE),
        unselected=[case(Outcome.NOT_RUN)],
        scope=Scope(False, 100, 8),
        brief={"numpy"},
    )
    top, _, end = summary.page({"port": report}).partition("## Not checked")
    assert "conformance: PASS for whole runs, n up to 100" in top
    for words in [
        *("needs --full: alpha (1)", "no bounds", "Unjudged: alpha", "Expected failure: alpha"),
        *("not selected: 1", "3 of the referee's 10", "brief", "fused", "above 100", "more than 8"),
    ]:
        assert words in end


def test_several_reports_share_a_page():
    near = report_of(case(Outcome.PASSED, error=0.999, tolerance=1.0), user_notes=["EMULATED"])
    wild = report_of(
        case(Outcome.FAILED, error=1e9, tolerance=1), case(Outcome.FAILED, tolerance=1)
    )
    assert wild["worst_errors"]["numpy"]["alpha"]["ratio"] is None
    crashed = {"verdict": "INCOMPLETE", "notes": ["It | ended\n# badly"]}
    page = summary.page({"one": near, "two": wild, "three": crashed})
    assert "conformance: FAIL — (one) EMULATED\n" in page
    assert "\n- (three) It \\| ended \\# badly\n" in page
    assert "| one: port | **PASS** — EMULATED | 1 passed |" in page
    assert "| alpha | 0.999 | ∞, **2 failed** |" in page
    assert "- (two) numpy/alpha/check/float64 (DIR-2)" in page


def test_the_page_names_no_home_and_no_user(monkeypatch):
    monkeypatch.setenv("HOME", "/home/ada")
    monkeypatch.setenv("LOGNAME", "ada")
    said = markdown.code("at /home/ada/a.py, '/scratch/ada/b' and /home/adam/adapter.py")
    assert said == "`at ~/a.py, '/scratch/USER/b' and /home/adam/adapter.py`"
    assert markdown.text("/home/ada/<b>_x") == r"\~/\<b\>\_x"
    assert markdown.code("a `b`") == "`` a `b` ``"


def test_the_gpu_command_writes_one_page(tmp_path):
    (tmp_path / "test_a.py").write_text("def test_it(): pass")
    (tmp_path / "test_b.py").write_text("def test_it(): assert False")
    words = ["--backend=numpy", "--only=vectors-apply", "--report=gpu.json", "--note=REHEARSAL"]
    words += ["--device-tests=test_b.py", "--device-tests=test_a.py", "--backend=nonsense"]
    assert python("-m", "fbfgs_conformance.gpu", *words, cwd=tmp_path).returncode == 1
    page = (tmp_path / "gpu.md").read_text(encoding="utf-8")
    assert "conformance: FAIL — REHEARSAL\n" in page
    assert "| device tests | **FAIL** | numpy: 1 failed, 1 passed" in page
    assert "| claim | numpy, serial form | numpy, parallel form |" in page
    assert "## Not checked\n\n- The CUDA port.\n- The serial form on nonsense.\n" in page
    command = json.loads((tmp_path / "gpu.json").read_bytes())["command"]
    assert command == f"python -m fbfgs_conformance.gpu {' '.join(words)}"
    assert command in page


@pytest.mark.parametrize("bad", ["--no-such-option", "--impl=no.such:Port"])
@pytest.mark.parametrize("by", [COMMAND, PYTEST], ids=["command", "pytest"])
def test_an_old_summary_is_removed(tmp_path, by, bad):
    (tmp_path / "s.md").write_text(OLD)
    assert conformance("--summary=s.md", bad, cwd=tmp_path, by=by).code
    assert not (tmp_path / "s.md").exists()


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("port.py", "would overwrite port.py"),
        ("empty.txt", "would overwrite empty.txt"),
        ("fbfgs-conformance.json", "would overwrite"),
        ("port.py/s.md", "cannot write port.py/s.md"),
        (".", "cannot write ."),
    ],
)
def test_a_bad_path_is_refused_before_the_run(folder, capsys, path, words):
    (folder / "port.py").write_text("mine")
    (folder / "empty.txt").touch()
    given = "--only=vectors-rescale", "--expected-failures=empty.txt", f"--summary={path}"
    assert words in refusal(capsys, *given)
    assert {file.name: file.read_text() for file in folder.iterdir()} == {
        "port.py": "mine",
        "empty.txt": "",
    }


@pytest.mark.parametrize("by", [COMMAND, PYTEST], ids=["command", "pytest"])
def test_every_file_of_expected_failures_is_read(tmp_path, by):
    (tmp_path / "a.txt").write_text("vectors-rescale")
    (tmp_path / "b.txt").write_text("wolfe")
    words = ["--only=vectors-rescale", "--only=wolfe"]
    words += ["--expected-failures=a.txt", "--expected-failures=b.txt"]
    report = conformance(*words, cwd=tmp_path, by=by).report
    assert report["expected_failures_that_passed"] == ["vectors-rescale", "wolfe"]
    (tmp_path / "a.txt").write_text("nonsense")
    assert "a.txt: the expected failure nonsense" in conformance(*words, cwd=tmp_path, by=by).text


def committed(root):
    """Make a repository with the suite's two folders, and return its commit."""
    for name in ("conformance", "fbfgs_ref"):
        (root / name).mkdir(parents=True)
        (root / name / "a.py").write_text("one")
    git = ["git", "-c", "user.name=A", "-c", "user.email=a@example.org"]
    for words in ("init", "add .", "commit --no-gpg-sign -m first", "rev-parse HEAD"):
        said = subprocess.check_output([*git, *words.split()], cwd=root, text=True)
    assert re.fullmatch(r"[0-9a-f]{40,}\n", said)
    return said.strip()


def test_the_commit_of_a_clone(tmp_path):
    head, suite = committed(tmp_path), tmp_path / "conformance"
    (tmp_path / "summary.md").touch()
    assert provenance.commit(suite) == {"id": head, "has_changes": False}
    (suite / "new.py").touch()
    assert provenance.commit(suite) == {"id": head, "has_changes": True}
    (suite / "new.py").replace(suite / "a.py")
    assert provenance.commit(suite) == {"id": head, "has_changes": True}
    assert provenance.commit(shutil.copytree(suite, tmp_path / "unpacked" / "conformance")) is None


def test_the_commit_of_an_installed_suite(tmp_path, monkeypatch):
    committed(tmp_path)  # an unrelated repository, which holds the environment
    head, site = committed(clone := tmp_path / "clone"), tmp_path / "site"
    suite = shutil.copytree(clone / "conformance", site / "fbfgs_conformance")
    shutil.copytree(clone / "fbfgs_ref", site / "fbfgs_ref")
    (info := site / "fbfgs_ref.dist-info").mkdir()
    (clone / "fbfgs_ref.egg-info").mkdir()  # pip leaves this behind, and `python -m` finds it first
    monkeypatch.syspath_prepend(clone)
    assert provenance.commit(suite) is None

    (info / "direct_url.json").write_text(json.dumps({"vcs_info": {"commit_id": "abc"}}))
    assert provenance.commit(suite)["id"] == "abc"
    assert provenance.commit(tmp_path / "elsewhere" / "fbfgs_conformance") is None
    (info / "direct_url.json").write_text(json.dumps({"dir_info": {}, "url": clone.as_uri()}))
    assert provenance.commit(suite) == {"id": head, "has_changes": False}
    (clone / "fbfgs_ref" / "a.py").write_text("two")
    assert provenance.commit(suite) is None
