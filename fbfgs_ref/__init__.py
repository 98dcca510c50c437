"""Fast-BFGS (Li, Shu and Zhang), for any array library that follows the array API standard.

The public interface is `__all__` here, and in `parallel`, `problems`, `published`, `interop.torch`
and `interop.old_pickles`. A module whose name begins with an underscore is private. `method` holds
the paper's equations, and is there to be read.
"""

from . import _old_names  # noqa: F401  (it lets pickles from earlier releases open)
from ._api import init, minimize, resume, step
from ._checkpoint import load, save
from ._result import Result, Status
from ._runtime.columns import StaleStateError
from ._state import State
from .interop.scipy import scipy_method

__version__ = "0.3.0"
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
