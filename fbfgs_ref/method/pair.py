"""One step's pair s and y, and its rescaling to s̃ and ỹ (§2)."""

import math
from typing import NamedTuple

from .._libraries import Array
from .._runtime.columns import Columns
from .._runtime.host import Small


class Pair(NamedTuple):
    """A step s, and the inner products that the update needs. The vector y itself is not needed.

    S is the matrix of the k steps before this one, and g is the gradient after it.
    """

    s: Array  # n
    sy: float  # sᵀy
    ss: float  # sᵀs
    sg: float  # sᵀg
    Ss: Small  # k: Sᵀs
    Sy: Small  # k: Sᵀy

    def scaled_in_place(self, c: float) -> "Pair":
        """The pair of the step cs and the change cy. This overwrites s."""
        s = self.s
        s *= c
        return Pair(s, c * self.sy * c, c * self.ss * c, c * self.sg, c * self.Ss, c * self.Sy)


def measure(S: Columns, old_Sg: Small, s: Array, y: Array, g: Array) -> tuple[Pair, Small]:
    """The pair of a step s that has changed the gradient by y, and Sᵀg for the new gradient g.

    S is n×k, and s, y and g are n-vectors. `old_Sg` is the k-vector Sᵀg from before the step. The
    next direction needs the new Sᵀg in any case, so Sᵀy is taken as the difference of the two,
    which saves a pass over S.
    """
    (sy, ss, sg), (Ss, Sg) = S.fetch_with((s @ y, s @ s, s @ g), s, g)
    return Pair(s, sy, ss, sg, Ss, Sy=Sg - old_Sg), Sg


def rescaling(sy: float) -> float:
    """The factor 1/√|sᵀy|, which turns s and y into s̃ and ỹ (§2).  MEM-1"""
    return float(abs(sy) ** -0.5) if sy else math.inf
