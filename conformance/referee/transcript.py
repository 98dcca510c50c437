"""The calls that a run makes, and the error that is raised when it breaks a requirement."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..adapter import BoundedOptions, Options, box_of
from ..oracles.functions import Vector

# x ↦ (f, g), for one x or for each row of a matrix. Calling it does not affect the run.
Landscape = Callable[[Vector], tuple[Vector, Vector]]
Sizes = Vector | float  # a size for each entry of a vector, or one for them all


class Call(NamedTuple):
    """One evaluation of the function. A run's calls are numbered from 1."""

    number: int
    x: Vector
    f: float
    g: Vector
    landscape: Landscape  # the function as it was when it gave this answer
    # How far the port's own values may be from these. Both are 0 if the suite supplied them.
    f_doubt: float = 0.0
    g_doubt: Sizes = 0.0

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.f) and np.isfinite(self.g).all())


class Iteration(NamedTuple):
    """The calls from one iterate to the next, or to the end of the run."""

    landscape: Landscape  # the function as it was when the iteration began
    calls: list[Call]
    iterate: Vector | None  # None for the calls after the last iterate

    def reaches_the_iterate(self, call: Call) -> bool:
        return self.iterate is not None and np.array_equal(call.x, self.iterate)


class Broken(AssertionError):
    """A call or the result breaks one of `requirements`, which lists the likeliest first."""

    def __init__(self, requirements: str, call: int, what: str, counted: str = "call") -> None:
        self.requirements, self.call, self.what = requirements.split(), call, what
        self.step = 0  # how many steps were right before it, if that is known
        self.run: int | None = None  # which of its case's runs this was
        self.member: int | None = None  # its row, in a batch
        super().__init__(f"{self.requirements[0]}: at {counted} {call}, {what}")

    def __deepcopy__(self, memo: object) -> "Broken":
        return self


@dataclass
class RunRules:
    """What holds throughout a run: its options, its box, its precision and f(x₀)."""

    options: Options
    dtype: str
    f_start: float = 0.0
    places: Vector | None = None  # the port's index for each variable, if it has idle ones too

    def __post_init__(self) -> None:
        self.lower, self.upper = map(np.asarray, box_of(self.options))
        self.bounded = isinstance(self.options, BoundedOptions)
        self.takes_products = self.options.version in ("A", "B")
        limits = np.finfo(self.dtype)
        self.eps, self.tiny = float(limits.eps), float(limits.tiny)
        self._safe_sizes = (self.tiny / self.eps) ** 0.5, float(limits.max) ** 0.5 / 100

    def index(self, i: int) -> int:
        return i if self.places is None else int(self.places[i])

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.bounded else x

    def rounded(self, values: Vector | float) -> Vector:
        return np.asarray(values, self.dtype).astype(float, copy=False)

    def at_a_bound(self, x: Vector) -> Vector:
        return (x == self.lower) | (x == self.upper)

    def free_gradient(self, at: Call) -> tuple[Vector, Vector]:
        """g with 0 for each variable that a bound holds, and the mask of those variables.  BOX-3"""
        if not self.bounded:
            return at.g, np.zeros(len(at.g), bool)
        held = ((at.x == self.lower) & (at.g >= 0)) | ((at.x == self.upper) & (at.g <= 0))
        return np.where(held, 0.0, at.g), held

    def projected_gradient(self, at: Call) -> Vector:
        """The gradient that the test of convergence uses.  BOX-2"""
        if not self.bounded:
            return at.g
        return np.minimum(np.maximum(at.g, at.x - self.upper), at.x - self.lower)

    def can_square(self, *vectors: Vector) -> bool:
        """Whether their sums of squares stay in range. If not, a port may do anything."""
        least, most = self._safe_sizes
        sizes = (np.abs(w).max() for w in vectors)
        return all(size == 0 or least < size < most for size in sizes)

    def could_be_a_product(self, x: Vector, other: Vector) -> bool:
        """Whether a call at `other` is near enough to x to be part of a Hessian product.  DIR-5

        The longest sound step is ε^(1/5), which a difference of the fourth order takes.
        """
        d = other - x
        return not np.sqrt(d @ d) > 2 * self.eps**0.2 * (1 + np.sqrt(x @ x))
