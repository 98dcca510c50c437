"""Run the suite and the device tests with each backend in a process of its own, for one report.

A library that cannot start, or that crashes, then costs no other its results. Arguments that are
not named here go to `fbfgs-conformance`.
"""

import argparse
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import NamedTuple

from .reports import EXIT_CODES, ReportJson, merged

FORMS = ("serial", "parallel")
PARALLEL = "--impl=fbfgs_conformance.parallel:InBatch"


class Ended(NamedTuple):
    code: int
    output: str
    last_error: str


def main() -> int:
    parser = argparse.ArgumentParser("nox -s gpu --", description=__doc__, allow_abbrev=False)
    parser.add_argument("--backend", action="append", required=True)
    parser.add_argument("--report", type=Path, required=True)
    parser.add_argument("--device-tests", required=True, metavar="FILE")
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
        path.unlink()  # an earlier PASS must not stand for a run that is cut short

    more = {"serial": [], "parallel": [PARALLEL, *(f"--only={one}" for one in asked.parallel_only)]}
    jobs = {form: partial(run_suite, passed_on + more[form]) for form in forms}
    jobs["devices"] = partial(run_device_tests, asked.device_tests)
    with ThreadPoolExecutor(asked.jobs) as pool:
        try:
            futures = {
                key: [pool.submit(jobs[key], name) for name in asked.backend] for key in jobs
            }
            found = {key: [future.result() for future in row] for key, row in futures.items()}
        finally:
            pool.shutdown(cancel_futures=True)

    report = merged(found[forms[0]] + found["devices"])
    if (
        len(forms) > 1
    ):  # the cases of the two forms have the same ids, so they cannot share a report
        write(second_path, second := merged(found["parallel"]))
        part = f" on {' and '.join(asked.parallel_only)} alone" * bool(asked.parallel_only)
        note = f"The parallel form is {second['verdict']}{part}: see {second_path}"
        report = merged([report, {"verdict": second["verdict"], "notes": [note]}])
    write(asked.report, report)
    for i, name in enumerate(asked.backend):
        suite, devices = found[forms[0]][i]["verdict"], found["devices"][i]["verdict"]
        also = f". The parallel form is {found[forms[-1]][i]['verdict']}" * (len(forms) > 1)
        print(f"{name}: the suite is {suite}, and the device tests {devices}{also}")
    print(report["verdict"], *report["notes"], f"Report: {asked.report}", sep="\n")
    return EXIT_CODES[report["verdict"]]


def write(path: Path, report: ReportJson) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(report, indent=1) + "\n")


def run_suite(arguments: list[str], backend: str) -> ReportJson:
    with TemporaryDirectory() as folder:
        path = Path(folder, "report.json")
        ended = run("fbfgs_conformance", f"--backend={backend}", *arguments, f"--report={path}")
        print(ended.output.replace(f"Report: {path}\n", ""), flush=True)
        report = json.loads(path.read_bytes()) if path.exists() else None
    if report and ended.code == EXIT_CODES[report["verdict"]]:
        return report
    note = f"The suite ended on {backend} with exit code {ended.code}: {ended.last_error}"
    return merged([*filter(None, [report]), {"verdict": "INCOMPLETE", "notes": [note]}])


def run_device_tests(file: str, backend: str) -> ReportJson:
    # A GPU library's warnings are not errors here, as they are in the project's other tests.
    options = ("-q", "-rfE", "--tb=short", "--color=no", "-Wdefault", "-pno:cacheprovider")
    ended = run("pytest", file, *options, FBFGS_DEVICE=backend)
    summary = ended.output.strip().rpartition("\n")[2] or ended.last_error
    report: ReportJson = {"verdict": "PASS", "notes": [], "device_tests": {backend: summary}}
    if ended.code:
        print(ended.output, flush=True)
        failed = [line for line in ended.output.splitlines() if line.startswith("FAILED")]
        report["verdict"] = "FAIL" if failed else "INCOMPLETE"
        report["notes"] = [f"The device tests did not pass on {backend}: {summary}", *failed]
    return report


def run(module: str, *arguments: str, **environment: str) -> Ended:
    """Its progress and errors are shown as they come, and its output is kept to be shown whole."""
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
        return Ended(code, output.read().decode(errors="replace").replace("\r", ""), last_error)


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.exit(main())
