"""The short runs that show the mistakes of the kind "general", and how two are compared."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .functions import (
    bowl,
    box,
    cubic,
    fenced,
    moved,
    quadratic,
    rosenbrock,
    rounded,
    speckled,
    waves,
    with_stuck_variable,
)
from .port import Port, Run, Trace, Vector, decode, run

EPS = 2.0**-52


def smooth_runs() -> Iterator[tuple[str, Run]]:
    six, start = bowl(6, 1), 2 * waves(6, 5)
    for v in "BACL":
        yield f"{v} bowl", run(six, start, v)
        yield f"{v} m=1", run(six, start, v, m=1)
        yield f"{v} m>n", run(bowl(3, 2), start[:3], v, m=5)
        yield f"{v} valley", run(rosenbrock, [-1.2, 1, -0.5, 0.8], v, max_iter=40)
        for scale in (1e-34, 1e-22, 1e-14, 1e20):
            yield f"{v} f*{scale}", run(moved(six, scale), start, v)
    for v in "BC":
        yield f"{v} secant", run(six, start, v, secant_fit=True)
    yield "small secant", run(moved(six, 1e-14), start, "B", secant_fit=True)
    yield "reorder", run(six, start, "B", reorder=True)
    yield "reorder and secant", run(six, start, "B", reorder=True, secant_fit=True)
    yield "m=22", run(bowl(30, 5, 3.0, -20.0), waves(30, 5), "B", m=22, max_iter=26)
    yield "dependent columns", run(rosenbrock, [-1.2, 1], "B")
    yield "far", run(moved(six, shift=1e7), start + 1e7, "B")
    yield "through 0", run(quadratic([[2, 1], [1, 3]], [-1, 1]), [1, 1e-13], "B")
    yield "large negative f", run(moved(six, offset=-1e13), start, "L")
    yield "large f", run(moved(six, offset=1e10), start, "B", max_iter=20)
    yield "f falls to 0", run(quadratic([[0]], 0, 1), [3], "L", max_iter=40)
    yield "skew", run(quadratic([[1, 1e9], [1e9, 2e18]], [1, 0]), [0, 0], "L")
    yield "float32", run(six, start, "B", "float32")
    yield "float32 offset", run(moved(six, offset=1e5), start, "L", "float32")
    yield "float32 small", run(moved(six, 1e-9), start, "L", "float32", gtol=1e-12)


def search_runs() -> Iterator[tuple[str, Run]]:
    line = quadratic([[1]])
    yield "slight decrease", run(cubic(-5e-4, 0.0), [0], "B", max_iter=1)
    yield "overshoot", run(quadratic([[0]], 1, 0.05), [0], "B", max_iter=1)
    yield "long step", run(line, [5e3], "B", max_iter=1)
    yield "short step", run(line, [2e-5], "B", max_iter=1)
    yield "long first trial", run(quadratic(np.diag([1, 1e-5]), [1, 1]), [0, 0], "B")
    yield "edge", run(fenced(line, lambda x: x[0] < 9.5, np.nan), [10], "B", gtol=2.0)
    yield "minus infinity", run(fenced(line, lambda x: x[0] < -0.1, -np.inf), [0.7], "B")
    yield "bad gradient", run(fenced(line, lambda x: x[0] < -0.1, g=np.nan), [0.7], "B")
    for name, function in {
        "rise of 8 eps": rounded(1.0, 8 * EPS),
        "rise of 1000 eps": rounded(1.0, 1000 * EPS),
        "rise at negative f": rounded(-1.0, 8 * EPS),
        "rise at small f": rounded(1e-10, 1e-15),
        "tiny fall": fenced(moved(cubic(-0.5, 0.0), 1e-10, 1.0), lambda x: x[0] == 1, 1 - EPS),
    }.items():
        yield name, run(function, [0], "B", max_iter=1)
    yield "float32 rise", run(rounded(1.0, 2.0**-21), [0], "B", "float32", max_iter=1)


def stopping_runs() -> Iterator[tuple[str, Run]]:
    line = quadratic([[1]])
    walled = fenced(quadratic([[1, 0.5], [0.5, 2]], [2, 0]), lambda x: x[1] > 0, np.nan, np.nan)
    yield "product beyond the edge", run(walled, [0, 0], "B", max_iter=2)
    yield "exact minimum", run(line, [1], "B")
    yield "last iteration", run(line, [1], "B", gtol=1e-5, max_iter=1)
    yield "last evaluation", run(line, [1], "B", gtol=1e-5, max_eval=2)
    yield "no iterations", run(line, [1], "B", max_iter=0)
    yield "infinite start", run(fenced(line, lambda x: True, g=np.inf), [1], "B")
    yield "limit in a search", run(line, [0.01], "B", max_eval=2)
    yield "limit in the products", run(bowl(3, 2), [2, 1, 2], "A", max_eval=4)


def box_runs() -> Iterator[tuple[str, Run]]:
    line, plane = quadratic([[1]]), quadratic(np.eye(2))
    positive = {"lower": [0.0], "upper": [None]}
    half = box(1, 0.5)
    yield (
        "slope beside large x",
        run(moved(line, 1e-9, shift=1e9), [1e9 + 8], "L", gtol=1e-12, **positive),
    )
    yield "near a bound", run(moved(line, shift=-1), [1e-11], "L", **positive)
    yield "close enough", run(moved(line, shift=-1), [1e-7], "L", gtol=1e-5, **positive)
    yield "between norms", run(plane, [0.8, 0.8], "L", gtol=1.0, **box(2, 5))
    yield "infinite at a bound", run(fenced(line, lambda x: True, g=np.inf), [0], "L", **positive)
    yield "inexact bound", run(moved(line, shift=-1), [0.7], "L", lower=[0.1], upper=[None])
    yield "short way to a bound", run(moved(line, shift=9), [0], "L", **box(1, 1e-5))
    yield (
        "bad at a bound",
        run(fenced(moved(line, shift=0.45), lambda x: x[0] == 0.5, g=np.nan), [0], "L", **half),
    )
    yield "rise at a bound", run(rounded(1.0, 8 * EPS), [0], "L", **half)
    yield "steep but lower", run(cubic(-0.5, 2.0), [0], "L", **box(1, 5))
    narrow = {"lower": [None, None], "upper": [1e-5, None]}
    yield "clipped at once", run(quadratic(np.eye(2), [1, 1e-3]), [0, 0], "L", **narrow)
    yield (
        "clipped and steep",
        run(quadratic(np.diag([1, 0]), [0.01, 1], 2.5), [0, 0], "L", **narrow),
    )
    separable, first = quadratic(np.diag([1, 4, 9]), [0, 1, 2]), {"lower": [0, None, None]}
    yield "no slope at a bound", run(separable, 1 + waves(3, 13), "L", upper=[None] * 3, **first)
    for seed in (1, 3):
        wavy = bowl(5, seed, lift=-1.8)
        yield f"box {seed}", run(wavy, 1.5 * waves(5, seed + 7), "L", m=2, **box(5, 1.0))
    for seed in (0, 1, 4):
        yield f"flat box {seed}", run(bowl(8, seed, 0.0, 0.01), waves(8, seed), "L", **box(8, 0.5))


def restart_runs() -> Iterator[tuple[str, Run]]:
    for v in "AB":
        yield f"{v} wavy", run(bowl(4, 0, lift=-3.0), waves(4, 0), v, m=2)
    holed = fenced(rosenbrock, lambda x: np.sin(40 * np.sum(x)) > 0.8, np.nan, np.nan)
    yield "L holes 0", run(holed, waves(4, 3), "L", max_iter=30)
    yield "C holes 1", run(holed, waves(4, 4), "C", max_iter=30)
    yield "speckled", run(speckled(rosenbrock), waves(4, 0), "B", m=2, max_iter=60)
    stuck = with_stuck_variable(bowl(3, 0, 0.0, -0.5), 0)
    yield "B stuck", run(stuck, [1e17, *waves(3, 0)], "B", max_iter=4)
    stuck = with_stuck_variable(bowl(3, 4, 0.1, -1.0), 4)
    for m in (1, 2):
        yield f"C stuck m={m}", run(stuck, [1e17, *waves(3, 4)], "C", m=m, max_iter=6)


RUNS = dict([*smooth_runs(), *search_runs(), *stopping_runs(), *box_runs(), *restart_runs()])

# This names the run that is tried first for each mistake, which keeps the script quick.
FIRST_TRY = {
    "curvature_floor": "B f*1e-34",
    "curvature_cosine": "skew",
    "negative_pair_kept_when_full": "C stuck m=1",
    "skip_empties_memory": "B stuck",
    "rescale_padded": "B f*1e-34",
    "memory_capped": "m=22",
    "ridge_unscaled": "B f*1e+20",
    "ridge_of_float32": "B valley",
    "singular_fit_dropped": "B m>n",
    "single_column_not_fitted": "B m=1",
    "reorder_unscaled": "reorder",
    "reorder_omits_new_column": "reorder",
    "reorder_new_column_wins": "reorder",
    "reorder_fit_in_first_column": "reorder",
    "reorder_only_when_dependent": "reorder",
    "secant_floor": "small secant",
    "secant_targets_oldest": "reorder and secant",
    "secant_plain_projection": "B secant",
    "secant_ignored_in_c": "C secant",
    "first_step_padded": "B f*1e-34",
    "alpha_floor": "B f*1e-34",
    "alpha_capped": "B f*1e-34",
    "no_escape_when_spanning": "B m>n",
    "b_zeroes_alpha": "B wavy",
    "b_reverses_direction": "B wavy",
    "a_follows_misprint": "A bowl",
    "a_flips_obtuse": "A wavy",
    "a_residual_floor": "A f*1e-34",
    "a_waits_for_second_pair": "A bowl",
    "product_ignores_x": "far",
    "product_vanishes_at_origin": "through 0",
    "product_of_short_vector": "B f*1e-34",
    "product_scales_only_long": "B m>n",
    "c_decays_only_when_full": "C bowl",
    "c_skip_decays": "C stuck m=2",
    "c_skip_forgets_second": "C stuck m=2",
    "c_restart_keeps_diagonal": "C holes 1",
    "c_second_factor_with_one_column": "C m=1",
    "c_factors_swapped": "C bowl",
    "c_diagonal_from_raw_pair": "C bowl",
    "c_constant_rounded": "C valley",
    "c_diagonal_clamped": "C f*1e-34",
    "c_first_pair_only_scales": "C bowl",
    "c_one_coefficient": "C bowl",
    "c_symmetry_against_curvature": "C m=1",
    "conjugation_without_margin": "C m>n",
    "l_skips_as_lbfgsb": "L f*1e+20",
    "l_memory_capped_at_n": "L m>n",
    "l_skip_evicts": "box 1",
    "l_skip_updates_diagonal": "box 1",
    "l_restart_keeps_diagonal": "L holes 0",
    "l_evicts_before_conjugating": "L m=1",
    "l_conjugates_to_raw_pair": "L bowl",
    "l_diagonal_floor": "L f*1e+20",
    "kappa_clamped": "L valley",
    "kappa_guard_floor": "L f*1e-34",
    "kappa_guard_signed": "large negative f",
    "kappa_guard_first_value": "f falls to 0",
    "kappa_after_conjugation": "L m>n",
    "kappa_skips_first_pair": "L holes 0",
    "box_start_evaluated_outside": "box 1",
    "box_clips_the_step": "inexact bound",
    "box_naive_projection": "slope beside large x",
    "box_stops_on_free_gradient": "close enough",
    "box_reports_projected": "near a bound",
    "box_start_checks_projected": "infinite at a bound",
    "box_held_strictly": "no slope at a bound",
    "box_held_nearby": "near a bound",
    "box_first_step_full_norm": "box 3",
    "box_outward_kept": "flat box 4",
    "box_held_may_move": "box 1",
    "box_slope_over_all": "flat box 1",
    "box_strong_when_clipped": "clipped and steep",
    "box_decrease_unclipped": "clipped at once",
    "box_no_curvature_when_clipped": "box 1",
    "box_weak_when_unclipped": "steep but lower",
    "box_misses_bad_gradient": "bad at a bound",
    "box_no_rounding_when_clipped": "rise at a bound",
    "box_pair_from_unclipped_step": "box 1",
    "box_masks_only_held": "flat box 0",
    "box_masks_only_after_clipping": "flat box 0",
    "box_no_kappa_when_clipped": "box 1",
    "decrease_too_strict": "slight decrease",
    "weak_when_lengthening": "overshoot",
    "settles_for_decrease": "edge",
    "longest_step_capped": "long step",
    "shortest_step_capped": "short step",
    "first_trial_capped": "long first trial",
    "minus_infinity_accepted": "minus infinity",
    "bad_gradient_ends_search": "bad gradient",
    "rounding_only_upward": "tiny fall",
    "rounding_floor": "rise at small f",
    "rounding_signed": "rise at negative f",
    "rounding_too_wide": "rise of 1000 eps",
    "rounding_too_narrow": "rise of 8 eps",
    "descent_by_angle": "skew",
    "restarts_limited": "speckled",
    "restart_counts_as_iteration": "skew",
    "restart_keeps_newest_pair": "speckled",
    "restart_unscaled": "speckled",
    "restarts_in_a_row_fail": "speckled",
    "no_descent_keeps_memory": "speckled",
    "restart_keeps_ring_head": "speckled",
    "bad_direction_ends_run": "product beyond the edge",
    "converges_at_equality": "exact minimum",
    "box_uses_max_norm": "between norms",
    "max_iter_tested_first": "last iteration",
    "nearly_converged": "edge",
    "start_misses_infinity": "infinite start",
    "products_ignore_max_eval": "limit in the products",
    "max_eval_keeps_spare": "last evaluation",
    "max_eval_as_failure": "limit in a search",
    "max_iter_zero_unlimited": "no iterations",
    "stalls_on_small_decrease": "large f",
    "failed_search_uncounted": "skew",
    "result_has_last_gradient": "limit in a search",
    "float32_product_step": "float32",
    "float32_rounding_limit": "float32 rise",
    "float32_kappa_guard": "float32 offset",
    "float32_gtol_floor": "float32 small",
}


def paths_differ(case: Run, right: list[Vector], wrong: list[Vector]) -> bool:
    """Ask for a sudden parting, since rounding alone can grow into a large one step by step."""
    eps = float(np.finfo(case.dtype).eps)
    least = 1e-4 if case.dtype == "float64" else 3e-2
    last, earlier = case.x0, 0.0
    for a, b in zip(right, wrong, strict=False):
        size = np.linalg.norm(a - last) + 100 * eps * np.linalg.norm(a[np.abs(a) < 1e16]) / least
        gap = 0.0 if np.array_equal(a, b) else float(np.linalg.norm(a - b) / size)
        if gap > max(least, 100 * earlier):
            return True
        last, earlier = a, max(earlier, gap)
    return False


def leaves_box(case: Run, trace: Trace) -> bool:
    # A missing bound becomes NaN, with which every comparison is false.
    lower, upper = (np.array(case.options.get(side), float) for side in ("lower", "upper"))
    return any(np.any((x < lower) | (x > upper)) for x in trace.calls)


def difference(case: Run, right: Trace, wrong: Trace) -> str | None:
    """Name what differs. Where the calls lie is mostly free, so only their legality counts."""
    if leaves_box(case, wrong) and not leaves_box(case, right):
        return "calls"
    if paths_differ(case, right.iterates, wrong.iterates):
        return "iterates"
    # The results can be compared only if rounding has not led the two runs apart.
    if not all(map(np.array_equal, right.iterates, wrong.iterates)):
        return None
    for key in ("status", "nit"):
        if right.result[key] != wrong.result[key]:
            return key
    if wrong.result["nfev"] != len(wrong.calls):
        return "nfev"
    if len(wrong.calls) > (case.options["max_eval"] or np.inf):
        return "calls"
    a, b = decode(right.result["jac"]), decode(wrong.result["jac"])
    return None if np.allclose(a, b, rtol=1e-3, atol=0, equal_nan=True) else "jac"


def witness(right: Port, wrong: Port, name: str) -> str | None:
    for label in sorted(RUNS, key=lambda label: label != FIRST_TRY.get(name)):
        case = RUNS[label]
        if what := difference(case, right.minimize(case), wrong.minimize(case)):
            return f"{label}\t{what}"
    return None
