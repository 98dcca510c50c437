"""The behaviour of the program that made the paper's tables. Use it only to reproduce them.

That program has a sign error in α and no safeguards: use `fbfgs_ref.minimize` for real work.
docs/tables.md lists the differences.
"""

from ._loop import METHODS, Run, run

__all__ = ["METHODS", "Run", "run"]
