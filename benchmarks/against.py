"""Time the working tree's step against another revision's, alternating them in one process.

The exit code is 0 for no slowdown, 1 for a slowdown, and 3 if it is too noisy to tell.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

import fbfgs_ref
from fbfgs_ref import _backends as backends
from fbfgs_ref._cli.arguments import one_of

from .clocks import Clock, steadiest_clock
from .forms import FORMS, STEPS, LeftOut, Run, backend_for, prepared
from .pairs import Ratio, Verdict, conclusion, ratio_of
from .parallel_solvers import keep_jax_to_one_thread
from .slowdown import slowed
from .solvers import OURS

SIZES = (2**10, 2**15, 2**18)
PARALLEL_SIZES = SIZES[:2]  # a step of this form takes longer, and a case needs many pairs
REMARKS = {Verdict.CLEARED: "", Verdict.SLOWER: "SLOWER", Verdict.CANNOT_TELL: "too noisy to tell"}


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


def chosen_cases(asked: argparse.Namespace) -> list[tuple[str, str, int]]:
    """The form, the version and the size of each case."""
    cases = []
    for form in (form for form in FORMS if form in (asked.form or FORMS)):
        if form == "serial":
            versions, sizes = list(OURS), list(SIZES)
        else:
            versions, sizes = ["auto"] if asked.quick else ["B", "L", "auto"], list(PARALLEL_SIZES)
        sizes = asked.n or sizes[: 1 if asked.quick else None]
        cases += [(form, version, n) for version in asked.version or versions for n in sizes]
    return cases


def compare(asked: argparse.Namespace, then: ModuleType, form: str, version: str, n: int) -> Ratio:
    """The working tree's time over that of `then`. Raises LeftOut if there is no such ratio."""
    backend = backend_for(form, backends.load(asked.backend))
    clock = steadiest_clock(backend)
    with backend.active():
        old = prepared(then, asked.against, form, version, n, backend)
        new = prepared(fbfgs_ref, "the working tree", form, version, n, backend)
        if asked.plant_slowdown:
            new = slowed(new, asked.plant_slowdown, clock)
        return ratio_of(_timer(new, clock), _timer(old, clock))


def _timer(run: Run, clock: Clock) -> Callable[[], float]:
    def seconds() -> float:
        start = clock()
        run()
        return clock() - start

    return seconds


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="nox -s bench --", description=__doc__)
    add = parser.add_argument
    add("--against", required=True, metavar="REV", help="a commit, branch or tag")
    add("--backend", default="numpy", help=backends.HELP)
    add("--form", action="append", type=one_of("form", FORMS), help=f"default: {', '.join(FORMS)}")
    versions = "default: all in the serial form, and B, L and auto in the others"
    add("--version", action="append", type=one_of("version", OURS), help=versions)
    sizes = f"default: {SIZES} in the serial form, and {PARALLEL_SIZES} in the others"
    add("-n", action="append", type=int, help=sizes)
    add("--quick", action="store_true", help="the least size, and only auto in the parallel form")
    add("--plant-slowdown", nargs="?", const=2.0, type=float, metavar="FACTOR", help="default: 2")
    return parser


def main(arguments: list[str] | None = None) -> int:
    parser = _parser()
    asked = parser.parse_args(arguments)
    if min(asked.n or SIZES) < 2 * STEPS:
        parser.error(f"-n must be at least {2 * STEPS}")
    if asked.backend == "jax":
        keep_jax_to_one_thread()

    cases, verdicts = chosen_cases(asked), []
    with tempfile.TemporaryDirectory() as folder:
        try:
            backend, then = backends.load(asked.backend), install(asked.against, Path(folder))
        except (ValueError, backends.BackendUnavailable) as error:
            parser.error(str(error))
        print(f"Time a step on {backend.name}, over {asked.against}'s, with its 99% interval")
        for form, version, n in cases:
            label = f"{'compiled by JAX' if form == 'compiled' else form:<15} {version:<4} n={n:<8}"
            try:
                found = compare(asked, then, form, version, n)
            except LeftOut as reason:
                print(f"{label} left out: {reason}", flush=True)
                continue
            verdicts.append(found.verdict)
            interval = f"({found.low:.3f} to {found.high:.3f}, {found.pairs} pairs)"
            line = f"{label} {found.median:.3f}  {interval}  {REMARKS[found.verdict]}"
            print(line.rstrip(), flush=True)
    if not verdicts:
        parser.error(f"no case could be compared with {asked.against}")
    if left_out := len(cases) - len(verdicts):
        print(f"Left out: {left_out} of {len(cases)} cases. The verdict is on the others.")
    verdict, words = conclusion(verdicts)
    print(words)
    return verdict.value


if __name__ == "__main__":
    sys.exit(main())
