"""Version C: this project's own choice of αv, which needs no extra gradients. Not in the paper.

With Vᵢ = I − s̃ᵢỹᵢᵀ for the newest pair (1) and the one before (2), and a diagonal D,

    αv = V₁V₂ D V₂ᵀV₁ᵀ g.

New scalars stay on the device as 0-d arrays, so that this module adds no host transfer.
"""

from dataclasses import dataclass, field
from typing import Self

from . import host
from .arrays import Array, namespace, plus
from .memory import Memory, rescaling

DISCOUNT = 0.5  # ρ in L ← ρTLTᵀ + eeᵀ: D covers the older steps too, so H̃ counts them less


@dataclass(frozen=True, eq=False)
class MemoryC(Memory):
    """The paper's memory and three more vectors."""

    D: Array = None
    ys: tuple[Array, ...] = ()  # the newest ỹ, newest first
    Sy: host.Small = field(default_factory=lambda: host.small([]))  # Sᵀỹ, for the newest ỹ

    def escape(self, g: Array) -> Array:
        """αv, for the current gradient g."""
        w = plus(-float(self.Sg[-1]), self.ys[0], g)  # V₁ᵀg
        if len(self.ys) == 2:
            w -= float(self.Sg[-2] - self.Sg[-1] * self.Sy[-2]) * self.ys[1]  # V₂ᵀV₁ᵀg
        w *= self.D
        for age, y in reversed(list(enumerate(self.ys))):
            w -= (y @ w) * self.step(-1 - age)
        return w

    def add(self, s: Array, y: Array, g: Array) -> Self:
        s, y, *b = _conjugated(s, y, self.step(-1), self.ys[0]) if self else (s, y)
        (sy, ss, sg, *b), (Ss, Sg) = self._inner_products((s @ y, s @ s, s @ g, *b), (s, g))
        if not self.rule.accepts(sy, ss):
            return self.but(Sg=Sg)
        Sy = Sg - self.Sg - sum(b) * self.Sy  # as y is the change in g, less b times the last ỹ
        y *= rescaling(sy)
        return self.but(
            D=_diagonal(self.D if self else namespace(s).ones_like(s), s, y),
            ys=(y, *self.ys)[: min(2, self.rule.m)],
            Sy=host.appended(rescaling(sy) * Sy, 1.0)[-self.rule.m :],
        )._with_pair(s, sy, ss, sg, Ss, Sy, Sg)


def _conjugated(s: Array, y: Array, s_last: Array, y_last: Array) -> tuple[Array, ...]:
    """s − a·s_last, y − b·y_last and b: a conjugate pair, if f is close to quadratic over the two.

    On a quadratic this is the pair that an exact line search would have led to. The idea is
    Vlček and Lukšan's.
    """
    sy, a, b = s @ y, s @ y_last, y @ s_last  # a = b on a quadratic
    curvature_left = sy - a * b
    safe = (curvature_left > 1e-4 * sy) & ((a - b) ** 2 < 1e-2 * curvature_left)
    switch = namespace(s).astype(safe, s.dtype)
    a, b = switch * a, switch * b
    s -= a * s_last
    y -= b * y_last
    return s, y, b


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
