"""The line search, one trial at a time. It mirrors `method/search.py`.

The later trials are those of the specification's short search, and not Moré and Thuente's, whose
four cases would all have to be computed for every trial.
"""

import math
from typing import NamedTuple

from .._result import Status
from .._runtime.array_types import Array
from .._runtime.arrays import namespace
from ..method.search import ROUNDING, is_coarse
from ..method.stopping import Limits
from ..method.trials import C1, C2

# Whether f resolves a short step, which is found out only if LS-4 has to know.
UNKNOWN, PROBING, COARSE, FINE = 0, 1, 2, 3
PROBE = 128.0  # that step is this many times shorter. A power of 2 gives the same τ back


class Search(NamedTuple):
    """An acceptable τ lies between `lo` and `hi`. Each field is a number."""

    slope0: Array  # φ′(0)
    tau: Array  # of the trial that is awaited
    lo: Array
    change_lo: Array  # φ(lo) − φ(0)
    slope_lo: Array
    hi: Array
    change_hi: Array
    trials: Array
    resolution: Array
    rise: Array  # the last trial's change in f, which a probe is compared with


class TrialAnswer(NamedTuple):
    """What the function gave at x + τp, with what it is compared with."""

    f: Array
    slope: Array  # φ′(τ)
    f_here: Array  # φ(0)
    f_start: Array  # f(x₀)
    eps: Array
    # With bounds: whether the path has bent, and gᵀ(x(τ) − x).
    bend: tuple[Array, Array] | None = None


def begun(slope0: Array) -> Search:
    """The first trial is τ = 1.  LS-2"""
    xp = namespace(slope0)
    zero, infinity = xp.zeros_like(slope0), xp.full_like(slope0, math.inf)
    return Search(
        slope0, zero + 1, zero, zero, slope0, infinity, infinity, zero, zero + UNKNOWN, zero
    )


def judged(search: Search, trial: TrialAnswer) -> tuple[Array, Search]:
    """Whether the trial is accepted, and the search that goes on if it is not.  LS-1"""
    xp, (slope0, tau, *_), slope = namespace(trial.f), search, trial.slope
    change, is_in_doubt, resolution = _change(search, trial)
    has_fallen = change <= C1 * tau * slope0
    is_accepted = has_fallen & (xp.abs(slope) <= -C2 * slope0)
    if trial.bend:  # BOX-4
        is_bent, promised = trial.bend
        enough = C1 * xp.maximum(promised, tau * slope0)
        is_accepted |= is_bent & (change < 0) & (change <= enough) & (slope >= C2 * slope0)

    # A trial in doubt waits for the probe, and is then made again. Neither narrows the bracket.
    was_probe = search.resolution == PROBING
    narrows = ~(is_in_doubt | was_probe)
    is_short = narrows & has_fallen & (slope < 0)
    is_long = narrows & ~is_short
    after = search._replace(
        lo=xp.where(is_short, tau, search.lo),
        change_lo=xp.where(is_short, change, search.change_lo),
        slope_lo=xp.where(is_short, slope, search.slope_lo),
        hi=xp.where(is_long, tau, search.hi),
        change_hi=xp.where(is_long, change, search.change_hi),
        trials=search.trials + 1,
        resolution=resolution,
        rise=change,
    )
    aside = xp.where(was_probe, tau * PROBE, tau / PROBE)
    return is_accepted, after._replace(tau=xp.where(narrows, _next_tau(after), aside))


def has_failed(search: Search, eps: Array) -> Array:
    return (search.trials >= Limits._field_defaults["max_trials"]) | (
        search.lo >= (1 - eps) * search.hi
    )


def failure(search: Search, otherwise: Array) -> Array:
    """The status of a run that ends with this search, in the dtype of `otherwise`.  STOP-4"""
    xp = namespace(otherwise)
    only_fell = (search.lo > 0) & (search.change_hi == math.inf)
    failed = xp.full_like(otherwise, int(Status.SEARCH_FAILED))
    return xp.where(only_fell, int(Status.UNBOUNDED), failed)


def _change(search: Search, trial: TrialAnswer) -> tuple[Array, Array, Array]:
    """φ(τ) − φ(0) as LS-3 and LS-4 have it, whether that is in doubt, and the new `resolution`."""
    xp, (slope0, tau, *_), slope = namespace(trial.f), search, trial.slope
    change, by_slopes = trial.f - trial.f_here, tau * (slope0 + slope) / 2
    size, is_finite = xp.abs(change), xp.isfinite(change) & xp.isfinite(slope)
    is_lost = size <= ROUNDING * trial.eps * xp.abs(trial.f_here)
    # Where large terms cancel, f is small but keeps their rounding, which f(x₀) bounds. That shows
    # as a change which the slopes cannot explain.
    may_be_lost = (size > 2 * tau * xp.maximum(-slope0, xp.abs(slope))) & (
        size <= ROUNDING * trial.eps * xp.abs(trial.f_start)
    )
    # So does a real hill. Before a rise is taken for a fall, a far shorter step tells which it is.
    hides_a_rise = (change > 0) & (slope <= -slope0) & (search.resolution != COARSE)
    is_in_doubt = may_be_lost & hides_a_rise & ~is_lost & (search.resolution == UNKNOWN)
    found = xp.where(is_coarse(change, by_slopes, search.rise), COARSE, xp.full_like(tau, FINE))
    resolution = xp.where(search.resolution == PROBING, found, search.resolution)

    change = xp.where(is_lost | (may_be_lost & ~hides_a_rise), by_slopes, change)
    change = xp.where(is_finite, change, math.inf)
    return change, is_in_doubt, xp.where(is_in_doubt, PROBING, resolution)


def _next_tau(search: Search) -> Array:
    """Four times as far until a trial is too long, and then near the minimum of a parabola."""
    xp, width = namespace(search.tau), search.hi - search.lo
    mean_slope = (search.change_hi - search.change_lo) / width
    share = search.slope_lo / (2 * (search.slope_lo - mean_slope))
    share = xp.where(share < 0.1, 0.1, xp.where(share > 0.9, 0.9, share))
    share = xp.where(xp.isnan(share), 0.5, share)
    return xp.where(search.hi == math.inf, 4 * search.tau, search.lo + width * share)
