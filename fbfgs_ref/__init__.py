"""Fast-BFGS (Li, Shu and Zhang), for any array library that follows the array API standard.

The public interface is `__all__` here, and in `parallel`, `problems`, `published`, `stored`,
`interop.torch` and `interop.old_pickles`. A module whose name begins with an underscore is private.
`method` holds the paper's equations, and is there to be read.
"""

import sys

from . import stored
from ._engines.serial.api import init, minimize, resume, step
from ._engines.serial.saving import load, save
from ._engines.serial.state import State
from ._result import Result, Status
from ._runtime.columns import StaleStateError
from .interop.scipy import scipy_method

__version__ = "0.4.0"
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

stored.name_as_public(globals())
sys.meta_path.append(stored.OldModuleFinder)
