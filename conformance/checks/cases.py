"""What the checks share: which subjects they take, and seeded cases."""

from functools import wraps
from inspect import signature
from typing import NamedTuple

import numpy as np
import pytest

from fbfgs_conformance.claims import claim
from fbfgs_conformance.oracles import tolerances
from fbfgs_conformance.oracles.dense import DenseModel
from fbfgs_conformance.oracles.functions import positive_definite
from fbfgs_conformance.outcomes import Unjudgeable

float64 = pytest.mark.when(test=lambda subject: subject.dtype == "float64")
float32 = pytest.mark.when(test=lambda subject: subject.dtype == "float32")
finest = pytest.mark.when(test=lambda subject: subject.is_finest)
each_version = pytest.mark.parametrize("version", ["A", "B", "C", "L", "auto"])
fast_bfgs_versions = pytest.mark.parametrize("version", ["A", "B", "C"])
papers_versions = pytest.mark.parametrize("version", ["A", "B"])


def each_case(counts, row, requirements):
    """Give a check of the referee's each kind and index. The coarser dtype has the first half."""

    def case(kind, index):
        suits = pytest.mark.when(test=lambda s: s.is_finest or index < counts[kind] / 2)
        cites = claim(row, requirements + " AUTO-1" * ("auto" in kind))
        return pytest.param(kind, index, marks=[suits, cites], id=f"{kind}-{index}")

    cases = [case(kind, index) for kind in counts for index in range(counts[kind])]
    return pytest.mark.parametrize(("kind", "index"), cases)


class Draw(NamedTuple):
    n: int
    m: int
    condition: float
    seed: int

    def rng(self):
        return np.random.default_rng(self.seed)


class IllConditioned(Unjudgeable):
    """Rounding in this dtype would hide a wrong formula on this case."""


def _cases(name):
    yield from (Draw(12, 4, 10.0, 1), Draw(6, 1, 2.0, 2))
    rng = np.random.default_rng(list(name.encode()))
    for _ in range(200):
        m = int(rng.choice([1, 2, 3, 5, 8]))
        n = int(rng.choice([n for n in (6, 12, 40) if n > m + 2]))
        yield Draw(n, m, float(rng.choice([1.5, 10, 1e2, 1e4])), int(rng.integers(2**16)))


def for_many_cases(check):
    """Run a check on 14 cases of many sizes and conditions, which its name seeds."""

    @wraps(check)
    def on_each_case(*args, **keywords):
        checked = 0
        for case in _cases(check.__name__):
            try:
                check(*args, case=case, **keywords)
            except IllConditioned:
                continue
            except Exception as error:
                error.add_note(f"with {case}")
                raise
            if (checked := checked + 1) == 14:
                return
        raise IllConditioned(f"only {checked} of the cases are conditioned well enough")

    # pytest must not take `case`, which is the last parameter, for a fixture.
    *others, _ = signature(check).parameters.values()
    on_each_case.__signature__ = signature(check).replace(parameters=others)
    return on_each_case


def random_pairs(count, n, condition, rng, within=None):
    """Steps whose lengths differ by orders, each with a Hessian of its own."""
    steps = rng.standard_normal((count, n)) * 10 ** rng.uniform(-2, 2, (count, 1))
    steps = steps if within is None else steps @ within @ within.T
    return [(s, positive_definite(n, condition, rng) @ s) for s in steps]


def useful(tolerance):
    """The tolerance. If it is too wide to show anything, `for_many_cases` draws another case."""
    if tolerance > tolerances.USELESS / 10:
        raise IllConditioned
    return tolerance


def model_and_tolerance(subject, pairs, options):
    model = DenseModel.of(len(pairs[0][0]), pairs, options)
    return model, tolerances.fitted(subject.dtype, model.condition)
