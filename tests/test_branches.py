"""The default hostile runs reach each branch of the specification, in every version that has it."""

from collections import Counter

import numpy as np
import pytest
from numpy.linalg import norm

from fbfgs_conformance.referee import cases
from fbfgs_conformance.referee.play import PlayedRun
from fbfgs_conformance.right.plain import epsilon
from fbfgs_conformance.right.plain_l import PlainL

from .support import subject_of

EVERY_VERSION = """
    NOT_FINITE-at-once CONVERGED-at-once CONVERGED MAX_ITER-at-once MAX_ITER MAX_EVAL-at-once
    MAX_EVAL SEARCH_FAILED-at-once SEARCH_FAILED STALLED restart-after-a-search full full-at-m=1
    trial-not-finite too-little-decrease too-steep uphill-slope change-is-rounding
"""
PRODUCTS = "product-not-finite Av=0"
CONJUGATION = "conjugated too-asymmetric too-little-curvature"
KAPPA = "kappa-used kappa-too-small kappa-too-large kappa-in-rounding"
BRANCHES = {
    "A": f"{PRODUCTS} restart-for-p-uphill u1=0 opposite-vectors reorder secant_fit",
    "B": f"{PRODUCTS} restart-for-p-not-finite alpha-turned negative-alpha-kept reorder secant_fit",
    "C": f"{CONJUGATION} secant_fit",
    "L": f"{CONJUGATION} {KAPPA}",
    "bounds": f"{CONJUGATION} {KAPPA} skipped held points-out bent-accepted bent-refused y-zeroed",
}


class Census(PlainL):
    """The plain implementation, which counts the branches that it takes."""

    def __init__(self):
        self.reached = Counter()

    def note(self, branches):
        self.reached.update(name for name, is_taken in branches.items() if is_taken)

    def minimize(self, *args):
        result = super().minimize(*args)
        self.note({result["status"] + "-at-once" * (result["nit"] == 0): True})
        return result

    def add(self, memory, s, y, options):
        full, stored = len(memory.S) == options.m, s @ y > 0
        self.note({"skipped": not stored, "full": full and stored})
        if full and stored and len(s) > 1:
            self.note({"full-at-m=1": options.m == 1, "reorder": options.reorder})
            self.note({"secant_fit": options.secant_fit})
        return super().add(memory, s, y, options)

    def conjugated(self, memory, s, y):
        new = super().conjugated(memory, s, y)
        is_curved = s @ y - (s @ memory.Y[0]) * (y @ memory.S[-1]) > 1e-4 * (s @ y)
        refusal = "too-asymmetric" if is_curved else "too-little-curvature"
        self.note({refusal if new[0] is s else "conjugated": True})
        return new

    def kappa(self, old, new, s, y):
        kappa = 6 * (old.f - new.f + s @ new.g) / (s @ y) - 2
        name = "too-small" if kappa <= 0.25 else "too-large" if kappa >= 4 else "used"
        is_trusted = s @ y > 1e4 * epsilon(s) * abs(old.f)
        self.note({f"kappa-{name if is_trusted else 'in-rounding'}": True})
        return super().kappa(old, new, s, y)

    def product(self, fun, at, w):
        Aw = super().product(fun, at, w)
        self.note({"product-not-finite": not np.isfinite(Aw).all()})
        return Aw

    def bisector(self, u1, u2):
        v = super().bisector(u1, u2)
        self.note({"u1=0": not u1.any(), "opposite-vectors": u1.any() and not v.any()})
        return v

    def alpha(self, Av, residual):
        self.note({"Av=0": not Av.any()})
        return super().alpha(Av, residual)

    def flips(self, g, Hg, escape):
        flips = super().flips(g, Hg, escape)
        self.note({"alpha-turned": flips, "negative-alpha-kept": not flips and g @ escape < 0})
        return flips

    def wolfe(self, fun, at, p, f_start):
        found, slope = super().wolfe(fun, at, p, f_start), at.g @ p
        if not found and not np.array_equal(p, self.first_direction(at.g), equal_nan=True):
            # A slope that only rounding has made positive is not judged, so it does not count.
            self.note({"restart-for-p-uphill": slope > 0.1 * norm(at.g) * norm(p)})
            self.note({"restart-for-p-not-finite": np.isnan(slope)})
            self.note({"restart-after-a-search": slope < 0})
        self.note({"held": self.held(at).any(), "bent-accepted": found and self.bent})
        return found

    def too_far(self, change, slope):
        self.change, is_too_far = change, super().too_far(change, slope)
        self.note({"trial-not-finite": is_too_far})
        return is_too_far

    def increased(self, change, tau, slope0):
        increased, is_finite = super().increased(change, tau, slope0), np.isfinite(change)
        self.note({"too-little-decrease": increased and is_finite})
        self.note({"change-is-rounding": is_finite and change != self.change})
        self.note({"bent-refused": increased and is_finite and self.bent})
        return increased

    def flat_enough(self, slope, slope0):
        is_flat = super().flat_enough(slope, slope0)
        self.note({"too-steep" if slope < 0 else "uphill-slope": not is_flat})
        return is_flat

    def points_out(self, x, p):
        points_out = super().points_out(x, p)
        self.note({"points-out": (points_out & ~self.held(self.at)).any()})
        return points_out

    def of_what_moved(self, s, y):
        self.note({"y-zeroed": y[s == 0].any()})
        return super().of_what_moved(s, y)


@pytest.mark.parametrize("kind", BRANCHES)
def test_each_branch_is_reached(kind):
    subject = subject_of(census := Census())
    for index in range(cases.CASES[kind]):
        for scenario in cases.runs(subject, kind, index, [0]):
            PlayedRun(subject, scenario)
    wanted = f"{EVERY_VERSION} {BRANCHES[kind]}".split()
    assert [name for name in wanted if not census.reached[name]] == []
