"""An array library on one of its devices."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from array_api_compat import device

from .._libraries import Array


class BackendUnavailable(RuntimeError):
    """The library or the device that was asked for is missing or broken."""


@dataclass(frozen=True)
class Backend:
    name: str
    library: Any
    upload: Callable[[np.ndarray], Array]  # puts a NumPy array on the device
    hardware: str = "CPU"
    dtypes: tuple[str, ...] = ("float64", "float32")
    wait: Callable[[Array], object] = lambda x: None  # returns once the device has computed x
    # All computing on this backend must be done within the context that this gives.
    active: Callable[[], AbstractContextManager[object]] = nullcontext
    facts: dict[str, str] = field(default_factory=dict, compare=False)  # details for a bug report
    # Whether even an operation on a tiny array has a large fixed cost, such as a kernel launch.
    launches: bool = False

    @property
    def family(self) -> str:
        """The name without its device."""
        return self.name.partition(":")[0]

    @property
    def release(self) -> str:
        version = getattr(self.library, "__version__", "")
        return f"{self.library.__name__} {version}".strip()

    def asarray(self, values: Any, dtype: str = "float64") -> Array:
        if dtype not in self.dtypes:
            raise ValueError(f"backend {self.name} has no {dtype}")
        return self.upload(np.array(values, dtype=dtype, order="C"))

    def describe(self) -> dict[str, str]:
        return {
            "library": self.release,
            "device": str(device(self.asarray([0], self.dtypes[-1]))),
            "hardware": self.hardware,
            "dtypes": " ".join(self.dtypes),
            **self.facts,
        }
