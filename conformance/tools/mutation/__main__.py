"""Run every mutant, print the shares killed, and fail unless each survivor is accounted for."""

import argparse
import sys
import tomllib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from ...wrong import source_of
from .fates import Fate, fate_apart
from .mutants import mutants

SURVIVORS = Path(__file__).with_name("survivors.toml")
LEAST_SHARE_BY_VECTORS = 0.95


def listed_survivors() -> dict[str, str]:
    """For each mutant that is allowed to survive, whether it is "equivalent" or a "free" choice."""
    kinds = tomllib.loads(SURVIVORS.read_text(encoding="utf-8"))
    return {name: kind for kind in kinds for group in kinds[kind] for name in group["mutants"]}


def summary(fates: dict[str, Fate], listed: dict[str, str]) -> tuple[list[str], list[str]]:
    """The lines that give the figures, and the lines that say why the session fails."""
    counts = Counter(fates.values())
    survivors = {name for name in fates if fates[name] is Fate.SURVIVED}
    faults = [f"survives, and is not listed: {name}" for name in sorted(survivors - set(listed))]
    faults += [
        f"is listed, but does not survive: {name}" for name in listed if name not in survivors
    ]

    unexplained = len(fates) - len(survivors & set(listed))
    numeric = unexplained - counts[Fate.BROKE] - counts[Fate.ARRAYS]
    if counts[Fate.VECTORS] < LEAST_SHARE_BY_VECTORS * numeric:
        faults.append(f"the vectors kill less than {LEAST_SHARE_BY_VECTORS:.0%}")
    kinds = Counter(listed.get(name, "not listed") for name in survivors)
    figures = [
        *(f"  only the default run kills {name}" for name in fates if fates[name] is Fate.CHECKS),
        f"Of {len(fates)} mutants:",
        *(f"{counts[one]:6} {one.value}" for one in Fate),
        *(f"{number:10} {kind}" for kind, number in sorted(kinds.items())),
        f"The default run kills {_share(len(fates) - len(survivors), len(fates))}.",
        f"The vectors alone kill {_share(counts[Fate.VECTORS], numeric)} that change a number.",
    ]
    return figures, faults


def _share(part: int, whole: int) -> str:
    return f"{part} ({part / max(whole, 1):.1%}) of the {whole}"


def main() -> int:
    parser = argparse.ArgumentParser(prog="nox -s mutants --", description=__doc__)
    parser.add_argument("-k", default="", metavar="TEXT", help="only mutants with this in the name")
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    parser.add_argument(
        "--unlisted", action="store_true", help="leave out the listed survivors, which take longest"
    )
    arguments = parser.parse_args()
    sources = {"": source_of("plain.py"), "plain_l ": source_of("plain_l.py")}
    named = {prefix + n: text for prefix in sources for n, text in mutants(sources[prefix]).items()}
    listed = {name: kind for name, kind in listed_survivors().items() if arguments.k in name}
    left_out, listed = (listed, {}) if arguments.unlisted else ({}, listed)
    chosen = {name: named[name] for name in named if arguments.k in name and name not in left_out}
    if not chosen:
        parser.error(f"no mutant has {arguments.k!r} in its name")

    fates = {}
    with ProcessPoolExecutor(arguments.jobs) as pool:
        if set(pool.map(fate_apart, sources.values())) != {Fate.SURVIVED}:
            sys.exit("The plain implementation fails the suite, so a kill would mean nothing.")
        for name, found in zip(chosen, pool.map(fate_apart, chosen.values()), strict=True):
            fates[name] = found
            if len(fates) % 50 == 0:
                print(f"{len(fates)} of {len(chosen)}", file=sys.stderr, flush=True)
    figures, faults = summary(fates, listed)
    figures += [f"{len(left_out)} listed survivors were left out."] * bool(left_out)
    print(*figures, *(f"FAIL: {fault}" for fault in faults), sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
