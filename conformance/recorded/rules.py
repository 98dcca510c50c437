"""The marks that a right port may give in each cell of the paper's tables.

A mark is a cell's entry: a count, ">1000" or "--". The rules come from the studies of rounding.
"""

import json
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from fbfgs_ref.problems._tables import Cell

STUDIES = [
    json.loads(Path(__file__).with_name(f"{name}_study.json").read_bytes())
    for name in ("noise", "order")
]
WIDENING = 1.25
WIDEST = 3  # A cell whose counts differ by more than this factor gets no rule.


@dataclass(frozen=True)
class MarkRule:
    """A range of counts, or a few marks of which a run must give one."""

    counts: range = range(0)
    exactly: frozenset[str] = frozenset()

    def allows(self, mark: str) -> bool:
        return mark in self.exactly or (mark.isdigit() and int(mark) in self.counts)

    def __str__(self) -> str:
        return " or ".join(sorted(self.exactly)) or f"{self.counts[0]} to {self.counts[-1]}"


def tally_of(table: str, key: str) -> Counter[str]:
    """How many runs of the studies gave each outcome."""
    return sum((Counter(study[table][key]) for study in STUDIES), Counter())


def rule(marks: Iterable[str]) -> MarkRule | None:
    """The rule that these observed marks support, or None if they vary too much for one."""
    marks = set(marks)
    counts = [int(mark) for mark in marks if mark.isdigit()]
    if not counts:
        return MarkRule(exactly=frozenset(marks))
    low, high = min(counts), max(counts)
    if len(counts) < len(marks) or high > WIDEST * low or high * WIDENING > 1000:
        return None
    return MarkRule(range(math.floor(low / WIDENING), math.ceil(high * WIDENING) + 1))


def marks_seen(cell: Cell) -> set[str]:
    """The marks seen and printed, less GD's printed ">1000", where a run may rightly give "--"."""
    printed = [] if (cell.method, cell.printed) == ("GD", ">1000") else [cell.printed]
    return {*tally_of("marks", cell.id), *cell.seen, *printed}


def rule_for(cell: Cell) -> MarkRule | None:
    """The rule of a cell that is not stable."""
    marks = marks_seen(cell)
    return MarkRule(exactly=frozenset(marks)) if cell.always else rule(marks)


def is_possible(mark: object, method: str) -> bool:
    """Whether any run can end with this mark. Versions A and B do not test their first step."""
    least = 3 if method in ("A", "B") else 2
    return mark in [">1000", "--", *map(str, range(least, 1001))]
