"""The line search, one trial at a time. It mirrors `method/search.py`.

After the first trial it follows the specification's short search. Moré and Thuente's search has
four cases, and without branches all four would have to be computed for every trial.

φ(τ) is f at the step length τ. Every array here has the shape (...).
"""

import math
from typing import NamedTuple

from ..._extensions.rules import will_do_after_a_bend
from ..._libraries import Array, Mask, namespace
from ...method import rules

# The values of `resolution`, which says whether rounding swamps the change in f over a short step
# (COARSE) or not (FINE). A probe finds that out, but only if LS-4 needs to know.
UNKNOWN, PROBING, COARSE, FINE = 0, 1, 2, 3
# A probe is this many times shorter than its trial. With a power of 2, τ is restored exactly.
PROBE = 128.0


class BatchSearch(NamedTuple):
    """A search in progress. An acceptable τ lies in the bracket between `lo` and `hi`."""

    slope0: Array  # φ′(0)
    tau: Array  # the step length of the trial that the run is waiting for
    lo: Array
    change_lo: Array  # φ(lo) − φ(0)
    slope_lo: Array
    hi: Array
    change_hi: Array
    slope_hi: Array  # ∞ if it is not known
    turned_at: Array  # the least τ that was too long, and at which the slope had turned
    trials: Array  # how many have been made
    resolution: Array
    rise: Array  # the last trial's change in f, which a probe is compared with
    met_a_wall: Array  # 1 once a trial on a bound has not been finite, and else 0


class TrialAnswer(NamedTuple):
    """What the function gave at x + τp, and the values that the search compares it with."""

    f: Array
    slope: Array  # φ′(τ)
    f_here: Array  # φ(0)
    f_start: Array  # f(x₀)
    eps: Array
    # With bounds, this holds whether the path has bent, and the predicted change gᵀ(x(τ) − x).
    bend: tuple[Mask, Array] | None = None


class Verdict(NamedTuple):
    """What a trial shows. `change` is φ(τ) − φ(0) under LS-3 and LS-4."""

    is_accepted: Mask
    change: Array
    is_in_doubt: Mask  # whether a probe must tell a rise from rounding
    is_coarse: Mask  # what the trial shows, if it is such a probe


def begin(slope0: Array) -> BatchSearch:
    """A new search, whose first trial is τ = 1.  LS-2"""
    xp = namespace(slope0)
    zero, unknown = xp.zeros_like(slope0), xp.full_like(slope0, math.inf)
    low_end, high_end = (zero, zero, slope0), (unknown, unknown, unknown)
    return BatchSearch(slope0, zero + 1, *low_end, *high_end, unknown, zero, zero, zero, zero)


def judge(search: BatchSearch, trial: TrialAnswer) -> Verdict:
    """LS-1, or with bounds BOX-4, on the change that LS-3 and LS-4 give."""
    xp, (slope0, tau, *_), slope = namespace(trial.f), search, trial.slope
    change, by_slopes = trial.f - trial.f_here, rules.change_by_slopes(tau, slope, slope0)
    is_finite = (abs(change) < math.inf) & (abs(slope) < math.inf)
    is_lost = rules.is_lost(change, trial.f_here, trial.eps)
    may_be_lost = rules.may_be_lost(tau, change, slope, slope0, trial.f_start, trial.eps)
    hides_a_rise = rules.may_be_a_hill(change, slope, slope0) & (search.resolution != COARSE)
    is_in_doubt = may_be_lost & hides_a_rise & ~is_lost & (search.resolution == UNKNOWN)
    is_coarse = rules.is_coarse(change, by_slopes, search.rise)

    change = xp.where(is_lost | (may_be_lost & ~hides_a_rise), by_slopes, change)
    change = xp.where(is_finite, change, math.inf)
    is_accepted = rules.strong_wolfe(tau, change, slope, slope0)
    if trial.bend:
        is_bent, promised = trial.bend
        is_accepted |= is_bent & will_do_after_a_bend(tau, change, slope, slope0, promised)
    return Verdict(is_accepted, change, is_in_doubt, is_coarse)


def narrowed(
    search: BatchSearch, trial: TrialAnswer, verdict: Verdict, is_refused: Mask
) -> tuple[BatchSearch, Mask]:
    """The search after the trials that are refused, and which of those were made in vain.

    A trial is in vain if its slope is much like that of the end that it replaces. That is the mark
    of a kink, or of the steps that rounding makes: on a smooth φ, the slope falls towards 0.
    """
    xp, (slope0, tau, *_), change, slope = namespace(trial.f), search, verdict.change, trial.slope
    # A trial that is in doubt is followed by a probe, and is then made again. Neither the doubtful
    # trial nor the probe narrows the bracket.
    was_probe = search.resolution == PROBING
    narrows = is_refused & ~(verdict.is_in_doubt | was_probe)
    found = xp.where(verdict.is_coarse, COARSE, xp.full_like(tau, FINE))
    resolution = xp.where(was_probe, found, search.resolution)
    resolution = xp.where(verdict.is_in_doubt, PROBING, resolution)
    is_short = narrows & rules.has_fallen(tau, change, slope0) & (slope < 0)
    is_long = narrows & ~is_short
    has_slope = is_long & (change < math.inf)
    is_like_its_end = xp.abs(xp.where(is_short, search.slope_lo, search.slope_hi) / slope - 1) < 0.5
    # A bend makes a kink in φ even where f is smooth, so the slope beyond one shows nothing.
    unless_bent = xp.where(trial.bend[0], math.inf, slope) if trial.bend else slope
    after = search._replace(
        lo=xp.where(is_short, tau, search.lo),
        change_lo=xp.where(is_short, change, search.change_lo),
        slope_lo=xp.where(is_short, slope, search.slope_lo),
        hi=xp.where(is_long, tau, search.hi),
        change_hi=xp.where(is_long, change, search.change_hi),
        slope_hi=xp.where(has_slope, unless_bent, search.slope_hi),
        turned_at=xp.where(has_slope & rules.has_turned(slope, slope0), tau, search.turned_at),
        trials=xp.where(is_refused, search.trials + 1, search.trials),
        resolution=xp.where(is_refused, resolution, search.resolution),
        rise=xp.where(is_refused, change, search.rise),
    )
    aside = xp.where(is_refused, xp.where(was_probe, tau * PROBE, tau / PROBE), tau)
    in_vain = narrows & is_like_its_end & (search.slope_hi < math.inf)
    return after._replace(tau=xp.where(narrows, _next_tau(after), aside)), in_vain


def has_failed(search: BatchSearch, eps: Array) -> Mask:
    """Whether the trials have run out, or the bracket has shrunk to the size of rounding."""
    return (search.trials >= rules.MAX_TRIALS) | (search.lo >= (1 - eps) * search.hi)


def failure(search: BatchSearch, x_norm: Array, f: Array, eps: Array) -> Array:
    """The status of a run that ends with this search, whose p has the length 1.  STOP-4"""
    xp, only_fell = namespace(f), (search.change_hi == math.inf) & (search.met_a_wall == 0)
    size = xp.maximum(x_norm, xp.abs(f / search.slope0))
    status: Array = rules.failure(search.turned_at, only_fell, search.lo, search.hi, size, eps)
    return status


def _next_tau(search: BatchSearch) -> Array:
    """The next step length.

    τ grows fourfold until a trial is too long. After that it is the minimum of a parabola through
    the ends of the bracket, kept away from those ends.
    """
    xp, width = namespace(search.tau), search.hi - search.lo
    mean_slope = (search.change_hi - search.change_lo) / width
    share = search.slope_lo / (2 * (search.slope_lo - mean_slope))
    share = xp.where(share < 0.1, 0.1, xp.where(share > 0.9, 0.9, share))
    share = xp.where(xp.isnan(share), 0.5, share)
    return xp.where(search.hi == math.inf, 4 * search.tau, search.lo + width * share)
