"""The five methods of Table 2. Each gives a direction, and learns from the step along it."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from array_api_compat import device

from .._libraries import Array, namespace
from .._runtime.arrays import coefficient, norm
from .._runtime.columns import Columns
from .._runtime.host import Small
from ..method.direction import best_alpha, difference
from ..method.pair import measure, rescaling
from ..method.update import H_times_g, Memory, UpdateOptions, with_pair


class GradientDescent:
    def direction(self, x: Array, g: Array) -> Array:
        return -g

    def learn(self, s: Array, y: Array, g: Array) -> None:
        pass


class DenseBFGS(GradientDescent):
    """BFGS with a full n×n matrix H, which starts as the identity."""

    def __init__(self, x: Array) -> None:
        self.H = namespace(x).eye(x.shape[0], dtype=x.dtype, device=device(x))

    def direction(self, x: Array, g: Array) -> Array:
        return -(self.H @ g)

    def learn(self, s: Array, y: Array, g: Array) -> None:
        # (I − ρsyᵀ)H(I − ρysᵀ) + ρssᵀ, multiplied out to H + suᵀ + usᵀ so that it costs O(n²).
        xp, rho, Hy = namespace(s), 1 / (s @ y), self.H @ y
        u = rho * ((1 + rho * (y @ Hy)) / 2 * s - Hy)
        self.H += xp.stack([s, u], axis=1) @ xp.stack([u, s])


class LBFGS(GradientDescent):
    """The two-loop recursion, from H₀ = I with no scaling."""

    def __init__(self, m: int) -> None:
        self.pairs: deque[tuple[Array, Array, Array]] = deque(maxlen=m)

    def direction(self, x: Array, g: Array) -> Array:
        p, weights = -g, []
        for s, y, sy in reversed(self.pairs):
            weights.append(s @ p / sy)
            p = p - weights[-1] * y
        for s, y, sy in self.pairs:
            p = p + (weights.pop() - y @ p / sy) * s
        return p

    def learn(self, s: Array, y: Array, g: Array) -> None:
        self.pairs.append((s, y, s @ y))


class PublishedFastBFGS(GradientDescent):
    """Versions A and B as the authors' program has them, built on this solver's memory."""

    def __init__(self, version: str, m: int, gradient: Callable[[Array], Array]) -> None:
        self.version, self.gradient = version, gradient
        self.options, self.memory = UpdateOptions(m, _unscaled_fit), Memory(Columns(m))

    def direction(self, x: Array, g: Array) -> Array:
        if len(self.memory.S) == 0:
            return -g

        def A(w: Array) -> Array:
            if not 0 < (w_norm := norm(w)) < math.inf:
                return 0.0 * w
            return difference(self.gradient, x, g, w, epsilon=1e-6 / w_norm)

        q = -H_times_g(self.memory)
        Aq = A(q)  # this is the sign error: it uses q = −H̃g where H̃g belongs
        v = g if self.version == "B" else _perpendiculars(A(g) - A(Aq), g)
        return q - best_alpha(g, Aq, A(v)) * v

    def learn(self, s: Array, y: Array, g: Array) -> None:
        pair, Sg = measure(self.memory.S, self.memory.Sg, s, y, g)
        pair = pair.scaled_in_place(rescaling(pair.sy))  # unlike the solver, it never skips a pair
        self.memory = with_pair(self.options, self.memory._replace(Sg=Sg), pair)


def _unscaled_fit(gram: Small, b: Small) -> Small:
    """The t of the update, from unscaled normal equations. Only a singular system gets a ridge."""
    for ridge in (0.0, 1e-6):
        try:
            t = np.linalg.solve(gram[1:, 1:] + ridge * np.eye(len(b)), gram[0, 1:])
            return np.asarray(t, np.float64)
        except np.linalg.LinAlgError:
            continue
    return np.full(len(b), np.nan)


def _perpendiculars(u1: Array, u2: Array) -> Array:
    """Version A's v as the paper writes it, from the part of each u that is ⊥ to the other."""
    parts = [u1 - coefficient(u1, along=u2) * u2, u2 - coefficient(u2, along=u1) * u1]
    lengths = [norm(part) for part in parts]
    if all(lengths):
        v = parts[0] / lengths[0] + parts[1] / lengths[1]
    elif u1 @ u2 > 0:
        v = u1 + u2
    else:
        return 0.0 * u2
    return v / norm(v)
