"""Version "auto": version L, which uses its diagonal D only while D fits the recent pairs well.

Suppose that the Hessian is a multiple of I plus a few directions of large curvature. D then
mistakes the scale of those few directions for the scale of the variables, which spoils all the
other directions. The scalar 1/ỹᵀỹ of plain L-BFGS is far better there. So each new pair is used to
score which of the two would have fitted it better.

The specification does not fix these iterates, and a later release may improve them. Here s, y and D
are n-vectors.
"""

from .._libraries import Array
from .._runtime.arrays import fetch
from .._runtime.passes import sums
from .rules import choice_in_auto
from .version_l import MemoryL, next_diagonal, totals


def with_next_choice(
    memory: MemoryL, D: Array, s: Array, y: Array
) -> tuple[Array, float | None, float]:
    """Version L's next D, and the choice between it and the scalar for the next direction.  AUTO-1

    The score is that of the D from before this pair.
    """
    products = sums(lambda D, s, y: (s @ s, y @ y, *totals(D, s, y)), D, s, y)
    ss, yy, sDs, yDy = fetch(products)[0]
    score, scalar = choice_in_auto(memory.score, len(memory.S) > 0, ss, yy, sDs * yDy)
    return next_diagonal(D, s, y, *products[2:]), scalar or None, score
