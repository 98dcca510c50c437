"""Mistakes in the line search."""

from typing import Any

import numpy as np

from ..oracles.functions import Vector
from ..right.plain import Plain, Point, epsilon
from .base import Wrong


class WeakWolfe(Wrong):
    """The slope is bounded from below alone."""

    caught_by = "wolfe/search_from_any_first_trial"

    def flat_enough(self, slope: float, slope0: float) -> bool:
        return slope >= 0.9 * slope0


class Backtracking(Wrong):
    """Sufficient decrease alone, so a step is never lengthened."""

    caught_by = "referee"

    def flat_enough(self, slope: float, slope0: float) -> bool:
        return True


class AlwaysRefines(Wrong):
    """c₂ = 0.1, as for conjugate gradients, so a good first trial is turned down."""

    caught_by = "referee"

    def flat_enough(self, slope: float, slope0: float) -> bool:
        return abs(slope) <= -0.1 * slope0


class DemandsAFlatterSlope(Wrong):
    """c₂ = 0.5."""

    caught_by = "vectors-search"
    c2 = 0.5


class AllowsASteeperSlope(Wrong):
    """c₂ = 0.99."""

    caught_by = "vectors-search"
    c2 = 0.99


class NoSufficientDecrease(Wrong):
    """The slope alone decides, so a maximum will do."""

    caught_by = "vectors-search"

    def increased(self, change: float, tau: float, slope0: float) -> bool:
        return change == np.inf


class AnyDecreaseWillDo(Wrong):
    """c₁ = 0."""

    caught_by = "vectors-search"
    c1 = 0.0


class DemandsMoreDecrease(Wrong):
    """c₁ = 0.1."""

    caught_by = "vectors-search"
    c1 = 0.1


class StartsFromTheLastStep(Wrong):
    """The first trial is the τ of the run's last step."""

    caught_by = "referee"
    last = 1.0

    def first_trial(self) -> float:
        return self.last

    def wolfe(self, *args: Any) -> tuple[float, Point] | None:
        found = super().wolfe(*args)
        self.last = found[0] if found else 1.0
        return found

    def minimize(self, *args: Any) -> dict[str, Any]:
        return Plain.minimize(type(self)(), *args)

    def search(self, *args: Any) -> float | None:
        return Plain().search(*args)

    def step(self, *args: Any) -> Vector:
        return Plain().step(*args)


class BlindToNaN(Wrong):
    """A NaN fails every comparison, and so passes for a short step."""

    caught_by = "hard-inputs/outside_the_domain"

    def too_far(self, change: float, slope: float) -> bool:
        return False


class BlindToNaNGradient(Wrong):
    """LS-3 looks at f alone, and a NaN slope is not found too steep."""

    caught_by = "vectors-search"

    def too_far(self, change: float, slope: float) -> bool:
        return not np.isfinite(change)

    def flat_enough(self, slope: float, slope0: float) -> bool:
        return not abs(slope) > self.c2 * abs(slope0)


class TrustsRoundedValues(Wrong):
    """No approximate Wolfe conditions."""

    caught_by = "hard-inputs/large_constant"

    def rounding(self, at: Point, f_start: float, unexplained: bool) -> float:
        return -1.0


class NarrowRounding(Wrong):
    """LS-4 is applied up to ε|φ(0)| alone."""

    caught_by = "vectors-search"

    def rounding(self, at: Point, f_start: float, unexplained: bool) -> float:
        return epsilon(at.x) * abs(at.f)


class DistrustsTrueValues(Wrong):
    """LS-4 is applied up to 10⁻⁶·|φ(0)|, as in Hager and Zhang's own code."""

    caught_by = "vectors-search"

    def rounding(self, at: Point, f_start: float, unexplained: bool) -> float:
        return 1e-6 * abs(at.f)
