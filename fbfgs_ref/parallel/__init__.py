"""The parallel form: the same method with fixed shapes, and with no branch on a value.

It stays on the device, compiles, and solves a batch of problems at once. Read `method/` first.
These files follow it, with a mask wherever it has a branch:

    loop.py        Algorithm 1, as a run that waits for each of the function's answers
    direction.py   versions A and B; update.py has their memory, and ring.py its slots
    lbfgs.py       versions L and "auto"
    search.py      the line search
    stopping.py    when a run ends

The other files hold the interface, and what depends on the array library.
"""

from .api import ask, init, minimize, tell
from .checkpoint import load, save
from .state import Result, State

__all__ = ["Result", "State", "ask", "init", "load", "minimize", "save", "tell"]
