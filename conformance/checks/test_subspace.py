"""The paper's §4: after m free steps, Fast-BFGS with v = 0 is BFGS in their span.

The theorems assume reordering and exact line searches, which the suite supplies.
"""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.linalg import norm

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.checks.cases import float64
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.dense import DenseModel, basis, bfgs, exact_step
from fbfgs_conformance.oracles.functions import random_quartic
from fbfgs_conformance.oracles.tolerances import apart, at_most, close, fitted, rounding

# The runs are followed over five orders of magnitude, which float32 does not have to spare.
pytestmark = float64
REDUCTION = 1e-5
each_case = pytest.mark.parametrize(
    ("n", "m", "condition"), [(12, 4, 30), (6, 2, 10), (40, 3, 100), (12, 5, 100)]
)


@dataclass
class Walk:
    subject: object
    fun: object
    x: np.ndarray
    options: Options
    pairs: list
    Q: np.ndarray = None

    @classmethod
    def begin(cls, subject, n, m, condition, q=1.0):
        """Take m steps with v ≠ 0."""
        rng = np.random.default_rng(n + m)
        fun, x0 = random_quartic(n, condition, q, rng), 3 * rng.standard_normal(n)
        walk = cls(subject, fun, x0, Options(m=m, reorder=True), [])
        walk.go(-fun(x0)[1])
        for _ in range(m - 1):
            walk.go(-walk.Hg() - walk.escape())
        walk.Q = basis([s for s, _ in walk.pairs])
        assert walk.Q.shape[1] == m, f"{m} steps with v ≠ 0 span {walk.Q.shape[1]} dimensions"
        return walk

    @property
    def g(self):
        return self.fun(self.x)[1]

    def Hg(self):
        return self.subject.apply(self.pairs, self.g, self.options)

    def escape(self):
        return self.subject.escape(self.fun, self.x, self.pairs, self.options)

    def go(self, p):
        tau, g = exact_step(self.fun, self.x, p), self.g
        self.x = self.x + tau * p
        self.pairs.append((tau * p, self.g - g))
        return tau

    def inside(self):
        """Step with v = 0 until Qᵀg is small. Yields each τ, and the tolerance for that step."""
        start = norm(self.Q.T @ self.g)
        for _ in range(40):
            # Qᵀg is what is left of g after cancellation, and the step is made from it.
            cancelled = norm(self.g) / norm(self.Q.T @ self.g)
            tau = self.go(-self.Hg())
            condition = DenseModel.of(len(self.x), self.pairs, self.options).condition
            yield tau, fitted("float64", condition) + rounding("float64", condition * cancelled)
            if norm(self.Q.T @ self.g) < REDUCTION * start:
                return
        raise AssertionError("40 steps did not reach the minimum of the subspace")


def rank(H, tolerance):
    return np.linalg.matrix_rank(H, rtol=tolerance)


@claim("theorem-2", "MEM-7 MEM-9")
@each_case
def test_steps_stay_in_the_span(subject, n, m, condition):
    walk = Walk.begin(subject, n, m, condition)
    for _, tolerance in walk.inside():
        s = walk.pairs[-1][0]
        close("a step, against its part in the span", walk.Q @ (walk.Q.T @ s), s, tolerance)
        found = rank(subject.H(walk.pairs, walk.options), tolerance)
        assert found == m, f"rank H̃ is {found}, not {m}"


@claim("theorem-2", "DIR-2")
def test_control_v_leaves_the_span(subject):
    walk = Walk.begin(subject, 12, 4, 30)
    p = -walk.Hg() - walk.escape()
    apart("p in the span", walk.Q @ (walk.Q.T @ p), p, 1e-3)


@claim("lemma-1", "MEM-4 MEM-7 MEM-9")
@each_case
def test_is_bfgs_on_the_reduced_function(subject, n, m, condition):
    """BFGS runs on ξ ↦ f(x + Qξ) on its own. Theorem 4 begins with their iterates being equal."""
    walk = Walk.begin(subject, n, m, condition)
    Q, fun, x = walk.Q, walk.fun, walk.x
    H, start = Q.T @ subject.H(walk.pairs, walk.options) @ Q, norm(Q.T @ walk.g)
    for tau, tolerance in walk.inside():
        g = Q.T @ fun(x)[1]
        # The two runs are a rounding error apart, which grows relative to what is left of g.
        tolerance *= start / norm(g)
        reduced_tau = exact_step(fun, x, -Q @ H @ g)
        s = -reduced_tau * H @ g
        x = x + Q @ s
        H = bfgs(H, s, Q.T @ fun(x)[1] - g)
        ours = Q.T @ subject.H(walk.pairs, walk.options) @ Q
        close("the step length", tau, reduced_tau, tolerance)
        close("the step", walk.pairs[-1][0], Q @ s, tolerance)
        close("QᵀH̃Q", ours, H, tolerance)
        assert np.linalg.eigvalsh(ours)[0] > 0, "QᵀH̃Q has lost rank"


def last_ratio(errors):
    """The mean ratio of successive errors, over the last two steps."""
    return (errors[-1] / errors[-3]) ** 0.5


@claim("theorem-4", "MEM-4 MEM-7 MEM-9")
@pytest.mark.parametrize(("n", "m", "condition"), [(12, 4, 30), (40, 3, 100), (12, 5, 100)])
def test_errors_fall_superlinearly(subject, n, m, condition):
    """No finite run shows a limit. This must end five times below the control's steady ratio."""
    walk = Walk.begin(subject, n, m, condition)
    Q, fun, x = walk.Q, walk.fun, walk.x
    best = fun.minimiser(x, Q)
    ours = [norm(x - best)] + [norm(walk.x - best) for _ in walk.inside()]
    descent = [norm(x - best)]
    while descent[-1] > REDUCTION * descent[0]:
        p = -Q @ (Q.T @ fun(x)[1])
        x = x + exact_step(fun, x, p) * p
        descent.append(norm(x - best))
    midway = last_ratio(descent[: len(descent) // 2 + 1])
    assert last_ratio(descent) > 0.9 * midway, "the control, gradient descent, has sped up"
    at_most("the last ratio of errors", last_ratio(ours), last_ratio(descent) / 5)


@claim("theorem-4", "MEM-4 MEM-7 MEM-9")
@each_case
def test_a_quadratic_ends_within_m_steps(subject, n, m, condition):
    walk = Walk.begin(subject, n, m, condition, q=0.0)
    start, best = walk.x, walk.fun.minimiser(walk.x, walk.Q)
    for _ in range(m):
        walk.go(-walk.Hg())
        tolerance = fitted(
            "float64", condition * DenseModel.of(n, walk.pairs, walk.options).condition
        )
        if norm(walk.x - best) <= tolerance * norm(start - best):
            return
    close("the way gone", walk.x - start, best - start, tolerance)
