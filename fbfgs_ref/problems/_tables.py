"""The cells of the paper's Tables 2 and 3, as printed."""

import json
from dataclasses import dataclass
from importlib.resources import files


@dataclass(frozen=True)
class Cell:
    """One problem under one method. A mark is a count of iterates, ">1000" or "--"."""

    problem: str
    method: str
    m: int | None
    printed: str
    stable: bool  # a count is printed, and about 100 reruns under rounding all gave it
    seen: tuple[str, ...]  # the marks of reruns by other programs
    always: str | None = None  # if it is not stable, and yet all recorded reruns gave one mark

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
