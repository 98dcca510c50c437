"""Run the suite and the device tests with each backend in a process of its own, for one report.

A library that crashes or cannot start then does not lose the other libraries' results. Arguments
that are not named here go to `fbfgs-conformance`.
"""

import argparse
import json
import os
import re
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any, TypeAlias

from ..runner import summary, summary_file
from ..runner.report import command_line

ReportJson: TypeAlias = dict[str, Any]

EXIT_CODES = {"PASS": 0, "INCOMPLETE": 3, "FAIL": 1}  # from the best verdict to the worst
PARALLEL = "--impl=fbfgs_conformance.parallel:InBatch"
CUDA_PORT = "--impl=docs/examples/cuda_port/cuda_adapter.py:Adapter"
FORMS = {"serial": "serial form", "parallel": "parallel form", "cuda": "CUDA port"}
CUPY = re.compile(r"cupy(:\d+)?")  # the CUDA port needs the real library
DEVICE_TESTS = "device tests"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("nox -s gpu --", description=__doc__, allow_abbrev=False)
    parser.add_argument("--backend", action="append", required=True)
    parser.add_argument("--report", type=Path, required=True)
    parser.add_argument("--summary", type=Path, help="default: the report's name, with .md")
    parser.add_argument("--device-tests", action="append", required=True, metavar="FILE")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes run side by side")
    parser.add_argument("--form", action="append", choices=FORMS, help="default: all")
    parser.add_argument("--parallel-only", action="append", default=[], metavar="PATTERN")
    return parser


def main() -> int:
    parser = _parser()
    asked, passed_on = parser.parse_known_args()
    if asked.jobs < 1:
        parser.error("--jobs must be at least 1")
    is_a_port = any(word.startswith(("--impl", "--exec", "--answers")) for word in passed_on)
    titles = {"serial": "port"} if is_a_port else FORMS
    runs = [
        (form, backend)
        for form, backend in product(titles, asked.backend)
        if form in (asked.form or FORMS) and (form != "cuda" or CUPY.fullmatch(backend))
    ]
    forms = list(dict.fromkeys(form for form, _ in runs))
    if not forms and is_a_port:
        parser.error(f"--form {asked.form[0]} grades our code, and cannot be combined with a port")
    if "cuda" in (asked.form or ()) and "cuda" not in forms and not is_a_port:
        parser.error("--form cuda needs the backend cupy, or one such as cupy:1")

    # The forms' cases have the same ids, so each form after the first has a report of its own.
    paths = {form: asked.report.with_stem(f"{asked.report.stem}-{form}") for form in FORMS}
    paths["serial"] = asked.report
    for path in filter(Path.is_file, paths.values()):
        path.unlink()  # If this run is cut short, an earlier PASS must not be taken for its result.
    page_path = asked.summary or asked.report.with_suffix(".md")
    inputs = [Path(word.rpartition("=")[2]) for word in [*asked.device_tests, *passed_on]]
    try:
        summary_file.prepare(page_path, *paths.values(), *inputs)
    except ValueError as error:
        parser.error(str(error))

    found = run_all(runs, asked, passed_on)
    typed = command_line(["python", "-m", "fbfgs_conformance.gpu", *sys.argv[1:]])
    command = {"command": os.environ.get("FBFGS_COMMAND", typed)}
    parts = {form: merged([command, *found[form].values()]) for form in [*forms, DEVICE_TESTS]}
    report = merged([parts[forms[0]], parts[DEVICE_TESTS]])
    for form in forms[1:]:
        write(paths[form], parts[form])
        only = asked.parallel_only * (form == "parallel")
        verdict, part = parts[form]["verdict"], f" on {' and '.join(only)} alone" * bool(only)
        note = f"The {titles[form]} is {verdict}{part}: see {paths[form]}"
        report = merged([report, {"verdict": verdict, "notes": [note]}])
    write(asked.report, report)

    left_out = [f"The {title}." for form, title in titles.items() if form not in forms]
    left_out += [f"The {titles[f]} on {b}." for f, b in runs if "results" not in found[f][b]]
    by_title = {titles.get(form, form): part for form, part in parts.items()}
    page_path.write_text(summary.page(by_title, left_out), encoding="utf-8")
    for name in asked.backend:
        verdicts = {form: found[form][name]["verdict"] for form in found if name in found[form]}
        suite, devices = verdicts.pop(forms[0], "not run"), verdicts.pop(DEVICE_TESTS)
        also = "".join(f". The {titles[form]} is {verdict}" for form, verdict in verdicts.items())
        print(f"{name}: the suite is {suite}, and the device tests {devices}{also}")
    print(report["verdict"], *report["notes"], f"Report: {asked.report}", sep="\n")
    print(f"Summary: {page_path}")
    return EXIT_CODES[report["verdict"]]


def run_all(
    runs: list[tuple[str, str]], asked: argparse.Namespace, passed_on: list[str]
) -> dict[str, dict[str, ReportJson]]:
    """The report of each run and of the device tests, by form and then by backend."""
    parallel_only = [f"--only={pattern}" for pattern in asked.parallel_only]
    jobs = {
        "serial": partial(run_suite, passed_on),
        "parallel": partial(run_suite, [*passed_on, PARALLEL, *parallel_only]),
        "cuda": partial(run_suite, [*passed_on, CUDA_PORT]),
        DEVICE_TESTS: partial(run_device_tests, asked.device_tests),
    }
    runs = [*runs, *((DEVICE_TESTS, backend) for backend in asked.backend)]
    found: dict[str, dict[str, ReportJson]] = {form: {} for form, _ in runs}
    with ThreadPoolExecutor(asked.jobs) as pool:
        # If this is interrupted, `map` cancels the jobs that have not begun.
        reports = pool.map(lambda run: jobs[run[0]](run[1]), runs)
        for (form, backend), report in zip(runs, reports, strict=True):
            found[form][backend] = report
    return found


def merged(reports: list[ReportJson]) -> ReportJson:
    """One report from those of several processes, in the same format."""
    whole: ReportJson = {}
    for report in reports:
        for key, value in report.items():
            whole[key] = _joined(key, whole[key], value) if key in whole else value
    return whole


def _joined(key: str, first: Any, second: Any) -> Any:
    if key == "verdict":
        return max(first, second, key=list(EXIT_CODES).index)
    if key == "totals":
        return Counter(first) + Counter(second)
    if key in ("results", "not_selected", "unfinished"):
        return first + second
    if key == "first_wrong_stage":
        return first or second
    if isinstance(first, list):
        return first + [one for one in second if one not in first]
    # A table has an entry for each backend or package, and all else is alike in every process.
    return first | second if isinstance(first, dict) else first


def write(path: Path, report: ReportJson) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(report, indent=1) + "\n")


def run_suite(arguments: list[str], backend: str) -> ReportJson:
    with TemporaryDirectory() as folder:
        path = Path(folder, "report.json")
        ended = run("fbfgs_conformance", f"--backend={backend}", *arguments, f"--report={path}")
        print(ended.stdout.replace(f"Report: {path}\n", ""), flush=True)
        report = json.loads(path.read_bytes()) if path.exists() else None
    if report and ended.returncode == EXIT_CODES[report["verdict"]]:
        return report
    note = f"The suite ended on {backend} with exit code {ended.returncode}: {ended.stderr}"
    return merged([*filter(None, [report]), {"verdict": "INCOMPLETE", "notes": [note]}])


def run_device_tests(files: list[str], backend: str) -> ReportJson:
    # The project's other tests treat warnings as errors, but a GPU library's must not fail these.
    options = ("-q", "-rfE", "--tb=short", "--color=no", "-Wdefault", "-pno:cacheprovider")
    ended = run("pytest", *files, *options, FBFGS_DEVICE=backend)
    said = ended.stdout.strip().rpartition("\n")[2] or ended.stderr
    report: ReportJson = {"verdict": "PASS", "notes": [], "device_tests": {backend: said}}
    if ended.returncode:
        print(ended.stdout, flush=True)
        failed = [line for line in ended.stdout.splitlines() if line.startswith("FAILED")]
        report["verdict"] = "FAIL" if failed else "INCOMPLETE"
        report["notes"] = [f"The device tests did not pass on {backend}: {said}", *failed]
    return report


def run(module: str, *arguments: str, **environment: str) -> subprocess.CompletedProcess[str]:
    """Run a module, showing its standard error as it comes. Only the last such line is kept."""
    command, last_error = [sys.executable, "-m", module, *arguments], "it gave no reason"
    environment = os.environ | environment | {"PYTHONIOENCODING": "utf-8"}
    with (
        TemporaryFile() as output,
        subprocess.Popen(command, stdout=output, stderr=subprocess.PIPE, env=environment) as child,
    ):
        assert child.stderr
        for line in child.stderr:
            last_error = line.decode(errors="replace").strip() or last_error
            print(line.decode(errors="replace").rstrip(), file=sys.stderr, flush=True)
        code = child.wait()
        output.seek(0)
        text = output.read().decode(errors="replace").replace("\r", "")
    return subprocess.CompletedProcess(command, code, text, last_error)


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.exit(main())
