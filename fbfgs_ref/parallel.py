"""The parallel form of the solver, which stays on the device, compiles and solves batches.

docs/parallel.md is its manual, and its code is in `_engines/parallel/`.
"""

from ._engines.parallel.api import ask, init, minimize, tell
from ._engines.parallel.regrouping import join, take
from ._engines.parallel.saving import load, save
from ._engines.parallel.state import Result, State
from .stored import name_as_public

__all__ = ["Result", "State", "ask", "init", "join", "load", "minimize", "save", "take", "tell"]

name_as_public(globals())
