"""Version C: our own choice of αv, which needs no extra gradients.

With Vᵢ = I − s̃ᵢỹᵢᵀ for the newest pair (1) and the one before (2), and a diagonal D,

    αv = V₁V₂ D V₂ᵀV₁ᵀ g.

Every `Array` here is an n-vector, including D, unless it is called a scalar. Such scalars stay on
the device as 0-d arrays, so that this version needs no extra transfer to the host.
"""

from functools import partial
from typing import NamedTuple

from .._libraries import Array, namespace
from .._runtime.arrays import plus_scaled
from .._runtime.columns import Columns
from .._runtime.host import Small, appended, xp
from .._runtime.objective import Point, Step
from ..method.direction import Product
from ..method.loop import Version
from ..method.pair import Pair, measure, rescaling
from ..method.rules import has_curvature
from ..method.update import H_times_g, Memory, UpdateOptions, with_pair
from .rules import conjugation_is_safe

# This is ρ in the update L ← ρTLTᵀ + eeᵀ. D also accounts for the older steps, so H̃ gives them
# less weight.
DISCOUNT = 0.5


class MemoryC(NamedTuple):
    """The four fields of the paper's `Memory`, and three more n-vectors: D and two ỹ."""

    S: Columns  # n×k
    L: Small  # k×k
    gram: Small  # k×k
    Sg: Small  # k
    D: Array | None = None  # n: the diagonal. It is None until the first pair
    ys: tuple[Array, ...] = ()  # the last two ỹ, newest first
    Sy: Small = xp.zeros(0)  # k: Sᵀỹ, for the newest ỹ


def version_C(options: UpdateOptions) -> Version[MemoryC]:
    """Version C, for the loop of Algorithm 1.  DIR-6"""
    return Version(direction, partial(update, options), MemoryC(*Memory(Columns(options.m))))


def direction(memory: MemoryC, A: Product, point: Point) -> Array:
    """p = −H̃g − αv, computed in place."""
    p = escape(memory, point.g)
    p += H_times_g(Memory(*memory[:4]))
    p *= -1.0
    return p


def escape(memory: MemoryC, g: Array) -> Array:
    """The n-vector αv, where g is the current gradient."""
    S, ys, Sg = memory.S, memory.ys, memory.Sg
    w = plus_scaled(g, -float(Sg[-1]), ys[0])  # V₁ᵀg
    if len(ys) == 2:
        w -= float(Sg[-2] - Sg[-1] * memory.Sy[-2]) * ys[1]  # V₂ᵀV₁ᵀg
    w *= memory.D
    for age, y in reversed(list(enumerate(ys))):
        w -= (y @ w) * S[-1 - age]
    return w


def update(options: UpdateOptions, memory: MemoryC, step: Step) -> MemoryC:
    """The memory after a step: the paper's update on a conjugated pair, and then the new D."""
    S, s, y, g = memory.S, step.s, step.y, step.new.g
    if len(S) == 0:
        pair, Sg = measure(S, memory.Sg, s, y, g)
    else:
        s, y, b_on_device = conjugated(s, y, S[-1], memory.ys[0])
        (sy, ss, sg, b), (Ss, Sg) = S.fetch_with((s @ y, s @ s, s @ g, b_on_device), s, g)
        # y is now the change in g, less b times the last ỹ.
        pair = Pair(s, sy, ss, sg, Ss, Sy=Sg - memory.Sg - b * memory.Sy)
    if not has_curvature(pair.sy, pair.ss):
        return memory._replace(Sg=Sg)
    c = rescaling(pair.sy)
    y *= c
    pair = pair.scaled_in_place(c)
    D = next_diagonal(namespace(s).ones_like(s) if memory.D is None else memory.D, pair.s, y)
    papers = with_pair(options, Memory(S, DISCOUNT * memory.L, memory.gram, Sg), pair)
    ys = (y, *memory.ys)[: min(2, options.m)]
    return MemoryC(*papers, D, ys, Sy=appended(pair.Sy, 1.0)[-len(papers.S) :])


def conjugated(s: Array, y: Array, s_last: Array, y_last: Array) -> tuple[Array, Array, Array]:
    """The pair s − a·s_last and y − b·y_last, and the scalar b. This overwrites s and y.

    Where `conjugation_is_safe` does not hold, a = b = 0, and the pair stays as it is.
    """
    sy, a, b = s @ y, s @ y_last, y @ s_last
    switch = namespace(s).astype(conjugation_is_safe(sy, a, b), s.dtype)
    a, b = switch * a, switch * b
    s -= a * s_last
    y -= b * y_last
    return s, y, b


def next_diagonal(D: Array, s: Array, y: Array) -> Array:
    """Gilbert and Lemaréchal's update, in which 1/D is the diagonal of a direct BFGS update.

    That update multiplies each entry of 1/D by a factor `growth`. The factor is 1, plus the entry's
    share of ỹᵀDỹ, minus its share of sᵀD⁻¹s. An extra 0.001 keeps any entry from changing by more
    than a factor of 1000. Lastly, D is scaled so that ỹᵀDỹ = 1.
    """
    growth = _shares(y * D, y)
    growth -= _shares(s / D, s)
    growth += 1.001
    D = D / growth
    del growth  # this lowers the peak memory by one vector
    D *= 1 / (y @ (D * y))
    return D


def _shares(fresh: Array, w: Array) -> Array:
    """Each term of the sum freshᵀw, as a fraction of that sum. This overwrites `fresh`."""
    total = fresh @ w
    fresh *= w
    fresh *= 1 / total
    return fresh
