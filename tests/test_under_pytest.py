"""`pytest --pyargs fbfgs_conformance`, as a porter's CI runs it."""

from xml.etree import ElementTree

import pytest

from .support import DATA, PYTEST, conformance, python, with_outcome, write_port

STRICT = """\
[pytest]
addopts = --strict-markers --doctest-modules
filterwarnings = error
python_files = check_*.py
python_classes = *Suite
python_functions = check_*
"""
CONFTEST = """\
def pytest_addoption(parser):
    parser.addoption("--backend", choices=["theirs"])

def pytest_configure(config):
    assert config.option.backend == "theirs"
"""


def under_pytest(*arguments, cwd):
    return conformance(*arguments, cwd=cwd, by=PYTEST)


def timeless(report):
    """The report without what says when and how it was started."""
    results = [result | {"seconds": 0} for result in report["results"]]
    return report | {"results": results, "date": None, "command": None}


@pytest.mark.parametrize("workers", [0, 2])
def test_the_report_is_the_commands(tmp_path, workers):
    (tmp_path / "known.txt").write_text("*-truncate-once\nwolfe\n")
    arguments = ["--impl", "fbfgs_conformance.wrong:ZeroFit", "--expected-failures", "known.txt"]
    for only in ("vectors-truncate", "theorem-3", "tables-other/*/*ARWHEAD*"):
        arguments += ["--only", only]
    ours = conformance(*arguments, "--note", "hello", cwd=tmp_path)
    arguments += ["--note", "hello", "-n", workers, "--junitxml", "junit.xml"]
    theirs = under_pytest(*arguments, cwd=tmp_path)
    assert (theirs.code, timeless(theirs.report)) == (1, timeless(ours.report))
    assert ours.text.partition("Report: ")[0] in theirs.text
    counts, totals = ElementTree.parse(tmp_path / "junit.xml").getroot()[0], ours.report["totals"]
    assert int(counts.get("tests")) == sum(totals.values())
    assert int(counts.get("failures")) == totals["failed"]
    assert int(counts.get("skipped")) == sum(totals.values()) - totals["failed"] - totals.get(
        "passed", 0
    )


def test_a_porters_configuration_changes_nothing(tmp_path):
    (tmp_path / "pytest.ini").write_text(STRICT)
    (tmp_path / "conftest.py").write_text(CONFTEST)
    port = write_port(tmp_path, "warnings.warn('in a call')", before="warnings.warn('on import')")
    backends = "--backend", "theirs", "--fbfgs-backend", "numpy-readonly"
    run = under_pytest(*port, *backends, "--only", "theorem-1/determinant*", cwd=tmp_path)
    assert (run.code, run.report["not_selected"] > 0) == (0, True), run.text
    passed = {(r["backend"], r["claim"]) for r in with_outcome(run.report, "passed")}
    assert passed == {("numpy-readonly", "vectors-rescale"), ("numpy-readonly", "theorem-1")}
    assert "The suite's is --fbfgs-backend." in run.text


@pytest.mark.parametrize("workers", [0, 1])
def test_a_selection_and_a_stop_are_said(tmp_path, workers):
    port = write_port(tmp_path, "return s, y")
    run = under_pytest(*port[:2], "-k", "vectors-rescale", "-x", "-n", workers, cwd=tmp_path)
    assert (run.code, {r["claim"] for r in run.report["results"]}) == (1, {"vectors-rescale"})
    assert "pytest selected with -k 'vectors-rescale'" in run.text
    assert "pytest stopped: stopping after 1 failures" in run.text


def test_answers_and_an_incomplete_verdict(tmp_path):
    run = under_pytest("--answers", DATA / "answers-v1.json", cwd=tmp_path)
    assert (run.code, run.report["vector_set"]) == (0, 1)
    assert f"= {len(run.report['results'])} passed" in run.text
    (tmp_path / "none.json").write_text('{"format_version": 1, "dtype": "float64", "answers": {}}')
    run = under_pytest("--answers", "none.json", "-rs", cwd=tmp_path)
    assert (run.code, run.report["verdict"]) == (3, "INCOMPLETE")
    assert "not implemented: the file has no answer" in run.text


def test_a_worker_that_dies_fails_its_case(tmp_path):
    once = "if not os.path.exists('died'):\n    os.mkdir('died')\n    os._exit(7)"
    run = under_pytest(*write_port(tmp_path, once), "-n", 1, cwd=tmp_path)
    assert (run.code, set(run.report["totals"])) == (1, {"failed", "passed"})


def test_other_pytest_runs_are_left_alone(tmp_path):
    (tmp_path / "conftest.py").write_text(CONFTEST)
    (tmp_path / "test_theirs.py").write_text(
        "import sys\n"
        "def test_it(pytestconfig):\n"
        "    ours = {name for name in sys.modules if name.startswith(('fbfgs', 'numpy'))}\n"
        "    assert ours == {'fbfgs_conformance', 'fbfgs_conformance.pytest_entry'}\n"
        "    assert not [name for name in vars(pytestconfig.option) if 'fbfgs' in name]\n"
    )
    # jaxtyping comes with the extra [cutest], and its plugin imports NumPy.
    run = python("-m", "pytest", "-p", "no:jaxtyping", "--backend", "theirs", cwd=tmp_path)
    assert run.returncode == 0, run.stdout
