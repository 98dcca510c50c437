"""How many runs of each kind a port gets. A case is a few dozen runs that share n and m."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from ..subjects.subject import Subject
from .scenario import Scenario, scenarios

# The number of cases of each kind in float64. There are half as many in float32.
CASES = {"A": 12, "B": 24, "C": 24, "L": 24, "bounds": 48, "auto": 6, "auto-bounds": 6}
STEPS = 110  # about the most that a case's runs may take together
# A GPU gets fewer steps, as each launches about a hundred kernels and is some ten times slower.
# Little is lost: the rare paths of the logic are the same code, and are tested on NumPy.
STEPS_WITH_LAUNCHES = 20
ROUNDS_IN_FULL = 10  # --full has this many times the runs

# Successive cases take these options in turn.
_PAPERS = [(), ("reorder",), (), ("secant_fit",), (), ("reorder", "secant_fit")]
_OPTIONS = {"A": _PAPERS, "B": _PAPERS, "C": [(), ("secant_fit",), ()]}


def family(subject: Subject, kind: str) -> Scenario:
    """What all the runs of a kind have in common."""
    version = "L" if kind == "bounds" else kind.removesuffix("-bounds")
    sizeless = Scenario(version, subject.dtype, n=0, m=0, seed=subject.seed, max_iter=0)
    return replace(sizeless, bounded=kind.endswith("bounds"))


def runs(subject: Subject, kind: str, index: int, rounds: Iterable[int]) -> Iterator[Scenario]:
    """The runs of one case. By default a port gets only round 0, and --full adds more rounds."""
    in_turn = _OPTIONS.get(kind, [()])
    options: dict[str, Any] = dict.fromkeys(in_turn[index % len(in_turn)], True)
    steps = STEPS_WITH_LAUNCHES if subject.backend.launches else STEPS
    shared = replace(family(subject, kind), **options)
    for turn in rounds:
        yield from scenarios(shared, turn * CASES[kind] + index, steps)
