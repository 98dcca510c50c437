"""Fast-BFGS (Li, Shu and Zhang), for any array library that follows the array API standard."""

from .api import init, minimize, resume
from .result import Result, Status
from .solver import step
from .state import State
from .storage import StaleStateError

__all__ = ["Result", "StaleStateError", "State", "Status", "init", "minimize", "resume", "step"]
