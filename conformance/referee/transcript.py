"""What is seen of a run from outside, and what is said when it breaks a requirement."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..adapter import BoundedOptions, Options, box_of
from ..oracles.functions import Vector

# x ↦ (f, g), for one x or for each row of a matrix. Asking it leaves no trace in the run.
Landscape = Callable[[Vector], tuple[Vector, Vector]]


class Call(NamedTuple):
    """One evaluation. The first of a run has the number 1."""

    number: int
    x: Vector
    f: float
    g: Vector
    landscape: Landscape  # the function as it was when it gave this answer
    # How far the port's own values may be from these. They are 0 if it was handed these.
    f_doubt: float = 0.0
    g_doubt: Vector = 0.0

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.f) and np.isfinite(self.g).all())


class Iteration(NamedTuple):
    """The calls from one iterate to the next, or to the end of the run."""

    landscape: Landscape  # the function as it was when the iteration began
    calls: list[Call]
    iterate: Vector  # None for the calls after the last iterate


class Broken(AssertionError):
    """The specification does not allow a call, or the result. The likeliest cause is first."""

    def __init__(self, requirements: str, call: int, what: str, counted: str = "call") -> None:
        self.requirements, self.call, self.what = requirements.split(), call, what
        super().__init__(f"{self.requirements[0]}: at {counted} {call}, {what}")


@dataclass
class Terms:
    """What holds throughout a run: its options, its box, its precision and f(x₀)."""

    options: Options
    dtype: str
    f_start: float = 0.0
    lower: Vector = field(init=False)
    upper: Vector = field(init=False)

    def __post_init__(self) -> None:
        self.lower, self.upper = box_of(self.options)
        self.bounded = isinstance(self.options, BoundedOptions)
        self.takes_products = self.options.version in ("A", "B")
        limits = np.finfo(self.dtype)
        self.eps, self.tiny = float(limits.eps), float(limits.tiny)
        self._safe_sizes = (self.tiny / self.eps) ** 0.5, float(limits.max) ** 0.5 / 100

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.bounded else x

    def rounded(self, values: Vector) -> Vector:
        return values if self.dtype == "float64" else np.float32(values).astype(float)

    def free_gradient(self, at: Call) -> tuple[Vector, Vector]:
        """g with the held entries set to 0, and which those are.  BOX-3"""
        held = ((at.x == self.lower) & (at.g >= 0)) | ((at.x == self.upper) & (at.g <= 0))
        return np.where(held, 0.0, at.g), held

    def projected_gradient(self, at: Call) -> Vector:
        """BOX-2"""
        return np.minimum(np.maximum(at.g, at.x - self.upper), at.x - self.lower)

    def can_square(self, *vectors: Vector) -> bool:
        """Whether no sum of their squares overflows or underflows. If one does, all is free."""
        least, most = self._safe_sizes
        sizes = (np.abs(w).max() for w in vectors)
        return all(size == 0 or least < size < most for size in sizes)

    def could_be_a_product(self, x: Vector, other: Vector) -> bool:
        """Whether a call at `other` is near enough to x for DIR-5.

        A difference of the fourth order has the longest sound step, which is ε^(1/5).
        """
        d = other - x
        return not np.sqrt(d @ d) > 2 * self.eps**0.2 * (1 + np.sqrt(x @ x))
