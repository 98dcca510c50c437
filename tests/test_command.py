"""What the command leaves behind, and how it suits the user's system."""

import io
import json
from pathlib import Path

import pytest
import threadpoolctl

from fbfgs_conformance.cli import main
from fbfgs_conformance.outcomes import CaseResult
from fbfgs_conformance.runner import blas
from fbfgs_conformance.runner.report import repeat
from fbfgs_ref._cli.text import readable

from .support import DATA, PYTEST, python

ANSWERS = str(DATA / "answers-v1.json")
REFUSED = [
    ["--answers", "nowhere.json"],
    ["--answers", ANSWERS, "--seed", "0"],
    ["--seed", "-1"],
    ["--impl", "nowhere:Port"],
    ["--no-such-flag"],
]


@pytest.fixture
def old(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.json").write_text('{"verdict": "PASS"}')
    return tmp_path / "old.json"


@pytest.mark.parametrize("arguments", REFUSED)
def test_a_refusal_leaves_no_old_pass(old, arguments):
    with pytest.raises(SystemExit, match="2"):
        main([*arguments, "--report", "old.json"])
    assert not old.exists()


@pytest.mark.parametrize("arguments", REFUSED[1:3])
def test_a_refusal_under_pytest_leaves_no_old_pass(old, arguments):
    assert python(*PYTEST, *arguments, "--report=old.json", cwd=old.parent).returncode in (2, 4)
    assert not old.exists()


def test_only_a_report_is_removed_and_only_by_a_run(old):
    with pytest.raises(SystemExit, match="0"):
        main(["--report", "old.json", "--help"])
    Path("mine.json").write_bytes(Path(ANSWERS).read_bytes())
    with pytest.raises(SystemExit, match="2"):
        main(["--answers", "mine.json", "--report", "mine.json"])
    assert old.exists()
    assert Path("mine.json").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("```json\n{}\n```", "(the file has '```json')"),
        ('{"format_version": "1", "dtype": "float64", "answers": {}}', "1 was expected, not '1'"),
    ],
)
def test_a_refused_file_is_quoted(old, capsys, text, words):
    Path("answers.json").write_text(text)
    with pytest.raises(SystemExit, match="2"):
        main(["--answers", "answers.json"])
    assert words in capsys.readouterr().err


def test_the_report_names_the_blas(old):
    main(["--answers", ANSWERS, "--report", "old.json"])
    assert json.loads(old.read_bytes())["blas"]["numpy"] not in ("", "unknown")


@pytest.mark.parametrize(("chosen", "threads"), [("", 1), ("2", 2)])
def test_blas_has_one_thread_unless_the_user_chose(monkeypatch, chosen, threads):
    if not blas.describe()["loaded"]:
        pytest.skip("this BLAS cannot be asked for its threads")
    for name in blas._SETTINGS:
        monkeypatch.setenv(name, "")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", chosen)
    with threadpoolctl.threadpool_limits(2, "blas"), blas.one_thread():
        assert max(pool["num_threads"] for pool in blas.describe()["loaded"]) == threads


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "αv, ‖H̃g‖ ≤ τφ′(0), s̃ᵀỹ, x₀, 10⁻¹², §2, 好"),
        ("cp1252", "alpha v, ||H~g|| <= tau phi'(0), s~^Ty~, x0, 10^-¹², §2, \\u597d"),
        ("ascii", "alpha v, ||H~g|| <= tau phi'(0), s~^Ty~, x0, 10^-12, section 2, \\u597d"),
    ],
)
def test_symbols_are_spelt_out_where_they_cannot_be_printed(encoding, expected):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    assert readable("αv, ‖H̃g‖ ≤ τφ′(0), s̃ᵀỹ, x₀, 10⁻¹², §2, 好", stream) == expected


@pytest.mark.parametrize(
    ("platform", "word", "quoted"),
    [
        ("linux", "node a.js", "'node a.js'"),
        ("win32", "node a.js", '"node a.js"'),
        ("win32", "C:\\ports\\a.exe", "C:\\ports\\a.exe"),
        ("win32", "a&b", '"a&b"'),
        ("win32", 'run "my port\\"', '"run ""my port\\\\"""'),
    ],
)
def test_the_repeat_line_suits_the_shell(monkeypatch, platform, word, quoted):
    monkeypatch.setattr("sys.platform", platform)
    line = repeat(["--exec", word], CaseResult("numpy", "alpha", "check", "case", []))
    assert line.startswith(f"fbfgs-conformance --exec {quoted} --backend numpy")
