"""Version "auto": version L, which uses its diagonal D only while D fits the recent pairs well.

Suppose that the Hessian is a multiple of I plus a few directions of large curvature. D then
mistakes the scale of those few directions for the scale of the variables, which spoils all the
other directions. The scalar 1/ỹᵀỹ of plain L-BFGS is far better there. So each new pair is used to
score which of the two would have fitted it better.

The specification does not fix these iterates, and a later release may improve them. Here s, y and D
are n-vectors.
"""

import math
from collections.abc import Callable
from functools import partial

from .._runtime.arrays import fetch
from .._runtime.objective import Step
from .._runtime.passes import sums
from ..method.loop import Version
from .version_l import MemoryL

FADING = 0.9  # the fraction of the score that is kept from one step to the next
# D is used only while the score exceeds this. D is built from the same directions that it is scored
# on, so a small lead over the scalar means little.
MARGIN = 5.0


def version_auto(version_l: Version[MemoryL]) -> Version[MemoryL]:
    """Version "auto", built on version L with or without bounds.  AUTO-1"""
    return version_l._replace(update=partial(update, version_l.update))


def update(update_l: Callable[[MemoryL, Step], MemoryL], memory: MemoryL, step: Step) -> MemoryL:
    """Apply version L's update, and then choose between D and the scalar for the next direction."""
    new = update_l(memory, step)
    if new.S is memory.S:
        return new  # the pair was skipped
    # Score the D from before this pair. The first pair gives no evidence, so it scores 0.
    s, y, D = new.S[-1], new.Y[-1], new.D if memory.D is None else memory.D
    assert D is not None
    products = sums(lambda s, y, D: (s @ s, y @ y, (s / D) @ s, (y * D) @ y), s, y, D)
    ss, yy, sDs, yDy = fetch(products)[0]
    score = FADING * memory.score + lead(ss * yy, sDs * yDy) if len(memory.S) else 0.0
    uses_scalar = score <= MARGIN and 0 < yy < math.inf
    return new._replace(score=score, scalar=1 / yy if uses_scalar else None)


def lead(misfit_of_scalar: float, misfit_of_D: float) -> float:
    """How much better D fits a pair than a scalar does, as the logarithm of a ratio of misfits.

    The misfit of a matrix M is s̃ᵀM⁻¹s̃·ỹᵀMỹ. It is 1 if Mỹ is parallel to s̃, and larger
    otherwise.
    """
    in_range = 0 < misfit_of_scalar < math.inf and 0 < misfit_of_D < math.inf
    return math.log(misfit_of_scalar) - math.log(misfit_of_D) if in_range else 0.0
