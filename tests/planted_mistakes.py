"""Grade the port in tests/planted with each planted mistake, and with mixes of free choices.

The port was written from the specification alone. It needs rustc, and nothing else of Rust's.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from fbfgs_conformance.outcomes import CaseResult, Outcome
from fbfgs_conformance.process import Process
from fbfgs_conformance.runner.command import check

SOURCE = Path(__file__).with_name("planted")
LEAST_SHARE_CAUGHT = 0.95
SEEDED = ["referee", "iterates"]  # the claims whose cases depend on --seed


def first_failure(command: list[str], seed: int = 0, only: list[str] | None = None) -> str:
    """Of the default run through the protocol of --exec. It is empty if there is none."""
    with Process(shlex.join(command)) as port:
        results = check(port, only=only or [], seed=seed, stop_at_first_failure=True)
    return next(map(_described, filter(_is_no_pass, results)), "")


def _is_no_pass(result: CaseResult) -> bool:
    return result.outcome in (Outcome.FAILED, Outcome.MISSING)


def _described(result: CaseResult) -> str:
    return f"{result.id}: {result.detail}"


def missed_mistakes(pool: ProcessPoolExecutor, port: str, names: list[str]) -> list[str]:
    missed = []
    commands = [[port, "--mistake", name] for name in names]
    for name, failure in zip(names, pool.map(first_failure, commands), strict=True):
        print(f"{name}: {failure.partition(': ')[0] or 'MISSED'}", flush=True)
        missed += [] if failure else [name]
    return missed


def false_alarms(pool: ProcessPoolExecutor, port: str, mixes: int, seeds: int) -> int:
    """Each mix gets the whole default run once, and what depends on the seed for each seed."""
    runs = {
        (mix, seed): pool.submit(first_failure, [port, "--mix", str(mix)], seed, SEEDED * (k > 0))
        for mix in range(mixes)
        for k, seed in enumerate(range(mix * seeds, (mix + 1) * seeds))
    }
    for (mix, seed), run in runs.items():
        print(f"mix {mix}, seed {seed}: {run.result() or 'passes'}", flush=True)
    return sum(bool(run.result()) for run in runs.values())


def main() -> int:
    parser = argparse.ArgumentParser(prog="nox -s planted --", description=__doc__)
    parser.add_argument("--batch", nargs="*", default=["1", "2"], help="of mistakes: 1, 2 or none")
    parser.add_argument(
        "-k", default="", metavar="TEXT", help="only mistakes with this in the name"
    )
    parser.add_argument("--mixes", type=int, default=30, metavar="N")
    parser.add_argument("--seeds", type=int, default=5, metavar="N", help="for each mix")
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(asked.jobs) as pool:
        port = os.path.join(folder, "port")
        subprocess.run(
            ["rustc", "-O", "--edition=2021", SOURCE / "main.rs", "-o", port], check=True
        )
        # This shows that each mistake changes a run.
        subprocess.check_output([sys.executable, SOURCE / "witnesses.py", port])
        rows = subprocess.check_output([port, "--list"], text=True).splitlines()
        listed = (row.split("\t") for row in rows)
        names = [name for name, batch, *_ in listed if batch in asked.batch and asked.k in name]
        caught = len(names) - len(missed_mistakes(pool, port, names))
        alarms = false_alarms(pool, port, asked.mixes, asked.seeds)
    print(f"The default run catches {caught} of {len(names)} planted mistakes.")
    print(f"It fails {alarms} of {asked.mixes * asked.seeds} runs of right mixes.")
    return int(alarms > 0 or caught < LEAST_SHARE_CAUGHT * len(names))


if __name__ == "__main__":
    sys.exit(main())
