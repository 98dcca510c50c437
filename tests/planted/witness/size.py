"""The runs with many variables that show the mistakes of the kind "size"."""

from __future__ import annotations

from typing import Any

import numpy as np

from .breaches import breach
from .functions import bowl, box, embedded, fenced, moved, quadratic, waves, wide_bowl
from .port import Function, Port, Run, run


def dense(n: int, version: str, steps: int, **options: Any) -> Run:
    return run(wide_bowl(n), waves(n, 3), version, max_iter=steps, **options)


def sparse(n: int, version: str, steps: int, **options: Any) -> Run:
    """Spread six variables from the first entry to the last. The zeros are cheap to send."""
    places = np.linspace(0, n - 1, 6).astype(int)
    x0 = np.zeros(n)
    x0[places] = 2 * waves(6, 5)
    return run(embedded(bowl(6, 1), places), x0, version, max_iter=steps, **options)


def in_last(n: int, inner: Function, version: str = "B", **options: Any) -> Run:
    return run(embedded(inner, [n - 1]), np.zeros(n), version, **options)


LINE = quadratic([[1]], 1)
# At the first trial, this is flat but higher than at the start by 1,024 epsilons.
HILL = fenced(moved(LINE, 1e-12, 1.0), lambda x: x[0] == 1, 1 + 2.0**-42)

RUNS = {
    "norm_drops_last_block": in_last(300, LINE, gtol=1e-5),
    "start_checked_by_one_block": in_last(1025, fenced(LINE, lambda x: True, g=np.nan)),
    "curvature_summed_by_halving": dense(300, "L", 3),
    "trial_index_wraps": sparse(65_537, "L", 1),
    "held_mask_is_one_word": dense(65, "L", 3, lower=[1.0] + [None] * 64, upper=[None] * 65),
    "bounds_in_constant_memory": dense(4100, "L", 1, **box(4100, 0.1)),
    "workspace_lowers_m": sparse(17_000, "L", 9, m=8),
    "bisector_normalised_by_block": dense(2100, "A", 2),
    "l_shares_by_block": dense(520, "L", 3),
    "result_gradient_truncated": dense(8193, "B", 0),
    "slope_partials_in_float32": in_last(1025, moved(LINE, 1e-60), max_iter=1),
    "rounding_grows_with_n": in_last(1100, HILL, max_iter=1),
    "secant_sums_one_warp": sparse(8193, "B", 4, m=2, secant_fit=True),
    "c_diagonal_index_signed": sparse(32_769, "C", 2),
    "accumulator_not_zeroed": sparse(16_385, "C", 4),
}


def witness(right: Port, wrong: Port, name: str) -> str | None:
    return breach(right, wrong, RUNS[name])
