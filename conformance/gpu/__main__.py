"""Run the suite and the device tests with each backend in a process of its own, for one report.

A library that crashes or cannot start then does not lose the other libraries' results. Arguments
that are not named here go to `fbfgs-conformance`.
"""

import argparse
import json
import os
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
FORMS = ("serial", "parallel")
PARALLEL = "--impl=fbfgs_conformance.parallel:InBatch"


def main() -> int:
    parser = argparse.ArgumentParser("nox -s gpu --", description=__doc__, allow_abbrev=False)
    parser.add_argument("--backend", action="append", required=True)
    parser.add_argument("--report", type=Path, required=True)
    parser.add_argument("--summary", type=Path, help="default: the report's name, with .md")
    parser.add_argument("--device-tests", action="append", required=True, metavar="FILE")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes run side by side")
    parser.add_argument("--form", action="append", choices=FORMS, help="default: both")
    parser.add_argument("--parallel-only", action="append", default=[], metavar="PATTERN")
    asked, passed_on = parser.parse_known_args()
    if asked.jobs < 1:
        parser.error("--jobs must be at least 1")
    is_a_port = any(word.startswith(("--impl", "--exec", "--answers")) for word in passed_on)
    forms = [form for form in FORMS[: 1 if is_a_port else None] if form in (asked.form or FORMS)]
    if not forms:
        parser.error("--form parallel grades fbfgs_ref, and cannot be combined with a port")
    second_path = asked.report.with_stem(f"{asked.report.stem}-parallel")
    for path in filter(Path.is_file, [asked.report, second_path]):
        path.unlink()  # If this run is cut short, an earlier PASS must not be taken for its result.
    page_path = asked.summary or asked.report.with_suffix(".md")
    inputs = [Path(word.rpartition("=")[2]) for word in [*asked.device_tests, *passed_on]]
    try:
        summary_file.prepare(page_path, asked.report, second_path, *inputs)
    except ValueError as error:
        parser.error(str(error))

    more = {"serial": [], "parallel": [PARALLEL, *(f"--only={one}" for one in asked.parallel_only)]}
    jobs = {form: partial(run_suite, passed_on + more[form]) for form in forms}
    jobs["devices"] = partial(run_device_tests, asked.device_tests)
    with ThreadPoolExecutor(asked.jobs) as pool:
        # If this is interrupted, `map` cancels the jobs that have not begun.
        reports = pool.map(lambda job: jobs[job[0]](job[1]), product(jobs, asked.backend))
        found = {key: [next(reports) for _ in asked.backend] for key in jobs}

    typed = {"command": command_line(["python", "-m", "fbfgs_conformance.gpu", *sys.argv[1:]])}
    report = merged([typed, *found[forms[0]], *found["devices"]])
    if len(forms) > 1:  # The two forms' cases have the same ids, so they cannot share a report.
        write(second_path, second := merged([typed, *found["parallel"]]))
        part = f" on {' and '.join(asked.parallel_only)} alone" * bool(asked.parallel_only)
        note = f"The parallel form is {second['verdict']}{part}: see {second_path}"
        report = merged([report, {"verdict": second["verdict"], "notes": [note]}])
    write(asked.report, report)
    parts = {"port" if is_a_port else f"{form} form": merged(found[form]) for form in forms}
    parts["device tests"] = merged(found["devices"])
    left_out = [f"The {form} form." for form in FORMS if form not in forms and not is_a_port]
    for form, (i, name) in product(forms, enumerate(asked.backend)):
        left_out += [f"The {form} form on {name}."] * ("results" not in found[form][i])
    page_path.write_text(summary.page(parts, typed["command"], left_out), encoding="utf-8")
    for i, name in enumerate(asked.backend):
        suite, devices = found[forms[0]][i]["verdict"], found["devices"][i]["verdict"]
        also = f". The parallel form is {found[forms[-1]][i]['verdict']}" * (len(forms) > 1)
        print(f"{name}: the suite is {suite}, and the device tests {devices}{also}")
    print(report["verdict"], *report["notes"], f"Report: {asked.report}", sep="\n")
    print(f"Summary: {page_path}")
    return EXIT_CODES[report["verdict"]]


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
