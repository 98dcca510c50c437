"""The memory of each version, and the direction that it gives, as the specification states them.

The first axis of each array runs over the twins. S and Y have a row for each pair, oldest first.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..oracles.functions import Matrix, Vector
from .line import UNLIMITED, SearchPath
from .transcript import Call, Landscape, RunRules, Sizes
from .twins import COUNT, Twins, exact_times, widened


def _column(*values: float) -> Matrix:
    return np.array(values)[:, None]


# The twins also differ in the choices that the specification leaves free.
RIDGES = _column(0, 1, 1, 0.1, 0.01, 1, 1, 0.1, 0.01)  # as shares of the largest that MEM-5 allows
DROPS_SMALL_VALUES = _column(0, 0, 0, 0, 0, 0, 1, 0, 0) > 0  # as a pseudo-inverse does
IS_CENTRAL = _column(0, 0, 0, 0, 1, 0, 0, 0, 1) > 0  # DIR-5
DISTANCES = _column(1, 1 / 8, 8, 1 / 2, 1 / 2, 1 / 4, 4, 2, 2)  # as multiples of the best step
HAS_THREE_PRODUCTS = _column(0, 0, 1, 1, 0, 0, 0, 1, 1) > 0  # DIR-4
KAPPA_LIMITS = 1e4 * _column(1, 0.89, 0.89, 1, 1, 1.11, 1.11, 1, 1)  # LBFGS-3
STEP_IS_TAU_P = _column(0, 1, 1, 1, 0, 1, 1, 1, 0) > 0  # The others take s = x′ − x.
# DIR-5 allows αv an error of 100√ε. With the twins' margin, each product may have as much.
PRODUCT_ERROR = 6
# If the twins differ on p by more than this share of its length, the step is not judged: with
# errors so large, a few twins say little about where a port can be.
MOST_ROOM = 0.3


class Undecided(Exception):
    """Rounding, overflow or a free choice decides what a right port does here."""


@dataclass(frozen=True)
class TwinMemory:
    S: Matrix
    Y: Matrix
    D: Matrix
    small: Matrix  # the matrix L, or in version L the inverse of U, the upper triangle of SᵀY
    history: str = ""  # the requirements that have come into play, to name them in a failure

    def __len__(self) -> int:
        return self.S.shape[1]


class TwinPair(NamedTuple):
    s: Matrix
    y: Matrix
    sy: Matrix
    size_of_y: Matrix  # a port may take Sᵀy as a difference of two Sᵀg, and keeps their rounding


class TwinModel:
    def __init__(self, rules: RunRules, n: int) -> None:
        self.rules, self.options, self.twins = rules, rules.options, Twins(rules.eps, n)
        nothing = np.zeros((COUNT, 0, n))
        self.empty = TwinMemory(nothing, nothing, np.ones((COUNT, n)), np.zeros((COUNT, 0, 0)))
        self.emptied = replace(self.empty, history="SAFE-2")

    # The direction

    def line(self, memory: TwinMemory | None, at: Call, landscape: Landscape) -> SearchPath:
        """The search from `at`. Its p may be anything if the model leaves it open, as in "auto"."""
        if memory is not None and not (self.options.version == "auto" and len(memory)):
            # With no finite product, a port may take αv as 0, or may have no finite p.  DIR-5
            takes_products = self.rules.takes_products and len(memory) > 0
            is_blind = takes_products and self._is_blind(at, landscape)
            with suppress(Undecided):
                low, high = self._direction(memory, at, None if is_blind else landscape)
                return SearchPath(self.rules, at, low, high, may_be_lost=is_blind)
        longest = np.where(self.rules.free_gradient(at)[1], 0, UNLIMITED)
        return SearchPath(self.rules, at, -longest, longest)

    def _direction(
        self, memory: TwinMemory, at: Call, landscape: Landscape | None
    ) -> tuple[Vector, Vector]:
        """The least and the greatest value of each entry of p."""
        rules, version = self.rules, self.options.version
        g, held = rules.free_gradient(at)
        if not len(memory) and is_exact(g):
            return -np.sign(g), -np.sign(g)
        g = g + (g != 0) * at.g_doubt * self.twins.noise(len(g))
        if not len(memory):
            p = self.twins.rounded(-g / np.sqrt(self.twins.dot(g, g)))  # DIR-1
        elif version == "L":
            p = -self._lbfgs(memory, g)
        else:
            times = self.twins.times
            Hg = times(memory.S.mT, times(memory.small, times(memory.S, g)))  # MEM-7
            if version == "C":
                escape = self._escape_c(memory, g)
            elif landscape is None:
                escape = np.zeros_like(g)
            else:
                escape = self._escape(at, g, Hg, landscape)
            if version == "B":  # SAFE-1
                escape = np.where(widened(self.twins.dot(g, Hg + escape)) <= 0, -escape, escape)
            p = self.twins.rounded(-Hg - escape, np.abs(Hg) + np.abs(escape))  # DIR-2
        self._require_in_range(p)
        low, high = self.twins.interval(p)
        if rules.bounded:  # BOX-3
            least = np.where(held | (at.x == rules.lower), 0, -np.inf)
            most = np.where(held | (at.x == rules.upper), 0, np.inf)
            low, high = (np.minimum(np.maximum(end, least), most) for end in (low, high))
        if _length(high - low) > MOST_ROOM * _length(high + low):
            raise Undecided
        return low, high

    def _is_blind(self, at: Call, landscape: Landscape) -> bool:
        """Whether g is not finite on both sides of x, however near."""
        sides = at.x + np.outer([-1, 1], self.rules.eps * (1 + np.abs(at.x)))
        return not np.isfinite(landscape(sides)[1]).all(-1).any()

    def _escape(self, at: Call, g: Matrix, Hg: Matrix, landscape: Landscape) -> Matrix:
        """αv in versions A and B.  DIR-2, DIR-3, DIR-4"""
        rules, twins = self.rules, self.twins
        best = rules.eps ** np.where(IS_CENTRAL, 1 / 3, 1 / 2) * (1 + np.linalg.norm(at.x))

        def A(w: Matrix) -> Matrix:
            """The Hessian times w, from a difference of gradients.  DIR-5"""
            self._require_in_range(w)
            # A port's distance may depend on w, so the errors of its products need not cancel.
            distance = best * DISTANCES * 2 ** np.tanh(twins.noise(1))
            step = distance * _unit(w)
            points = rules.rounded(at.x + np.array([step, -step]))
            ahead, behind = rules.rounded(landscape(points)[1])
            change = np.where(IS_CENTRAL, (ahead - behind) / 2, ahead - at.g)
            # An entry of g may round alike in all the twins, yet differently for a port's step.
            last_digit = rules.eps / 2 * np.abs(at.g) * change.any()
            change += (at.g_doubt + last_digit) * twins.noise(len(at.x))
            Aw = change * (_length(w) / distance)
            self._require_in_range(Aw)
            return Aw * (1 + PRODUCT_ERROR * rules.eps**0.5 * twins.noise(len(at.x)))

        AHg = A(Hg)
        residual, v = g - AHg, g
        if self.options.version == "A":
            u1 = A(np.where(HAS_THREE_PRODUCTS, residual, g)) - ~HAS_THREE_PRODUCTS * A(AHg)
            v = _unit(u1) + _unit(g)
            is_zero = (_length(u1) == 0) | (_length(v) <= 10 * rules.eps)
            v = np.where(is_zero, 0, twins.rounded(v, np.abs(_unit(u1)) + np.abs(_unit(g))))
        Av = A(v)
        return np.where(_length(Av) == 0, 0, twins.dot(Av, residual) / twins.dot(Av, Av)) * v

    def _escape_c(self, memory: TwinMemory, w: Matrix) -> Matrix:
        """V₁V₂ diag(D) V₂ᵀV₁ᵀg.  DIR-6"""
        newest_first = [(memory.S[:, -i], memory.Y[:, -i]) for i in (1, 2)[: len(memory)]]
        for s, y in newest_first:
            w = self._less(w, self.twins.dot(s, w) * y)
        w = memory.D * w
        for s, y in reversed(newest_first):
            w = self._less(w, self.twins.dot(y, w) * s)
        return w

    def _lbfgs(self, memory: TwinMemory, g: Matrix) -> Matrix:
        """Hg.  LBFGS-1"""
        S, Y, U_inverse, times = memory.S, memory.Y, memory.small, self.twins.times
        a = times(U_inverse, times(S, g))
        r = memory.D * self._less(g, times(Y.mT, a))
        return self._less(r, times(S.mT, times(U_inverse.mT, times(Y, r) - a)))

    # The update

    def after(self, memory: TwinMemory, old: Call, new: Call, longest: Sizes) -> TwinMemory:
        """The memory after a step. No entry of τp was larger than that of `longest`."""
        version = self.options.version.replace("auto", "L")  # they skip the same pairs
        pair = self._pair(old, new, longest)
        if version == "L":
            pair = self._with_kappa(pair, old, new)
        if version in ("C", "L") and len(memory):
            pair = self._conjugated(pair, memory.S[:, -1], memory.Y[:, -1])
        is_stored = widened(pair.sy) > 0  # MEM-6
        if not is_stored.any():
            return replace(memory, history=f"{memory.history} MEM-6")
        if not is_stored.all():
            raise Undecided
        scale = pair.sy**-0.5  # MEM-1
        s, y = self.twins.rounded(scale * pair.s), self.twins.rounded(scale * pair.y)
        self._require_in_range(s, y, pair.s, pair.y)
        b = self.twins.times(memory.S, y, scale * pair.size_of_y)
        S, Y = (np.concat([old, new[:, None]], 1) for old, new in [(memory.S, s), (memory.Y, y)])
        memory = replace(memory, S=S, Y=Y, D=self._diagonal(memory.D, s, y))
        return self._with_U(memory, b) if version == "L" else self._with_L(memory, b)

    def _pair(self, old: Call, new: Call, longest: Sizes) -> TwinPair:
        rules, noise, n = self.rules, self.twins.noise, len(old.x)
        s, y = new.x - old.x, new.g - old.g
        s = s + STEP_IS_TAU_P * np.minimum(rules.eps * np.abs(new.x), longest) * noise(n)
        y = y + (old.g_doubt + new.g_doubt) * noise(n)
        if rules.bounded:
            y = np.where(s == 0, 0, y)  # BOX-5
        return TwinPair(s, y, self.twins.dot(s, y), np.abs(old.g) + np.abs(new.g))

    def _with_kappa(self, pair: TwinPair, old: Call, new: Call) -> TwinPair:
        """The pair with y scaled by κ.  LBFGS-3"""
        f_error = self.rules.eps * abs(old.f) + old.f_doubt + new.f_doubt
        fall = old.f - new.f + f_error * self.twins.noise(1)
        kappa = self.twins.rounded(6 * (fall + self.twins.dot(pair.s, new.g)) / pair.sy) - 2
        trusted = widened(pair.sy) > KAPPA_LIMITS * self.rules.eps * abs(old.f)
        tested = widened(kappa)
        if trusted.any() and tested.min() < 0.25 and tested.max() > 4:
            raise Undecided  # rounding may put a port's κ anywhere between the twins'
        kappa = np.where(trusted & (tested > 0.25) & (tested < 4), kappa, 1)
        return TwinPair(pair.s, kappa * pair.y, kappa * pair.sy, kappa * pair.size_of_y)

    def _conjugated(self, pair: TwinPair, s_last: Matrix, y_last: Matrix) -> TwinPair:
        """The pair made conjugate to the last one, where that is safe.  DIR-6, LBFGS-2"""
        a = self.twins.dot(pair.s, y_last)
        b = self.twins.times(s_last[:, None], pair.y, pair.size_of_y)
        r = pair.sy - a * b
        safe = (widened(r - 1e-4 * pair.sy) > 0) & (widened(a - b) ** 2 < 1e-2 * widened(r))
        if not safe.any():
            return pair
        a, b = safe * a, safe * b
        s, y = self._less(pair.s, a * s_last), self._less(pair.y, b * y_last)
        return TwinPair(s, y, pair.sy - a * b, pair.size_of_y + np.abs(b * y_last))

    def _diagonal(self, D: Matrix, s: Matrix, y: Matrix) -> Matrix:
        """The diagonal D after the pair.  DIR-6, LBFGS-4"""
        if self.rules.takes_products:
            return D
        up, down = (w / w.sum(-1, keepdims=True) for w in (s * s / D, y * y * D))
        if self.options.version != "C":
            D = self.twins.rounded(D * (1 + 3 * up) / (1 + 3 * down))
        else:
            D = D / self._less(1.001 + down, up)
        return D / self.twins.dot(y * D, y)

    def _with_U(self, memory: TwinMemory, b: Matrix) -> TwinMemory:
        """Update U⁻¹. No way to form Hg rounds worse, so it covers the others.  LBFGS-2"""
        k, last = len(memory), slice(-self.options.m, None)
        inverse = np.zeros((COUNT, k, k))
        inverse[:, :-1, :-1], inverse[:, -1, -1] = memory.small, 1
        inverse[:, :-1, -1] = -self.twins.times(memory.small, b)
        S, Y = memory.S[:, last], memory.Y[:, last]
        return replace(memory, S=S, Y=Y, small=inverse[:, last, last])

    def _with_L(self, memory: TwinMemory, b: Matrix) -> TwinMemory:
        """Update L, and drop a column if the memory is over its size.  MEM-3, MEM-4"""
        k, S, history = len(memory), memory.S, memory.history
        T = np.concat([np.broadcast_to(np.eye(k - 1), (COUNT, k - 1, k - 1)), -b[:, None]], 1)
        if k > self.options.m:
            twin, j = np.arange(COUNT), self._leaving(S)
            kept = np.arange(k - 1) + (np.arange(k - 1) >= j[:, None])
            d, S, T = S[twin, j], S[twin[:, None], kept], T[twin[:, None], kept]
            T[twin, :, j] += self._fit(S, d, memory.Y[:, -1])
            history += " MEM-4 MEM-5" * ("MEM-4" not in history)
        L = memory.small / 2 if self.options.version == "C" else memory.small
        L = self.twins.rounded(T @ L @ T.mT, np.abs(T) @ np.abs(L) @ np.abs(T.mT))
        L[:, -1, -1] += 1
        return TwinMemory(S, memory.Y[:, -2:], memory.D, L, history)

    def _leaving(self, S: Matrix) -> Vector:
        """The index of the column that is dropped, for each twin.  MEM-9"""
        if not self.options.reorder:
            return np.zeros(COUNT, int)
        gram = self.twins.rounded(_unit(S) @ _unit(S).mT, 1.0)
        values, vectors = np.linalg.eigh(gram)
        j, (k, n) = widened(np.abs(vectors[:, :-1, 0])).argmax(-1), S.shape[1:]
        # If the columns span the whole space well, any that can leave gives the same H̃.
        spans_all = k > n and values[0, -n] > 10 * self.rules.eps**0.5
        if not (spans_all or (j == j[0]).all()):
            raise Undecided
        return j

    def _fit(self, S: Matrix, d: Matrix, y: Matrix) -> Matrix:
        """The coefficients t that fit the dropped column d by the others.  MEM-5, MEM-10

        The singular values give the fit with any ridge or with none. To it is added the error of
        a port that rounds the normal equations.
        """
        eps, lengths = self.rules.eps, _length(S)[..., 0]
        left, sigma, right = np.linalg.svd(_unit(S), full_matrices=False)
        ridge = max(1e-12, 10 * eps)
        inverse = 1 / (sigma**2 + np.maximum(RIDGES * ridge, (10 * eps) ** 2))
        inverse = np.where(DROPS_SMALL_VALUES & (sigma**2 < ridge / 100), 0, inverse)

        def nearest(w: Matrix) -> Matrix:
            weights = sigma * exact_times(right, w) * inverse
            weights = self.twins.rounded(weights, inverse * (_length(w) + _length(weights)))
            return exact_times(left, weights) / lengths

        t = nearest(d)
        if self.options.secant_fit:
            w, u, dot = self.twins.times(S, y), nearest(y), self.twins.dot
            t = t + u * (dot(y, d) - dot(w, t)) / dot(w, u)
        return t

    def _less(self, u: Matrix, w: Matrix) -> Matrix:
        return self.twins.rounded(u - w, np.abs(u) + np.abs(w))

    def _require_in_range(self, *vectors: Matrix) -> None:
        if not self.rules.can_square(*vectors):
            raise Undecided


def is_exact(w: Vector) -> bool:
    """Whether every way to compute ‖w‖ and w/‖w‖ is exact: w is 0, or ±2ᵏ along one axis."""
    return bool(np.count_nonzero(w) <= 1 and abs(np.frexp(w.sum())[0]) in (0, 0.5))


def _length(w: Matrix) -> Matrix:
    return np.sqrt((w * w).sum(-1, keepdims=True))


def _unit(w: Matrix) -> Matrix:
    length = _length(w)
    return w / np.where(length == 0, 1, length)
