"""The cells of the paper's Tables 2 and 3, as printed, and what reruns of them gave.

A *cell* is one method on one problem. Its *mark* is the text that the table shows there:

  a count   the iterates, x₀ included, that it took to reach ‖g‖ < 10⁻⁵
  ">1000"   not solved within 1000 iterates, but ‖g‖ ended below 1
  "--"      not solved, and ‖g‖ did not even end below 1

Rounding changes many marks from one machine to the next. A cell is *stable* if the paper prints a
count there, and about 100 reruns with different rounding all gave that same count.
"""

import json
from dataclasses import dataclass
from importlib.resources import files


@dataclass(frozen=True)
class Cell:
    """One method on one problem."""

    problem: str
    method: str
    m: int | None  # None for a method that has no limited memory
    printed: str  # the mark in the paper
    stable: bool
    seen: tuple[str, ...]  # the marks that other programs gave, the authors' among them
    # If the cell is not stable, and yet every recorded rerun gave the same mark, this is that mark.
    # It may differ from the printed one.
    always: str | None = None

    @property
    def id(self) -> str:
        return f"{self.problem}-{self.method}" + ("" if self.m is None else f"-m{self.m}")


CELLS = [
    Cell(**{**cell, "seen": tuple(cell["seen"])})
    for cell in json.loads(files(__package__).joinpath("_tables.json").read_bytes())["cells"]
]
TABLES = {
    2: [cell for cell in CELLS if cell.m in (None, 8)],
    3: [cell for cell in CELLS if cell.method in ("A", "B")],
}
