"""Trying a failed case again in a fresh process, to see whether the port has kept some state."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from ..outcomes import CaseResult, Outcome

MOST_RETRIED = 3  # Each costs a start of Python and of the port.
FAILS_AGAIN = "It fails in a fresh process too."
KEEPS_STATE = (
    "Kept state matters: this passes in a fresh process. The port keeps something from one "
    "request to the next, or its results vary by chance."
)


def retry(failures: list[CaseResult], command: list[str], whole: list[str], folder: Path) -> None:
    """Note what the first few failures do in a fresh process, and correct their `repeat`.

    `command` names the port, as it is found from `folder`. `whole` selects all the run's cases.
    """
    findings = [failure for failure in failures if failure.is_a_finding]
    for failure in findings[:MOST_RETRIED]:
        outcome = _outcome_afresh(failure, command, folder, failure.run)
        if outcome is Outcome.FAILED:
            failure.retrial = FAILS_AGAIN
        elif outcome is Outcome.PASSED:
            failure.retrial = KEEPS_STATE
            # The state may come from the case's own earlier runs. The case then repeats it.
            is_enough = failure.run and _outcome_afresh(failure, command, folder) is Outcome.FAILED
            for other in findings:
                if other.retrial != FAILS_AGAIN and not (other is failure and is_enough):
                    other.repeated_by = whole
            return


def _outcome_afresh(
    failure: CaseResult, command: list[str], folder: Path, run: int | None = None
) -> Outcome | None:
    """What becomes of the case, or of one of its runs. None if the process leaves no report."""
    with TemporaryDirectory() as scratch:
        report = Path(scratch, "report.json")
        words = [*command, "--backend", failure.backend, "--full", "--only", failure.id]
        words += ["--retrial", "all" if run is None else str(run), "--report", str(report)]
        # The port may have been found through a path that only this process has, as under pytest.
        paths = os.pathsep.join(os.path.join(folder, path) for path in sys.path)
        subprocess.run(
            [sys.executable, "-m", "fbfgs_conformance", *words],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            cwd=folder,
            env=os.environ | {"PYTHONPATH": paths},
        )
        results = json.loads(report.read_bytes())["results"] if report.exists() else []
    return next((Outcome(one["outcome"]) for one in results if one["id"] == failure.id), None)
