"""No vector, and no check of the direction, depends on a choice that the specification leaves."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.linalg import norm

from fbfgs_conformance import vectors
from fbfgs_conformance.outcomes import Outcome
from fbfgs_conformance.right.other_searches import OtherSearch
from fbfgs_conformance.right.plain import OutOfEvaluations, epsilon
from fbfgs_conformance.right.plain_l import PlainL
from fbfgs_conformance.runner.command import check
from fbfgs_conformance.subjects.subject import Subject
from fbfgs_conformance.vectors.grading import grade
from fbfgs_ref import _backends as backends


def failed(port, chosen):
    found = []
    for dtype in vectors.DTYPES:
        subject = Subject(port, backends.load("numpy"), dtype)
        for vector in filter(lambda vector: vectors.is_for(vector, dtype), chosen):
            try:
                grade(vector, vectors.answer(subject, vector), dtype)
            except AssertionError as error:
                found.append(f"{dtype} {vector['id']}: {error}")
    return found


@dataclass
class Differences(PlainL):
    """δ is `times` the usual one. A negative δ gives a backward difference."""

    central: bool
    times: float

    def product(self, fun, at, w):
        if not w.any():
            return w
        root = epsilon(w) ** (1 / 3 if self.central else 1 / 2)
        delta = self.times * root * (1 + norm(at.x)) / norm(w)
        if self.central:
            return (fun(at.x + delta * w)[1] - fun(at.x - delta * w)[1]) / (2 * delta)
        return (fun(at.x + delta * w)[1] - at.g) / delta


class LeavesRoom(OtherSearch):
    """It begins no iteration unless its products, a trial and that point's repeat all fit."""

    def minimize(self, fun, x0, options, callback):
        self.left = options.max_eval or np.inf

        def counted(x):
            self.left -= 1
            return fun(x)

        return super().minimize(counted, x0, options, callback)

    def advance(self, fun, at, memory, options, f_start):
        products = {"A": 4, "B": 2}.get(options.version, 0) * bool(memory.S)
        if self.left < products * (1 + self.central) + 1 + self.twice:
            raise OutOfEvaluations
        return super().advance(fun, at, memory, options, f_start)


@pytest.mark.parametrize(
    "port",
    [Differences(True, 1), Differences(True, 0.3), Differences(False, -1), Differences(False, 3)],
    ids=repr,
)
def test_any_valid_difference_passes_the_vectors(port):
    assert failed(port, [one for one in vectors.load() if one["stage"] in ("escape", "step")]) == []


def test_a_port_that_evaluates_twice_may_leave_room_for_that():
    limited = [one for one in vectors.load() if one["inputs"].get("options", {}).get("max_eval")]
    assert failed(LeavesRoom(central=True, twice=True), limited) == []


def test_a_port_that_turns_from_a_direction_nearly_across_still_fails():
    class NeedsAnAngle(PlainL):
        def wolfe(self, fun, at, p, f_start):
            downhill = -at.g @ p > 1e-8 * norm(at.g) * norm(p)
            return super().wolfe(fun, at, p, f_start) if downhill else None

    assert failed(NeedsAnAngle(), [v for v in vectors.load() if v["id"] == "step-nearly-across"])


@pytest.mark.parametrize(("moved", "outcome"), [(0, Outcome.PASSED), (1e-3, Outcome.FAILED)])
def test_version_c_may_evaluate_x_again_and_no_other_point(moved, outcome):
    class OneCallMore(PlainL):
        def escape(self, fun, x, pairs, options):
            fun(x + moved)
            return super().escape(fun, x, pairs, options)

    results = check(OneCallMore(), only=["version-c/*no_extra_gradients"])
    assert {result.outcome for result in results} == {outcome}
