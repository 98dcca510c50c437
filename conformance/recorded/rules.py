"""The rules for the tables' cells, which are derived from the studies of rounding."""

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
WIDEST = 3  # counts that spread further apart than this factor show nothing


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
    """What a right implementation gives, judging by `marks`. None if they settle nothing."""
    marks = set(marks)
    counts = [int(mark) for mark in marks if mark.isdigit()]
    if not counts:
        return MarkRule(exactly=frozenset(marks))
    low, high = min(counts), max(counts)
    if len(counts) < len(marks) or high > WIDEST * low or high * WIDENING > 1000:
        return None
    return MarkRule(range(math.floor(low / WIDENING), math.ceil(high * WIDENING) + 1))


def marks_seen(cell: Cell) -> set[str]:
    """The printed mark is one run more, but for gradient descent's, which follow another rule."""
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
