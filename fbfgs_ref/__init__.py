"""Fast-BFGS (Li, Shu and Zhang), for any array library that follows the array API standard."""

from .api import init, minimize, resume
from .interop.checkpoint import load, save
from .interop.scipy import scipy_method
from .result import Result, Status
from .solver import step
from .state import State
from .storage import StaleStateError

__all__ = [
    "Result",
    "StaleStateError",
    "State",
    "Status",
    "init",
    "load",
    "minimize",
    "resume",
    "save",
    "scipy_method",
    "step",
]
