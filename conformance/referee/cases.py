"""Which runs a port gets. The runs of one case share n and m, so a port need compile only once."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from ..subjects.subject import Subject
from .scenario import Dice, Scenario, drawn, stalling

# The number of cases of each kind in the port's finest dtype. The other has half as many.
CASES = {"A": 12, "B": 24, "C": 24, "L": 24, "bounds": 48, "auto": 6, "auto-bounds": 6}
LARGE_CASES = {"A": 6, "B": 8, "C": 8, "L": 8, "bounds": 12, "auto": 2, "auto-bounds": 2}
STEPS, LARGE_STEPS = 44, 42  # about the most that a case's runs may take together
BRIEF = 0.4  # the share of those steps that a port gets if `Subject.is_brief`
ROUNDS_IN_FULL = 10  # --full has this many times the runs

SIZES = (1, 2, 2, 3, 3, 4, 5, 6, 8, 12, 20, 60)
STALLING_SIZE = 3  # A case of this n also has a run that can only stall.
MEMORIES = (1, 1, 2, 2, 3, 3, 4, 5, 8, 8, 11, 20)
# Successive large cases go just past these sizes. The largest is first, so every kind has it.
BLOCKS = (2**16, 2**8, 2**12, 2**6, 2**10, 2**14, 2**16, 2**11, 2**7, 2**9, 2**13, 2**15)
LONGEST_TAIL = 500  # With a longer one, a line of --exec would pass 1 MB.
COSTLY_N, MOST_CALLS = 2**13, 70  # Above that n, a run has calls for one failed search, not two.
# Successive cases take these options in turn.
_PAPERS = [(), ("reorder",), (), ("secant_fit",), (), ("reorder", "secant_fit")]
_OPTIONS = {"A": _PAPERS, "B": _PAPERS, "C": [(), ("secant_fit",), ()]}

# Long runs fill a large memory, take thousands of steps, let D learn very different scales, or
# restart dozens of times. Their Hessians drift or their g is renewed, so that they do not converge.
LONG_RUNS: list[dict[str, Any]] = [
    {"n": 60, "m": 100, "max_iter": 112, "drift": 1.0},
    {"n": 12, "m": 3, "endless": True},
    {"n": 40, "m": 36, "max_iter": 60, "drift": 0.7},
    {"n": 10, "m": 2, "max_iter": 80, "drift": 0.3, "spread": 2.0**12},
    {"n": 6, "m": 3, "max_iter": 80, "drift": 0.1, "spread": 2.0**30},
    {"n": 8, "m": 3, "max_iter": 60, "drift": 1.0, "trouble": 0.6, "only_fences": True},
]
# The max_iter and the gtol of each kind's endless run. With a gtol of 0, it ends at max_iter.
ENDLESS = {
    "A": (1150, 0.01),
    "B": (4250, 0),
    "C": (2150, 0.01),
    "L": (4250, 0.01),
    "bounds": (1150, 0),
}
SHORTER = 1150  # its max_iter in a batch, and in float32 if the port has float64 too
BRIEF_LENGTH = 350  # the most steps of a long run if `Subject.is_brief`
# This run passes 2¹⁶ calls and restarts over a thousand times. It then converges, or with these
# other choices it reaches max_eval.
LONGEST_RUN: dict[str, Any] = {"n": 6, "m": 3, "max_iter": 2**20, "endless": True, "trouble": 0.2}
LONGEST_RUN |= {"least_calls": 2**16, "gtol": 1e-4}
LONGEST_LIMITED = LONGEST_RUN | {"least_calls": None, "gtol": 0.0, "max_eval": 2**16 + 1000}


def family(subject: Subject, kind: str, turn: int = 0) -> Scenario:
    """What the runs of a kind have in common, with the options whose turn it is."""
    version = "L" if kind == "bounds" else kind.removesuffix("-bounds")
    sizeless = Scenario(version, subject.dtype, n=0, m=0, seed=subject.seed, max_iter=0)
    in_turn = _OPTIONS.get(kind, [()])
    options: dict[str, Any] = dict.fromkeys(in_turn[turn % len(in_turn)], True)
    return replace(sizeless, bounded=kind.endswith("bounds"), **options)


def dice_for(shared: Scenario, purpose: str, index: int) -> Dice:
    kind = f"{shared.version} {shared.bounded} {shared.dtype} {purpose}"
    return Dice(shared.seed, index, *kind.encode())


def runs(subject: Subject, kind: str, index: int, rounds: Iterable[int]) -> Iterator[Scenario]:
    """The runs of a small case. By default a port gets only round 0, and --full adds more."""
    shared = family(subject, kind, index)
    for number in (turn * CASES[kind] + index for turn in rounds):
        # Each twelve numbers in a row have every size and every m once, paired at random.
        shuffler = dice_for(shared, "sizes", number // len(SIZES)).rng
        n, m = (int(shuffler.permutation(one)[number % len(SIZES)]) for one in (SIZES, MEMORIES))
        sized, dice = replace(shared, n=n, m=m), dice_for(shared, "", number)
        # Version A has half as many cases as the others, and more branches.
        yield from _runs(subject, sized, dice, STEPS * (1.5 if kind == "A" else 1))
        if n == STALLING_SIZE and not subject.is_brief:
            yield stalling(sized, dice)


def large_runs(
    subject: Subject, kind: str, index: int, rounds: Iterable[int]
) -> Iterator[Scenario]:
    """The runs of a large case. Only the later cases of a kind have optional features."""
    shared = family(subject, kind, 2 * index - 1 if index > 4 else 0)
    for turn in rounds:
        dice = dice_for(shared, "large", turn * LARGE_CASES[kind] + index)
        n = awkward_size(BLOCKS[(index + turn) % len(BLOCKS)], dice)
        sized = replace(shared, n=min(n, subject.largest("n") or n), m=dice.pick(2, 3, 3, 5))
        for run in _runs(subject, sized, dice, LARGE_STEPS):
            yield replace(run, max_eval=run.max_eval or MOST_CALLS) if run.n > COSTLY_N else run


def awkward_size(block: int, dice: Dice) -> int:
    """A size past `block`. Unless it is the largest, it may also fill a block, or all but one."""
    past = dice.past(block, min(block - 1, LONGEST_TAIL) if block == max(BLOCKS) else block - 1)
    return (
        past if block == max(BLOCKS) else dice.sometimes(0.25, 2 * block - dice.pick(0, 0, 1), past)
    )


def long_run(subject: Subject, kind: str, choices: dict[str, Any]) -> Scenario:
    shared = family(subject, kind)
    run = replace(shared, seed=dice_for(shared, "long", choices["n"]).seed(), **choices)
    if "max_iter" not in choices:
        steps, gtol = ENDLESS[kind]
        # In float32 the model soon loses a run, until that run restarts.
        trouble = 0.03 * (subject.dtype == "float32")
        steps = steps if subject.is_finest else SHORTER
        run = replace(run, max_iter=steps, gtol=float(gtol), trouble=trouble)
    return replace(run, max_iter=min(run.max_iter, BRIEF_LENGTH)) if subject.is_brief else run


def _runs(subject: Subject, sized: Scenario, dice: Dice, steps: float) -> Iterator[Scenario]:
    steps *= BRIEF if subject.is_brief else 1
    while steps > 0:
        scenario = drawn(sized, dice)
        steps -= min(scenario.max_iter, (scenario.max_eval or 120) // 2, 60) + 1
        yield scenario
