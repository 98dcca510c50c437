"""Time the working tree's step against another revision's, alternating them in one process.

The two runs of a pair share the machine's load, so their ratio is steady even if their times vary.
"""

import argparse
import gc
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.util import module_from_spec, spec_from_file_location
from itertools import product
from pathlib import Path
from statistics import median
from types import ModuleType
from typing import NamedTuple

from scipy.stats import quantile_test

import fbfgs_ref
from fbfgs_ref import _backends as backends
from fbfgs_ref._cli.arguments import one_of

from .slowdown import slowed
from .solvers import OURS, Minimize, chain, chain_start, solve

SIZES = (2**10, 2**15, 2**18)
STEPS = 24  # with m = 8, the memory is full for two thirds of these steps
CONFIDENCE = 0.99
LEAST_PAIRS = 10  # a 99% interval for a median needs at least eight
SLOWER = 1.05  # a case is slower if its whole interval is above this
CLEARED = 1.10  # a case needs no more pairs once its whole interval is below this
SECONDS_A_CASE = 15


class Ratio(NamedTuple):
    median: float
    low: float
    high: float
    pairs: int


def install(revision: str, folder: Path) -> ModuleType:
    """Import a revision's fbfgs_ref under another name, which its relative imports allow."""
    root, archive = Path(__file__).parent.parent, folder / "revision.tar"
    command = ["git", "archive", f"--output={archive}", "--end-of-options", revision, "fbfgs_ref"]
    if (run := subprocess.run(command, cwd=root, capture_output=True, text=True)).returncode:
        raise ValueError(f"cannot take fbfgs_ref from {revision!r}: {run.stderr.strip()}")
    shutil.unpack_archive(archive, folder, filter="data")
    spec = spec_from_file_location("fbfgs_then", folder / "fbfgs_ref" / "__init__.py")
    assert spec
    assert spec.loader
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _from_cold(timer: Callable[[], float]) -> float:
    gc.collect()  # it also empties the CPU's caches, so for fairness every run starts with one
    return timer()


def ratio_of(now: Callable[[], float], then: Callable[[], float]) -> Ratio:
    """Time pairs of runs, until the median ratio's interval gives a verdict or time is up."""
    now(), then()
    ratios: list[float] = []
    deadline = time.monotonic() + SECONDS_A_CASE
    while True:
        for _ in range(LEAST_PAIRS // 2):
            # Each goes first once, so that any advantage of going first cancels.
            first, second, third, fourth = map(_from_cold, (now, then, then, now))
            ratios += [first / second, fourth / third]
        low, high = quantile_test(ratios, q=1.0).confidence_interval(CONFIDENCE)
        if low > SLOWER or high < CLEARED or time.monotonic() > deadline:
            return Ratio(median(ratios), float(low), float(high), len(ratios))


def compare(
    now: Minimize, then: Minimize, backend: backends.Backend, version: str, n: int
) -> Ratio | None:
    """The own time per step of `now` over that of `then`, or None if `then` lacks the version."""
    x0 = chain_start(n, backend)

    def timer(minimize: Minimize) -> Callable[[], float]:
        def seconds() -> float:
            run = solve(version, chain, x0, backend, max_steps=STEPS, minimize=minimize)
            if run.steps != STEPS:  # early steps are cheaper, so a short run would look faster
                raise SystemExit(f"FAILED: version {version} stopped after {run.steps} steps")
            return run.own_seconds / STEPS

        return seconds

    try:
        timer(then)()
    except ValueError as error:
        if "version must be" in str(error):
            return None
        raise
    return ratio_of(timer(now), timer(then))


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="nox -s bench --", description=__doc__)
    add = parser.add_argument
    add("--against", required=True, metavar="REV", help="a commit, branch or tag")
    add("--backend", default="numpy", help=backends.HELP)
    add("--version", action="append", type=one_of("version", OURS), help="default: A, B, C and L")
    add("-n", action="append", type=int, help=f"default: {', '.join(map(str, SIZES))}")
    add("--quick", action="store_true", help="the least size alone")
    add("--plant-slowdown", nargs="?", const=2.0, type=float, metavar="FACTOR", help="default: 2")
    asked = parser.parse_args(arguments)
    if min(sizes := asked.n or SIZES[: 1 if asked.quick else None]) < 2 * STEPS:
        parser.error(f"-n must be at least {2 * STEPS}")
    now = fbfgs_ref.minimize
    now = slowed(now, asked.plant_slowdown) if asked.plant_slowdown else now

    verdicts = []
    with tempfile.TemporaryDirectory() as folder:
        try:
            backend, then = backends.load(asked.backend), install(asked.against, Path(folder))
        except (ValueError, backends.BackendUnavailable) as error:
            parser.error(str(error))
        print(f"Own time a step on {backend.name}, over {asked.against}'s, with its 99% interval")
        for version, n in product(asked.version or "ABCL", sizes):
            with backend.active():
                found = compare(now, then.minimize, backend, version, n)
            if found is None:
                print(f"{version} n={n:<8} not in {asked.against}")
                continue
            verdicts.append(found.low > SLOWER)
            remark = "SLOWER" if verdicts[-1] else "too noisy to tell" * (found.high >= CLEARED)
            figures = (
                f"{found.median:.3f}  ({found.low:.3f} to {found.high:.3f}, {found.pairs} pairs)"
            )
            print(f"{version} n={n:<8} {figures}  {remark}".rstrip(), flush=True)
    if not verdicts:
        parser.error(f"no case could be compared with {asked.against}")
    print(
        f"FAILED: {sum(verdicts)} of {len(verdicts)} are slower."
        if any(verdicts)
        else f"No slowdown: no interval is wholly above {SLOWER}."
    )
    return int(any(verdicts))


if __name__ == "__main__":
    sys.exit(main())
