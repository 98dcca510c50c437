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

from fbfgs_conformance.claims import CLAIMS
from fbfgs_conformance.outcomes import CaseResult, Outcome
from fbfgs_conformance.process import Process
from fbfgs_conformance.runner.command import check

SOURCE = Path(__file__).with_name("planted")
LEAST_SHARE_CAUGHT = 0.95
SEEDED = ["referee", "large", "batches", "iterates"]  # the claims whose cases depend on --seed
# To save time, a mistake meets these claims of the default run before it meets the others.
LIKELY = {"size": ["large"], "length": ["referee", "iterates"], "members": ["batches"]}
SECONDS_A_CASE = 30  # some mistakes hang, and the right port needs only a few seconds


def first_failure(command: list[str], seed: int, *selections: list[str]) -> str:
    """Of these parts of the default run, through the protocol of --exec. It is "" if none fails."""
    with Process(shlex.join(command)) as port:
        if "--fused" in command:  # the least that a fused port may have is `minimize` alone
            port.batch, port.extensions = None, tuple({*port.extensions} - {"batch"})
        for only in selections:
            options = {"seed": seed, "time_limit": SECONDS_A_CASE, "stop_at_first_failure": True}
            if failure := next(filter(_is_no_pass, check(port, only=only, **options)), None):
                return f"{failure.id}: {failure.detail}"
    return ""


def _is_no_pass(result: CaseResult) -> bool:
    return result.outcome in (Outcome.FAILED, Outcome.MISSING)


def missed_mistakes(pool: ProcessPoolExecutor, port: list[str], kinds: dict[str, str]) -> list[str]:
    runs = {}
    for name, kind in kinds.items():
        likely = LIKELY.get(kind, [])
        others = [claim for claim in CLAIMS if claim not in (*likely, "arrays")]  # NumPy has none
        selections = filter(None, [likely, others])
        runs[name] = pool.submit(first_failure, [*port, "--mistake", name], 0, *selections)
    for name, run in runs.items():
        print(f"{name} ({kinds[name]}): {run.result().partition(': ')[0] or 'MISSED'}", flush=True)
    return [name for name, run in runs.items() if not run.result()]


def false_alarms(pool: ProcessPoolExecutor, port: list[str], mixes: range, seeds: int) -> int:
    """Each mix gets the whole default run once, and what depends on the seed for each seed."""
    runs = {
        (mix, seed): pool.submit(first_failure, [*port, "--mix", str(mix)], seed, SEEDED * (k > 0))
        for mix in mixes
        for k, seed in enumerate(range(mix * seeds, (mix + 1) * seeds))
    }
    for (mix, seed), run in runs.items():
        print(f"mix {mix}, seed {seed}: {run.result() or 'passes'}", flush=True)
    return sum(bool(run.result()) for run in runs.values())


def main() -> int:
    parser = argparse.ArgumentParser(prog="nox -s planted --", description=__doc__)
    add = parser.add_argument
    add("--batch", nargs="*", metavar="N", help="these batches of mistakes (default: all)")
    add("-k", default="", metavar="TEXT", help="only mistakes with this in the name")
    add("--fused", action="store_true", help="grade the port by its `minimize` alone")
    add("--mixes", type=int, default=15, metavar="N")
    add("--first-mix", type=int, default=100, metavar="N", help="its number also sets its seeds")
    add("--seeds", type=int, default=1, metavar="N", help="for each mix")
    add("--jobs", type=int, help="processes (default: one for each core)")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(asked.jobs) as pool:
        program = os.path.join(folder, "port")
        build = ["rustc", "-O", "--edition=2021", SOURCE / "main.rs", "-o", program]
        subprocess.run(build, check=True)
        # This shows that each mistake changes a run.
        subprocess.check_output([sys.executable, SOURCE / "witnesses.py", program])
        rows = subprocess.check_output([program, "--list"], text=True).splitlines()
        kinds = {
            name: kind
            for name, batch, _, _, kind in (row.split("\t") for row in rows)
            if asked.k in name and (asked.batch is None or batch in asked.batch)
        }
        port = [program, *["--fused"] * asked.fused]
        caught = len(kinds) - len(missed_mistakes(pool, port, kinds))
        mixes = range(asked.first_mix, asked.first_mix + asked.mixes)
        alarms = false_alarms(pool, port, mixes, asked.seeds)
    print(f"The default run catches {caught} of {len(kinds)} planted mistakes.")
    print(f"It fails {alarms} of {asked.mixes * asked.seeds} runs of right mixes.")
    return int(alarms > 0 or caught < LEAST_SHARE_CAUGHT * len(kinds))


if __name__ == "__main__":
    sys.exit(main())
