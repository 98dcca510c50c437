"""What the checks share: which subjects they take, and seeded cases."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, assume, example, given, note, settings
from hypothesis import strategies as st

from fbfgs_conformance.oracles import tolerances
from fbfgs_conformance.oracles.dense import DenseModel
from fbfgs_conformance.oracles.functions import positive_definite
from fbfgs_conformance.subjects.subject import NotOffered
from fbfgs_ref import _backends as backends

float64 = pytest.mark.when(test=lambda subject: subject.dtype == "float64")
float32 = pytest.mark.when(test=lambda subject: subject.dtype == "float32")
each_version = pytest.mark.parametrize("version", ["A", "B", "C", "L", "auto"])
fast_bfgs_versions = pytest.mark.parametrize("version", ["A", "B", "C"])
papers_versions = pytest.mark.parametrize("version", ["A", "B"])


@dataclass(frozen=True)
class Case:
    n: int
    m: int
    condition: float
    seed: int

    def rng(self):
        note(f"with {self}")
        return np.random.default_rng(self.seed)


@st.composite
def _cases(draw):
    m = draw(st.sampled_from([1, 2, 3, 5, 8]))
    n = draw(st.sampled_from([n for n in (6, 12, 40) if n > m + 2]))
    return Case(n, m, draw(st.sampled_from([1.5, 10.0, 1e2, 1e4])), draw(st.integers(0, 2**16)))


def for_many_cases(check):
    """Run a check on two fixed cases, and on seeded ones over n, m and conditioning."""
    check = example(case=Case(12, 4, 10.0, 1))(example(case=Case(6, 1, 2.0, 2))(check))
    return settings(
        max_examples=12,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.explicit, Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )(given(case=_cases())(check))


def random_pairs(count, n, condition, rng, within=None):
    """Steps whose lengths differ by orders, each with a Hessian of its own."""
    steps = rng.standard_normal((count, n)) * 10 ** rng.uniform(-2, 2, (count, 1))
    steps = steps if within is None else steps @ within @ within.T
    return [(s, positive_definite(n, condition, rng) @ s) for s in steps]


def on_numpy(subject):
    """The same implementation on NumPy in float64."""
    if "numpy" not in getattr(subject.adapter, "backends", ["numpy"]):
        raise NotOffered("no NumPy backend to compare with", optional=True)
    return replace(subject, backend=backends.load("numpy"), dtype="float64")


def useful(tolerance):
    """Draw another case if this one is too ill-conditioned for its dtype."""
    assume(tolerance <= tolerances.USELESS / 10)
    return tolerance


def model_and_tolerance(subject, pairs, options):
    model = DenseModel.of(len(pairs[0][0]), pairs, options)
    return model, tolerances.fitted(subject.dtype, model.condition)
