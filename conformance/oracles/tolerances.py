"""How far from the truth a right implementation may be, and why."""

import numpy as np

from . import margins
from .functions import Vector

# Error bounds hold up to a factor that grows slowly with n, m and the number of updates.
HEADROOM = 100
# A tolerance above this could not tell a wrong formula from rounding.
USELESS = 0.1


class Mismatch(AssertionError):
    def __init__(self, what: str, error: float, tolerance: float, where: str = "") -> None:
        super().__init__(f"{what}: error {error:.3g}, tolerance {tolerance:.3g}{where}")
        self.error, self.tolerance = float(error), float(tolerance)


def eps(dtype: str) -> float:
    return float(np.finfo(dtype).eps)


def rounding(dtype: str, condition: float = 1.0) -> float:
    """The relative tolerance of a result whose only error is rounding, magnified by `condition`."""
    return HEADROOM * eps(dtype) * condition


def fitted(dtype: str, condition: float) -> float:
    """The relative tolerance of a result that uses the fit t. MEM-5's ridge 1e-12 counts as 10ε."""
    return HEADROOM * max(eps(dtype), 1e-13) * condition


def summed(dtype: str, terms: list[Vector], condition: float) -> float:
    """The tolerance of `fitted`, widened for a result that uses long sums of these terms.

    A port may add the terms one by one, as JAX 0.6 does. That loses more than √n·ε, since each
    small term is rounded against the whole total, so the loss is measured here. It counts four
    times, as the update's coefficients are products and quotients of up to four sums.
    """
    loss = max(abs(np.cumsum(one, dtype=dtype)[-1] / one.sum() - 1) for one in terms)
    return fitted(dtype, condition) + 4 * float(loss) * condition


def differenced(dtype: str, condition: float = 1.0) -> float:
    """The relative tolerance of a result from forward differences, which keep half the digits."""
    return HEADROOM * eps(dtype) ** 0.5 * condition


def relative_error(got: Vector, expected: Vector) -> float:
    return float(np.linalg.norm(got - expected) / np.linalg.norm(expected))


def at_most(what: str, error: float, tolerance: float) -> None:
    """Assert that an error is within its tolerance, and note the margin for the report."""
    within_limit(what, error, tolerance)
    margins.record(error, tolerance)


def within_limit(what: str, size: float, limit: float) -> None:
    """For what a right port may bring near its limit, such as a count, or ‖g‖ against gtol."""
    if not size <= limit:
        raise Mismatch(what, size, limit)


def close(what: str, got: Vector, expected: Vector, tolerance: float) -> None:
    shapes = np.shape(got), np.shape(expected)
    assert shapes[0] == shapes[1], f"{what}: shape {shapes[0]}, expected {shapes[1]}"
    assert tolerance <= USELESS, f"{what}: this case is too ill-conditioned to show anything"
    at_most(what, relative_error(got, expected), tolerance)


def apart(what: str, got: Vector, other: Vector, tolerance: float) -> None:
    """Assert that two vectors clearly differ, as they must where a claim's conditions fail."""
    error = relative_error(got, other)
    assert error > 10 * tolerance, (
        f"{what} must fail here, but holds: error {error:.3g}, tolerance {tolerance:.3g}"
    )
