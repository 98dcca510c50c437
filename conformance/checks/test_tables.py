"""The 28 problems: the cells of the paper's Tables 2 and 3, and the solver's true evaluations."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.linalg import norm

from fbfgs_conformance.checks.cases import float64
from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles.tolerances import at_most, eps, within_limit
from fbfgs_conformance.outcomes import Unjudgeable, Unjudged
from fbfgs_conformance.recorded import budgets, rules
from fbfgs_conformance.recorded.noise import noisy
from fbfgs_ref.problems import PROBLEMS
from fbfgs_ref.problems._tables import CELLS

pytestmark = float64
FRESH_SEEDS = (1000, 1001, 1002, 1003)  # one for each kind of noise, and none from the study


def cells(stable):
    chosen = [cell for cell in CELLS if cell.stable == stable]
    return pytest.mark.parametrize("cell", chosen, ids=lambda cell: cell.id)


def mark_of(subject, cell, on_numpy=None):
    """The backend computes the problem itself, unless a NumPy function stands in for it."""
    problem = PROBLEMS[cell.problem]
    fun = subject.function(on_numpy) if on_numpy else problem.fun
    with np.errstate(all="ignore"):
        mark = subject.call(
            "published", fun, subject.array(problem.start()), cell.method, cell.m or 8
        )
    assert rules.is_possible(mark, cell.method), f"the mark is {mark!r}, which no run can give"
    return mark


def assert_it_repeats(subject, cell, mark, detail):
    """Rounding can be blamed only for a mark that the very same run gives again."""
    again = mark_of(subject, cell)
    assert again == mark, f"{detail}. A repeat of the same run gives {again}"


@claim("tables-stable", "PUB-1")
@cells(stable=True)
def test_as_printed(subject, cell):
    mark, problem = mark_of(subject, cell), PROBLEMS[cell.problem]
    if mark == cell.printed:
        return
    detail, differences = f"the mark is {mark}, and {cell.printed} is printed", []
    assert_it_repeats(subject, cell, mark, detail)

    # The objective is the suite's, and a backend sums it in an order of its own. That is to blame
    # only if its f does differ from NumPy's, and NumPy's gives the printed mark.
    def with_numpys_f(x):
        f, g = problem.fun(subject.array(x))
        numpys_f = problem.fun(x)[0]
        differences.append(abs(float(f) - numpys_f))
        # n terms, each of the size of 1 or of f/n, in any order.
        rounding = problem.n * eps("float64") * max(1, abs(numpys_f))
        at_most("the backend's f against NumPy's", differences[-1], rounding)
        return numpys_f, subject.read("g", g)

    assert mark_of(subject, cell, with_numpys_f) == cell.printed, detail
    assert any(differences), f"{detail}. The backend's f is NumPy's, so it is not to blame"
    raise Unjudged(f"{detail}. It is as printed with NumPy's f, which differs by rounding alone")


@claim("tables-other", "PUB-1")
@pytest.mark.slow
@cells(stable=False)
def test_as_in_reruns(subject, cell, record_property):
    mark, rule = mark_of(subject, cell), rules.rule_for(cell)
    seen = sorted(rules.marks_seen(cell), key=lambda one: (len(one), one))
    detail = f"the mark is {mark}; printed {cell.printed}; seen {' '.join(seen)}"
    if rule is None:
        raise Unjudgeable(detail)
    detail += f"; allowed {rule}"
    if not rule.allows(mark):
        assert_it_repeats(subject, cell, mark, detail)
        # A rare run falls outside by chance. A wrong implementation does so again.
        fun = PROBLEMS[cell.problem].fun
        again = [mark_of(subject, cell, noisy(fun, seed)) for seed in FRESH_SEEDS]
        detail += f"; under fresh noise {' '.join(again)}"
        assert sum(map(rule.allows, again)) >= 3, detail
        raise Unjudged(detail)
    record_property("detail", detail)


@claim("budgets", "RUN-1 STOP-1 STOP-5")
@pytest.mark.parametrize(
    "version", [pytest.param("A", marks=pytest.mark.slow), "B", "C", "L", "auto"]
)
@pytest.mark.parametrize("name", PROBLEMS)
def test_solved_within_the_budget(subject, name, version, record_property):
    problem, widest, said = PROBLEMS[name], budgets.budget(name, version), []

    @np.errstate(all="ignore")
    def solves_in(unit):
        fun, x0, gtol = budgets.in_units(problem, unit)
        run = subject.minimize(fun, x0, replace(widest, gtol=gtol), native=True)
        budget = budgets.budget_of_run(problem, version, run.iterates)
        steps, where = len(run.iterates) - 1, "" if unit == 1 else f"in units of {unit:.2f}, "
        said.append(
            f"{where}{run.status} after {steps} of {budget.max_iter} steps "
            f"and {run.calls} of {budget.max_eval} evaluations"
        )
        if run.status != "CONVERGED":
            return False
        with subject.backend.active():
            g = fun(subject.array(run.x))[1]
        within_limit("‖∇f‖ at the result", norm(subject.read("g", g)), gtol)
        return budgets.is_within(budget, steps, run.calls)

    assert budgets.is_met(solves_in), "; ".join(said)
    record_property("detail", "; ".join(said))
