"""Array libraries that run on the CPU, and each behave in one way as a GPU's library does."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fbfgs_ref._backends import Backend, BackendUnavailable
from fbfgs_ref._backends.libraries import cupy_backend

from . import reordered
from .orders import Order


def make(name: str, library: Any = None) -> Backend:
    """The backend of that name. For torch-meta, `library` is torch."""
    family, _, device = name.partition(":")
    if family == "torch-meta":
        from . import torch_meta

        return Backend(
            name, library, torch_meta.upload, active=torch_meta.MetaDeviceMode, launches=True
        )
    if family == "cupy-mock":
        from . import cupy_mock

        # The default is card 1, which is not the current card, so that computing on the wrong card
        # fails. The mock has no driver or build to report.
        return replace(cupy_backend(name, cupy_mock.install(), device or "1"), facts={})
    try:
        order = Order.named(device) if device else reordered.DEFAULT
    except ValueError as error:
        raise BackendUnavailable(error) from None
    # Most of its operators are attached at run time, where mypy cannot see them.
    array: Callable[[np.ndarray, Order], Any] = reordered.ReorderedArray
    return Backend(name, reordered, lambda values: array(values, order), launches=True)
