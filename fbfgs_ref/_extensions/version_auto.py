"""Version "auto": version L, which uses its diagonal D only while D fits the recent pairs well.

Suppose that the Hessian is a multiple of I plus a few directions of large curvature. D then
mistakes the scale of those few directions for the scale of the variables, which spoils all the
other directions. The scalar 1/ỹᵀỹ of plain L-BFGS is far better there. So each new pair is used to
score which of the two would have fitted it better.

The specification does not fix these iterates, and a later release may improve them. Here s, y and D
are n-vectors.
"""

from collections.abc import Callable
from functools import partial

from .._runtime.arrays import fetch
from .._runtime.objective import Step
from .._runtime.passes import sums
from ..method.loop import Version
from .rules import choice_in_auto
from .version_l import MemoryL


def version_auto(version_l: Version[MemoryL]) -> Version[MemoryL]:
    """Version "auto", built on version L with or without bounds.  AUTO-1"""
    return version_l._replace(update=partial(update, version_l.update))


def update(update_l: Callable[[MemoryL, Step], MemoryL], memory: MemoryL, step: Step) -> MemoryL:
    """Apply version L's update, and then choose between D and the scalar for the next direction."""
    new = update_l(memory, step)
    if new.S is memory.S:
        return new  # the pair was skipped
    s, y, D = new.S[-1], new.Y[-1], new.D if memory.D is None else memory.D  # D before this pair
    assert D is not None
    products = sums(lambda s, y, D: (s @ s, y @ y, (s / D) @ s, (y * D) @ y), s, y, D)
    ss, yy, sDs, yDy = fetch(products)[0]
    score, scalar = choice_in_auto(memory.score, len(memory.S) > 0, ss, yy, sDs * yDy)
    return new._replace(score=score, scalar=scalar or None)
