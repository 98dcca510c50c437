"""Version C: this project's own choice of αv, which needs no extra gradients. Not in the paper.

With Vᵢ = I − s̃ᵢỹᵢᵀ for the newest pair (1) and the one before (2), and a diagonal D,

    αv = V₁V₂ D V₂ᵀV₁ᵀ g.

Scalars here stay on the device as 0-d arrays, so that this module adds no host transfer.
"""

from dataclasses import dataclass, replace
from typing import Self

from .arrays import Array, namespace
from .memory import Memory, rescaling

DISCOUNT = 0.5  # ρ in L ← ρTLTᵀ + eeᵀ: D covers the older steps too, so H̃ counts them less
FACTORS = 2  # how many ỹ are kept


@dataclass(frozen=True, eq=False)
class MemoryC(Memory):
    """The paper's memory and three more vectors."""

    D: Array = None
    ys: tuple[Array, ...] = ()  # the newest ỹ, newest first

    def escape(self, g: Array) -> Array:
        """αv, for the current gradient g."""
        pairs = [(self.step(-1 - age), y) for age, y in enumerate(self.ys)]
        (s, y), *older = pairs
        w = y * -float(self.Sg[-1])  # a new array, which the rest may overwrite
        w += g
        for s, y in older:
            w -= (s @ w) * y
        w *= self.D
        for s, y in reversed(pairs):
            w -= (y @ w) * s
        return w

    def add(self, s: Array, y: Array, g: Array) -> Self:
        if self:
            s, y = _conjugated(s, y, self.step(-1), self.ys[0])
        # y may no longer be the change in g, so Sᵀy takes a pass of its own.
        (sy, ss, sg), (Ss, Sy, Sg) = self._inner_products(s, (y, s, g), (s, y, g))
        if not self.rule.accepts(sy, ss):
            return replace(self, Sg=Sg)
        y *= rescaling(sy)
        D = _diagonal(self.D if self else namespace(s).ones_like(s), s, y)
        ys = (y, *self.ys)[: min(FACTORS, self.rule.m)]
        return replace(self._with_pair(s, sy, ss, sg, Ss, Sy, Sg), D=D, ys=ys)


def _conjugated(s: Array, y: Array, s_last: Array, y_last: Array) -> tuple[Array, Array]:
    """The pair made conjugate to the last one, where f is close to quadratic over the two.

    On a quadratic this is the pair that an exact line search would have led to. The idea is
    Vlček and Lukšan's.
    """
    sy, a, b = s @ y, s @ y_last, y @ s_last  # a = b on a quadratic
    curvature_left = sy - a * b
    safe = (curvature_left > 1e-4 * sy) & ((a - b) ** 2 < 1e-2 * curvature_left)
    switch = namespace(s).astype(safe, s.dtype)
    s -= (switch * a) * s_last
    y -= (switch * b) * y_last
    return s, y


def _diagonal(D: Array, s: Array, y: Array) -> Array:
    """Gilbert and Lemaréchal's update, in which 1/D is the diagonal of a direct BFGS update.

    Divided through by 1/D, each entry grows by its share of ỹᵀDỹ and shrinks by its share of
    sᵀD⁻¹s. The extra 0.001 keeps an entry from moving by more than a factor of 1000.
    """
    growth = _shares(y * D, y)
    growth -= _shares(s / D, s)
    growth += 1.001
    D = D / growth
    del growth  # one vector off the peak
    D *= 1 / (y @ (D * y))
    return D


def _shares(fresh: Array, w: Array) -> Array:
    """The terms of freshᵀw as fractions of their sum, written over `fresh`."""
    total = fresh @ w
    fresh *= w
    fresh *= 1 / total
    return fresh
