"""Noise that makes an objective round as it might on another machine."""

import numpy as np

from ..adapter import Function
from ..oracles.functions import Objective, Vector


def noisy(fun: Function, seed: int) -> Objective:
    """`fun` with a relative error of up to ε in each result. The seed chooses among four kinds.

    Odd seeds move equal entries differently, as the tail of a vector kernel does, which breaks a
    problem's symmetry. Seeds 2 and 3, modulo 4, also move x, which stands for cancellation inside
    f. The noise is a hash of the value, so that a point always gives the same result.
    """
    multiplier = np.random.default_rng(seed).integers(2**63, dtype=np.uint64) * 2 + 1

    def moved(given: object) -> Vector:
        values = np.asarray(given)
        bits: Vector = values.view(np.uint64)
        if seed % 2:
            bits = bits + np.arange(len(bits), dtype=np.uint64)
        bits = bits * multiplier
        bits = (bits ^ (bits >> 32)) * multiplier
        return values * (1 + 2.0**-52 * ((bits >> 40) % 3 - 1.0))

    def noisy_fun(x: Vector) -> tuple[float, Vector]:
        f, g = fun(moved(x) if seed % 4 >= 2 else x)
        return float(moved([f])[0]), moved(g)

    return noisy_fun
