"""Tests of how the benchmarks detect regressions. No test depends on a real timing."""

import json
import shutil
import subprocess
from itertools import cycle

import numpy as np
import pytest
from pytest_benchmark.utils import parse_compare_fail

import fbfgs_ref
from benchmarks import against, baseline, counts, history, pairs, saved_times, solvers, summary
from benchmarks.yardstick import in_yardsticks
from fbfgs_ref import _backends as backends
from fbfgs_ref import minimize

from .support import DATA, ROOT, edensch, python, uneven


def step(solver, seconds, n=1024, **costs):
    where = {"backend": "numpy", "solver": solver, "kind": "step", "case": f"n={n} m=8"}
    return where | {"m": 8, "seconds": seconds, "counts": costs}


def solution(name, evaluations, kind="papers", solved=True):
    where = {"backend": "numpy", "solver": "C", "kind": kind, "case": name}
    return where | {"solved": solved, "counts": {"evaluations": evaluations}}


def test_a_baseline_of_version_1_is_compared_and_kept(tmp_path):
    path = shutil.copyfile(DATA / "baseline-v1.json", tmp_path / "baseline.json")
    old = baseline.load(path)
    assert baseline.compare(old, [step("B", 3.0), step("L", 9.0), step("SciPy", 1.0)])[1] == []
    lines, faults = baseline.compare(old, [step("B", 4.8), step("SciPy", 1.0)])
    assert (lines, len(faults)) == (["numpy B n=1024 m=8: 2.00 of the baseline  SLOWER"], 1)
    baseline.save(path, [step("B", 2.0, transfers=5), step("SciPy", 1.0)])
    assert baseline.load(path) == (
        old.ratios | {"numpy B n=1024 m=8": 2.0},
        {"numpy B n=1024 m=8": {"transfers": 5}},
    )


def test_a_baseline_of_version_2_opens():
    ratios, counted = baseline.load(DATA / "baseline-v2.json")
    assert ratios.keys() <= counted.keys()
    assert counted["numpy B n=1024 m=8"]["transfers"] == 5


def test_a_comparison_that_matches_nothing_fails():
    old = baseline.load(DATA / "baseline-v1.json")
    for cases in ([], [step("B", 1.0, n=8), step("SciPy", 1.0, n=8)]):
        assert baseline.compare(old, cases)[1] == ["no case of this run is in the baseline"]


@pytest.mark.parametrize(
    "text", ["", "[]", '{"format_version": 3}', '{"format_version": 1, "ratios": {"a": 0}}']
)
def test_a_file_that_is_no_baseline_is_not_written_over(tmp_path, text):
    (path := tmp_path / "baseline.json").write_text(text)
    with pytest.raises(ValueError, match="is no baseline"):
        baseline.save(path, [step("B", 1.0)])
    assert path.read_text() == text


def test_a_save_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    path = shutil.copyfile(DATA / "baseline-v1.json", tmp_path / "baseline.json")
    monkeypatch.setattr("pathlib.Path.replace", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        baseline.save(path, [step("B", 1.0)])
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [
        (DATA / "baseline-v1.json").read_bytes()
    ]


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        (step("B", 1, transfers=5), step("B", 1, transfers=6), "transfers rose from 5 to 6"),
        (step("B", 1, operations=35), step("B", 1, operations=36), "operations rose"),
        (step("B", 1, vectors=14.0), step("B", 1, vectors=14.9), "vectors rose"),
        (step("B", 1, vectors=14.0), step("B", 1, vectors=14.2), None),
        (solution("DQRTIC", 50), solution("DQRTIC", 55), "C papers DQRTIC: evaluations rose"),
        (solution("DQRTIC", 50), solution("DQRTIC", 52), None),
        (solution("WOODS", 150), solution("WOODS", 900), None),  # rounding alone can do this
        (solution("DQRTIC", 50), solution("DQRTIC", 9, solved=False), "no longer solved"),
        (solution("DQRTIC", 9, solved=False), solution("DQRTIC", 8, solved=False), None),
        (solution("DQRTIC", 9, solved=False), solution("DQRTIC", 50), None),
    ],
)
def test_a_count_that_rises_is_named(before, after, words):
    found = counts.rises(counts.counts_of([before]), [after])
    assert [words in line for line in found] == [True] if words else found == []


def test_stopping_early_fails_against_a_baseline_that_does_not_say_what_was_solved():
    old = baseline.load(DATA / "baseline-v2.json")
    assert baseline.compare(old, [solution("DQRTIC", 9, solved=False)])[1] == [
        "numpy C papers DQRTIC: the problem is no longer solved"
    ]
    assert baseline.compare(old, [solution("DQRTIC", 50, solved=False)])[1] == []  # same count


def test_a_false_claim_of_success_is_no_solution():
    def hasty(*args, gtol, **options):
        return minimize(*args, gtol=1e3 * gtol, **options)

    arguments = "L", edensch, np.array(uneven), backends.load("numpy")
    assert solvers.solve(*arguments, gtol=1e-5).solved
    assert not solvers.solve(*arguments, gtol=1e-5, minimize=hasty).solved


def test_an_unsolved_problem_is_left_out_of_the_means():
    ours = [solution("a", 50), solution("b", 1, solved=False)]
    peers = [solution(name, 100) | {"solver": "SciPy"} for name in "ab"]
    assert "C 1 of 2 1 0.5 -" in " ".join(summary.text(ours + peers).split())


def test_a_tenth_more_on_problems_that_rounding_moves_shows_in_the_median():
    def run(*evaluations):
        return [solution(f"p{k}", count, "applied") for k, count in enumerate(evaluations)]

    before = counts.counts_of(run(100, 100, 100, 100, 100))
    assert counts.rises(before, run(130, 80, 100, 120, 95)) == []
    assert counts.rises(before, run(140, 90, 110, 130, 105)) == [
        "C on applied problems: the median problem's evaluations rose by 10%"
    ]


@pytest.mark.parametrize(("factor", "verdict"), [(1.0, "CLEARED"), (1.15, "SLOWER")])
def test_pairs_see_through_a_changing_load(factor, verdict):
    load = cycle([1.0] * 9 + [1.7] * 14 + [1.2, 3.0] + [1.1] * 12)
    ratio = pairs.ratio_of(lambda: factor * next(load), lambda: next(load))
    assert (ratio.median, ratio.verdict.name) == (pytest.approx(factor), verdict)


def test_noise_that_hides_a_slowdown_has_its_own_words_and_exit_code(monkeypatch):
    monkeypatch.setattr(pairs, "SECONDS_A_CASE", 0)
    noisy = cycle([0.6, 1.7, 1.15])
    unsure = pairs.ratio_of(lambda: next(noisy), lambda: 1.0).verdict
    verdict, words = pairs.conclusion([pairs.Verdict.CLEARED, unsure])
    assert (verdict.value, words[:12], "No slowdown" in words) == (3, "CANNOT TELL:", False)
    assert pairs.conclusion([unsure, pairs.Verdict.SLOWER])[0].value == 1


def test_against_times_each_form_and_says_what_it_leaves_out(monkeypatch, capsys):
    def ratio_of(now, then):
        assert min(now(), then()) > 0
        return pairs.Ratio(1.0, 0.5, 2.0, 10)

    monkeypatch.setattr(against, "ratio_of", ratio_of)
    monkeypatch.setattr(against, "install", lambda *_: fbfgs_ref)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)  # or this process would keep to one core
    assert against.main(["--against=HEAD", "-n100", "--version=auto", "--version=C"]) == 3
    said = capsys.readouterr().out
    assert said.count("left out: the parallel form has no version C") == 3
    assert "CANNOT TELL: too much noise in 5 of 5 cases" in said


def test_the_machines_drift_cancels_in_yardsticks():
    speeds = [1.0] * 4 + [1.9] * 7
    rounds, units = [6 * one for one in speeds[:-1]], [2 * one for one in speeds]
    assert in_yardsticks(rounds, units) == pytest.approx(3)


@pytest.mark.parametrize(
    ("solver", "seconds", "yardsticks", "fails"),
    [("B", 3.0, 11, False), ("B", 0.5, 20, True), ("SciPy", 3.0, 30, False)],
)
def test_a_limit_applies_to_our_yardsticks_alone(solver, seconds, yardsticks, fails):
    def run(*case):
        return [step("L", 1.0) | {"yardsticks": 5}, step(*case[:2]) | {"yardsticks": case[2]}]

    then, now = run(solver, 1.0, 10), run(solver, seconds, yardsticks)
    faults = saved_times.compare(then, now, [parse_compare_fail("min:50%")])[1]
    assert faults == ["numpy B n=1024 m=8 is slower than in the saved run"] * fails


def test_a_run_that_was_saved_with_no_yardstick_is_compared_in_seconds():
    now, limits = [step("B", 2.0) | {"yardsticks": 10}], [parse_compare_fail("min:50%")]
    lines, (fault,) = saved_times.compare([step("B", 1.0)], now, limits)
    assert ("no yardstick" in lines[-1], fault.startswith("cannot tell")) == (True, True)
    assert saved_times.compare([step("B", 1.9)], now, limits)[1] == []


def test_a_revision_is_loaded_apart(tmp_path, monkeypatch):
    (package := tmp_path / "fbfgs_ref").mkdir()
    (package / "__init__.py").write_text("from .api import answer\n")
    (package / "api.py").write_text("answer = 'committed'\n")
    for command in ("init", "add .", "-c user.name=t -c user.email=t commit -m one"):
        subprocess.run(["git", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    (package / "api.py").write_text("answer = 'edited'\n")
    monkeypatch.setattr(against, "__file__", str(tmp_path / "benchmarks" / "against.py"))
    (folder := tmp_path / "apart").mkdir()
    assert against.install("HEAD", folder).answer == "committed"
    with pytest.raises(ValueError, match="cannot take fbfgs_ref from 'nowhere'"):
        against.install("nowhere", folder)


def test_saving_comparing_and_drawing_with_pytest_benchmark(tmp_path):
    def run(*arguments):
        chosen = ["benchmarks", "--quick", "-k", "EDENSCH", "-p", "no:cacheprovider"]
        chosen.append("--benchmark-max-time=0.001")
        return python(
            "-m", "pytest", *chosen, f"--benchmark-storage={tmp_path}", *arguments, cwd=ROOT
        )

    first = run("--benchmark-autosave", "--benchmark-compare", "--benchmark-compare-fail=min:50%")
    assert (first.returncode, "the first run to be saved" in first.stdout) == (0, True)
    (path,) = tmp_path.rglob("*.json")
    saved = json.loads(path.read_bytes())
    assert [one["group"] for one in saved["benchmarks"]] == ["papers_problem EDENSCH"] * 6
    assert min(one["stats"]["rounds"] for one in saved["benchmarks"]) >= 5
    history.main([f"--storage={tmp_path}", f"--output={tmp_path / 'history.png'}"])
    assert (tmp_path / "history.png").stat().st_size

    saved["machine_info"]["fbfgs"]["threads"]["OMP_NUM_THREADS"] = "64"
    saved["benchmarks"][1]["extra_info"]["counts"]["evaluations"] /= 1.1
    path.write_text(json.dumps(saved))
    compared = run("--benchmark-compare")
    assert compared.returncode == 1
    assert "WARNING: the saved run differs in its threads" in compared.stdout
    assert compared.stdout.count("FAILED: ") == 1
    assert "FAILED: numpy B papers EDENSCH: evaluations rose" in compared.stdout

    unmatched = run("--benchmark-compare", "--benchmark-disable", "-k", "DQRTIC")
    assert (unmatched.returncode, "no case of this run" in unmatched.stdout) == (1, True)


WITHOUT_TORCH = """
import sys, pytest
from importlib.machinery import PathFinder
find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *more: None if name == "torch" else find(name, *more)
sys.exit(pytest.main(["benchmarks", "--quick", "-p", "no:cacheprovider", *sys.argv[1:]]))
"""


def test_without_torch_numpy_runs_and_says_what_is_left_out():
    compared = "--compare-baseline", "--baseline=benchmarks/counts.json", "--benchmark-disable"
    run = python("-c", WITHOUT_TORCH, "-k", "1024", *compared, cwd=ROOT)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "Left out: operations and transfers" in run.stdout
    asked = python("-c", WITHOUT_TORCH, "--backend=torch", cwd=ROOT)
    assert (asked.returncode, "torch" in asked.stderr) == (pytest.ExitCode.USAGE_ERROR, True)


def test_history_scales_each_problem_by_its_first_run():
    runs = [[solution("a", 10)], [solution("a", 20), solution("b", 500)], [solution("b", 250)]]
    assert history.series(runs) == {
        "evaluations": {"numpy C": pytest.approx({0: 1, 1: 2**0.5, 2: 0.5})}
    }
