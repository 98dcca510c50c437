"""The paper's §2 and §3: what H̃ = S L Sᵀ is."""

import numpy as np
import pytest

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.checks.cases import (
    for_many_cases,
    model_and_tolerance,
    random_pairs,
    useful,
)
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.dense import basis, dense_bfgs, rescaled
from fbfgs_conformance.oracles.tolerances import apart, at_most, close, rounding

RULES = {"oldest": {}, "reorder": {"reorder": True}, "secant_fit": {"secant_fit": True}}
each_rule = pytest.mark.parametrize("rule", RULES.values(), ids=RULES)


def fixed_pairs(count):
    return random_pairs(count, 12, 4.0, np.random.default_rng(0))


def condition_of_L(model):
    left_inverse = np.linalg.pinv(np.column_stack(model.S))
    return np.linalg.cond(left_inverse @ model.H @ left_inverse.T)


class TestGrowingForm:
    @claim("growing-form", "MEM-1 MEM-2 MEM-3 MEM-7")
    @for_many_cases
    def test_equals_dense_bfgs(self, subject, case):
        rng, options = case.rng(), Options(m=case.m)
        pairs, g = random_pairs(case.m, case.n, case.condition, rng), rng.standard_normal(case.n)
        tolerance = useful(model_and_tolerance(subject, pairs, options)[1])
        H, (S, L) = dense_bfgs(pairs), subject.memory(pairs, options)
        close("S", S, np.column_stack([rescaled(s, y)[0] for s, y in pairs]), tolerance)
        close("H̃", S @ L @ S.T, H, tolerance)
        error = np.linalg.norm(subject.apply(pairs, g, options) - H @ g)
        at_most("H̃g", error / (np.linalg.norm(H) * np.linalg.norm(g)), tolerance)

    @claim("growing-form", "MEM-6")
    @pytest.mark.parametrize("version", ["B", "C"])
    def test_a_pair_that_is_not_finite_is_skipped(self, subject, version):
        (first, (s, y), last), options = fixed_pairs(3), Options(version)
        model, tolerance = model_and_tolerance(subject, [first, last], options)
        with np.errstate(invalid="ignore"):
            H = subject.H([first, (s, np.append(y[1:], np.nan)), last], options)
        close("H̃", H, model.H, tolerance)


@claim("theorem-1", "MEM-3 MEM-4")
class TestTheorem1:
    @each_rule
    @for_many_cases
    def test_symmetric_positive_definite(self, subject, rule, case):
        options = Options(m=case.m, **rule)
        pairs = random_pairs(case.m + 2, case.n, case.condition, case.rng())
        for count in (case.m, case.m + 2):
            model, tolerance = model_and_tolerance(subject, pairs[:count], options)
            # Rounding can flip an eigenvalue that is below the error in L.
            useful(tolerance * condition_of_L(model))
            L = subject.memory(pairs[:count], options)[1]
            close("Lᵀ against L", L.T, L, tolerance)
            least = np.linalg.eigvalsh(L)[0]
            assert least > 0, f"after {count} pairs, L has the eigenvalue {least:.3g}"

    @for_many_cases
    def test_determinant_is_one_while_growing(self, subject, case):
        pairs, options = random_pairs(case.m, case.n, case.condition, case.rng()), Options(m=case.m)
        condition = condition_of_L(model_and_tolerance(subject, pairs, options)[0])
        determinant = np.linalg.det(subject.memory(pairs, options)[1])
        at_most("det L − 1", abs(determinant - 1), useful(rounding(subject.dtype, condition)))


@claim("theorem-3", "MEM-4")
class TestTheorem3:
    @for_many_cases
    def test_equals_dense_bfgs(self, subject, case):
        """Every window of m steps spans the same m dimensions."""
        rng, options = case.rng(), Options(m=case.m)
        Q = basis(rng.standard_normal((case.m, case.n)))
        pairs = random_pairs(case.m + 3, case.n, case.condition, rng, within=Q)
        tolerance = useful(model_and_tolerance(subject, pairs, options)[1])
        close("H̃", subject.H(pairs, options), dense_bfgs(pairs), tolerance)

    @staticmethod
    def losing_rank():
        """The fourth step lies in the span of the second and the third."""
        pairs = [rescaled(s, y) for s, y in fixed_pairs(3)]
        return [*pairs, tuple(2 * second + third for second, third in zip(*pairs[1:], strict=True))]

    def test_control_a_window_that_loses_rank(self, subject):
        pairs, options = self.losing_rank(), Options(m=3)
        tolerance = model_and_tolerance(subject, pairs, options)[1]
        apart("H̃ = dense BFGS", subject.H(pairs, options), dense_bfgs(pairs), tolerance)

    @claim("theorem-3", "MEM-9")
    def test_reordering_mends_a_window_that_loses_rank(self, subject):
        pairs, options = self.losing_rank(), Options(m=3, reorder=True)
        tolerance = model_and_tolerance(subject, pairs, options)[1]
        close("H̃", subject.H(pairs, options), dense_bfgs(pairs), tolerance)


class TestProjection:
    @claim("projection", "MEM-2 MEM-4 MEM-9 MEM-10")
    @each_rule
    @for_many_cases
    def test_update_is_projected_bfgs(self, subject, rule, case):
        """With the secant fit, the projection is an oblique one."""
        options = Options(m=case.m, **rule)
        pairs = random_pairs(2 * case.m + 1, case.n, case.condition, case.rng())
        model, tolerance = model_and_tolerance(subject, pairs, options)
        S, L = subject.memory(pairs, options)
        close("S", S, np.column_stack(model.S), useful(tolerance))
        close("H̃", S @ L @ S.T, model.H, tolerance)

    @claim("projection", "MEM-10")
    def test_control_the_secant_fit_is_not_orthogonal(self, subject):
        pairs = fixed_pairs(6)
        orthogonal, tolerance = model_and_tolerance(subject, pairs, Options(m=3))
        H = subject.H(pairs, Options(m=3, secant_fit=True))
        apart("H̃ = P·BFGS·P", H, orthogonal.H, tolerance)


def secant_error(subject, pairs, options):
    """‖H̃y − s‖ over ‖H̃‖‖y‖, the size of the terms that cancel in it; and its tolerance."""
    (s, y), (model, tolerance) = pairs[-1], model_and_tolerance(subject, pairs, options)
    error = np.linalg.norm(subject.apply(pairs, y, options) - s)
    return error / (np.linalg.norm(model.H, 2) * np.linalg.norm(y)), tolerance


class TestTheorem5:
    @staticmethod
    def holds(subject, pairs, options):
        error, tolerance = secant_error(subject, pairs, options)
        at_most("H̃y − s", error, useful(tolerance))

    @claim("theorem-5", "MEM-3 MEM-7")
    @for_many_cases
    def test_secant_while_growing(self, subject, case):
        pairs = random_pairs(case.m, case.n, case.condition, case.rng())
        self.holds(subject, pairs, Options(m=case.m))

    @claim("theorem-5", "MEM-4 MEM-7")
    @for_many_cases
    def test_secant_in_the_subspace(self, subject, case):
        rng = case.rng()
        Q = basis(rng.standard_normal((case.m, case.n)))
        pairs = random_pairs(case.m + 2, case.n, case.condition, rng, within=Q)
        self.holds(subject, pairs, Options(m=case.m))

    @claim("theorem-5", "MEM-10")
    @for_many_cases
    def test_secant_with_the_secant_fit(self, subject, case):
        pairs = random_pairs(case.m + 2, case.n, case.condition, case.rng())
        self.holds(subject, pairs, Options(m=case.m, secant_fit=True))

    @claim("theorem-5", "MEM-4")
    def test_control_otherwise_it_is_off_by_the_fits_residual(self, subject):
        """With B = BFGS(H̃), By = s. So H̃y − s = −PB(I − P)y, and (I − P)y lies along d − St."""
        pairs, options = [rescaled(s, y) for s, y in fixed_pairs(4)], Options(m=3)
        (d, _), (s, y), Q = pairs[0], pairs[-1], basis([s for s, _ in pairs[1:]])
        residual = d - Q @ (Q.T @ d)
        miss = -Q @ Q.T @ dense_bfgs(pairs) @ residual * (y @ residual) / (residual @ residual)
        Hy, tolerance = subject.apply(pairs, y, options), secant_error(subject, pairs, options)[1]
        apart("H̃y = s", Hy, s, tolerance)
        close("H̃y, against s and the miss", Hy, s + miss, tolerance)
