"""The parallel form of the solver, which stays on the device, compiles and solves batches.

docs/parallel.md is its manual, and its code is in `_parallel/`.
"""

from ._parallel.api import ask, init, minimize, tell
from ._parallel.checkpoint import load, save
from ._parallel.state import Result, State

__all__ = ["Result", "State", "ask", "init", "load", "minimize", "save", "tell"]
