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

from .reports import EXIT_CODES, Report, merged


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
    asked, passed_on = parser.parse_known_args()
    if asked.jobs < 1:
        parser.error("--jobs must be at least 1")
    if asked.report.is_file():
        asked.report.unlink()  # an earlier PASS must not stand for a run that is cut short

    with ThreadPoolExecutor(asked.jobs) as pool:
        try:
            jobs = [partial(run_suite, passed_on), partial(run_device_tests, asked.device_tests)]
            futures = [[pool.submit(job, name) for name in asked.backend] for job in jobs]
            suites, devices = ([future.result() for future in row] for row in futures)
        finally:
            pool.shutdown(cancel_futures=True)

    report = merged(suites + devices)
    asked.report.parent.mkdir(parents=True, exist_ok=True)
    asked.report.write_text(json.dumps(report, indent=1) + "\n")
    for name, suite, device in zip(asked.backend, suites, devices, strict=True):
        print(f"{name}: the suite is {suite['verdict']}, and the device tests {device['verdict']}")
    print(report["verdict"], *report["notes"], f"Report: {asked.report}", sep="\n")
    return EXIT_CODES[report["verdict"]]


def run_suite(arguments: list[str], backend: str) -> Report:
    with TemporaryDirectory() as folder:
        path = Path(folder, "report.json")
        ended = run("fbfgs_conformance", f"--backend={backend}", *arguments, f"--report={path}")
        print(ended.output.replace(f"Report: {path}\n", ""), flush=True)
        report = json.loads(path.read_bytes()) if path.exists() else None
    if report and ended.code == EXIT_CODES[report["verdict"]]:
        return report
    note = f"The suite ended on {backend} with exit code {ended.code}: {ended.last_error}"
    return merged([*filter(None, [report]), {"verdict": "INCOMPLETE", "notes": [note]}])


def run_device_tests(file: str, backend: str) -> Report:
    # A GPU library's warnings are not errors here, as they are in the project's other tests.
    options = ("-q", "-rfE", "--tb=short", "--color=no", "-Wdefault", "-pno:cacheprovider")
    ended = run("pytest", file, *options, FBFGS_DEVICE=backend)
    summary = ended.output.strip().rpartition("\n")[2] or ended.last_error
    report: Report = {"verdict": "PASS", "notes": [], "device_tests": {backend: summary}}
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
