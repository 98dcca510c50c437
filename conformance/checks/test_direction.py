"""The paper's §5, on α and v; and the claims that we make for version C."""

import numpy as np
import pytest
from numpy.linalg import norm

from fbfgs_conformance.adapter import Options
from fbfgs_conformance.checks.cases import (
    fast_bfgs_versions,
    float64,
    for_many_cases,
    model_and_tolerance,
    papers_versions,
    random_pairs,
    useful,
)
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.dense import DenseModel
from fbfgs_conformance.oracles.functions import Quartic, random_quartic
from fbfgs_conformance.oracles.tolerances import (
    apart,
    at_most,
    close,
    differenced,
    relative_error,
    within_limit,
)


def situation(n=12, m=4, condition=3.0, q=0.1, rng=None):
    """A function, a point, and more pairs than the memory holds, of about the right curvature."""
    rng = rng or np.random.default_rng(0)
    fun, x = random_quartic(n, condition, q, rng), rng.standard_normal(n)
    return fun, x, random_pairs(m + 1, n, condition, rng)


def best_along(fun, start, v):
    """The αv that minimises ‖∇f(start − αv)‖, by the Gauss–Newton method."""
    alpha = 0.0
    for _ in range(50):
        Av = fun.hessian(start - alpha * v) @ v
        alpha += Av @ fun(start - alpha * v)[1] / (Av @ Av)
    return alpha * v


@claim("alpha", "DIR-2")
@float64
@papers_versions
@for_many_cases
def test_exact_on_a_quadratic(subject, version, case):
    fun, x, pairs = situation(case.n, case.m, case.condition, 0.0, case.rng())
    options, g = Options(version, case.m), fun(x)[1]
    Hg, escape = subject.apply(pairs, g, options), subject.escape(fun, x, pairs, options)
    # At the best α, the next gradient is ⊥ to Av. Errors are relative to the terms that make it.
    Av, after = fun.A @ escape, fun(x - Hg - escape)[1]
    cosine = abs(Av @ after) / (norm(Av) * (norm(g) + norm(fun.A @ Hg)))
    at_most("Av · the next gradient", cosine, useful(differenced("float64", case.condition)))


@claim("alpha", "DIR-2")
@float64
def test_control_the_published_sign_is_not_the_best(subject):
    (fun, x, pairs), options = situation(q=0.0), Options(m=4)
    g = fun(x)[1]
    Hg, Ag = subject.apply(pairs, g, options), fun.A @ g
    published = g * (Ag @ (g + fun.A @ Hg)) / (Ag @ Ag)
    apart("αv = the best", published, best_along(fun, x - Hg, g), differenced("float64"))
    ours = subject.escape(fun, x, pairs, options)
    apart("αv = the published one", ours, published, differenced("float64"))


@claim("alpha", "DIR-2")
@float64
@papers_versions
def test_error_is_of_the_order_of_g(subject, version):
    (fun, away, pairs), options = situation(q=3.0), Options(version, m=4)
    best, errors_over_g = fun.minimiser(away), []
    for distance in (1e-2, 1e-3, 1e-4):
        x = best + distance * away
        g, escape = fun(x)[1], subject.escape(fun, x, pairs, options)
        exact = best_along(fun, x - subject.apply(pairs, g, options), escape)
        errors_over_g.append(relative_error(escape, exact) / norm(g))
    # An error of lower order would make this grow tenfold at each distance.
    within_limit("the growth of error/‖g‖", max(errors_over_g) / errors_over_g[0], 2)


@claim("descent", "DIR-4")
@float64
@for_many_cases
def test_version_a_leads_down(subject, case):
    fun, x, pairs = situation(case.n, case.m, case.condition, 0.1, case.rng())
    too_long = [(s, y / 10) for s, y in pairs]
    for memory in (pairs, too_long):
        slope = subject.escape(fun, x, memory, Options("A", case.m)) @ fun(x)[1]
        assert slope > 0, f"α·vᵀg is {slope:.3g}"


@claim("descent", "DIR-3 DIR-4")
def test_control_version_b_can_lead_up(subject):
    fun, x, pairs = situation()
    too_long = [(s, y / 30) for s, y in pairs]
    a, b = (subject.escape(fun, x, too_long, Options(v, m=4)) @ fun(x)[1] for v in "AB")
    assert a > 0 > b, f"α·vᵀg is {a:.3g} in version A and {b:.3g} in version B"


@claim("vanishing", "DIR-2")
@float64
@fast_bfgs_versions
def test_escape_vanishes_with_g(subject, version):
    (fun, away, pairs), options = situation(), Options(version, m=4)
    best, model = fun.minimiser(away), DenseModel.of(12, pairs, options)
    for distance in (1e-1, 1e-3, 1e-5, 1e-7):
        x = best + distance * away
        A = fun.hessian(x)
        # ‖αAv‖ ≤ ‖g − AH̃g‖. Version C's αv is a fixed matrix times g.
        bound = norm(np.linalg.inv(A), 2) * (1 + norm(A @ model.H, 2))
        if version == "C":
            bound = norm([model.escape(A, column) for column in np.eye(12)])
        at_most("‖αv‖/‖g‖", norm(subject.escape(fun, x, pairs, options)) / norm(fun(x)[1]), bound)


@claim("vanishing", "DIR-2")
@float64
@papers_versions
def test_control_not_where_the_hessian_vanishes(subject, version):
    """On Σexp(−xᵢ), Newton's step is 1 in every variable however small g is."""
    x, pairs = 20 + np.linspace(0, 0.1, 12), situation()[2]
    escape = subject.escape(lambda x: (np.sum(np.exp(-x)), -np.exp(-x)), x, pairs, Options(version))
    assert norm(escape) > 1, f"‖αv‖ is {norm(escape):.3g}, and should be near √12"


@claim("version-c", "DIR-6")
class TestVersionC:
    @for_many_cases
    def test_matches_the_oracle_and_descends(self, subject, case):
        fun, x, pairs = situation(case.n, case.m, case.condition, 0.1, case.rng())
        options, g = Options("C", case.m), fun(x)[1]
        model, tolerance = model_and_tolerance(subject, pairs, options)
        minus_p = subject.apply(pairs, g, options) + subject.escape(fun, x, pairs, options)
        close("−p", minus_p, model.H @ g + model.escape(None, g), useful(tolerance))
        assert g @ minus_p > 0, f"gᵀp is {-g @ minus_p:.3g}"

    @pytest.mark.parametrize("count", [3, 7], ids=["growing", "secant_fit"])
    def test_secant_wherever_the_memory_keeps_it(self, subject, count):
        """For the pair as it is stored, which may have been made conjugate."""
        pairs = random_pairs(count, 12, 3.0, np.random.default_rng(0))
        options = Options("C", m=4, secant_fit=count > 4)
        model, tolerance = model_and_tolerance(subject, pairs, options)
        s, y = model.stored[-1]
        escape = subject.escape(Quartic(np.eye(12), -y), 0 * y, pairs, options)  # where g = y
        close("H̃y + αv", subject.apply(pairs, y, options) + escape, s, tolerance)

    def test_takes_no_extra_gradients(self, subject):
        (fun, x, pairs), points = situation(), []
        subject.escape(lambda x: points.append(x) or fun(x), x, pairs, Options("C", m=4))
        # A port may evaluate x itself more than once.
        others = sum(not np.array_equal(point, x.astype(subject.dtype)) for point in points)
        assert not others, f"αv took {others} evaluations away from x, and needs none"
