"""Judging a run by its iterates alone, as a file of answers gives them.

The port has computed f and g itself, so its values are known only to within their rounding.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..adapter import Options
from ..oracles.functions import Quartic, Vector
from .iteration import Explanation, requirements_on_p
from .line import SearchPath
from .loop import Referee
from .transcript import Broken, Call, RunRules


@np.errstate(all="ignore")
def follow(fun: Quartic, iterates: Sequence[Vector], options: Options, dtype: str) -> None:
    """Raise `Broken` unless these iterates, x₀ first, can come from the specified loop.  RUN-2"""
    rules = RunRules(options, dtype)
    start, *later = (_call(fun, rules.rounded(x), k, rules) for k, x in enumerate(iterates))
    referee = Referee(rules, start)
    for new in later:
        if not np.array_equal(new.x, rules.clip(new.x)):
            raise Broken("BOX-1", new.number, "x is outside the box", "iterate")
        faults: list[Broken] = []
        if not (explanations := list(_explanations(referee, fun, new, faults))):
            raise faults[0]
        referee.move_to(new, explanations)


@np.errstate(all="ignore")
def assert_acceptable(fun: Quartic, x: Vector, p: Vector, tau: float, dtype: str) -> None:
    """Assert that a search from x along p may end at this τ.  LS-1"""
    rules = RunRules(Options(), dtype)
    at, new = (_call(fun, rules.rounded(one), 0, rules) for one in (x, x + tau * p))
    holds = SearchPath(rules, at, p, p).acceptable(new, (tau, tau))[1]
    assert holds, f"LS-1: τ = {tau:.6g} does not meet the strong Wolfe conditions"


def _explanations(
    referee: Referee, fun: Quartic, new: Call, faults: list[Broken]
) -> Iterator[Explanation]:
    at, model, memories = referee.at, referee.model, list(referee.memories)
    for memory in memories:
        line = model.line(memory, at, at.landscape)
        try:
            yield Explanation(memory, _longest_step(line, fun, new))
        except ValueError as fault:
            named = f"RUN-2 LS-1 LS-2 {requirements_on_p(model, memory)}"
            faults.append(Broken(named, new.number, str(fault), "iterate"))
        may_restart = memory is not model.emptied and memory is not None and len(memory)
        if may_restart and line.sharp and _may_fail(line, fun):  # SAFE-2
            memories.append(model.emptied)


def _longest_step(line: SearchPath, fun: Quartic, new: Call) -> Vector:
    """The largest size of each entry of τp. Raise ValueError if the step is not allowed."""
    if not line.sharp:
        # The search's conditions do not depend on the length of p, so the step can stand for p.
        if not (begun := line.begun_at(new.x)):
            raise ValueError("a variable that is held has moved")
        line = begun
    elif _accepts_the_first_trial(line, fun) and not line.begun_at(new.x):
        raise ValueError("the first trial x + p was acceptable, and the step is another")
    if not (taus := line.taus(new.x)):
        raise ValueError("the step is not along the direction p")
    if not line.acceptable(new, taus)[1]:
        raise ValueError("the step does not meet the conditions of the search")
    return taus[1] * np.maximum(np.abs(line.low), np.abs(line.high))


def _accepts_the_first_trial(line: SearchPath, fun: Quartic) -> bool:
    """Whether the first trial is acceptable, wherever in its interval p lies."""
    rules, room = line.rules, (line.high - line.low) / 2
    x = rules.clip(line.at.x + line.low + room)
    first, room = _call(fun, x, 0, rules), room + rules.eps * np.abs(x)
    g_doubt = first.g_doubt + np.abs(fun.hessian(x)) @ room
    first = first._replace(f_doubt=first.f_doubt + np.abs(first.g) @ room, g_doubt=g_doubt)
    is_near_the_edge = fun.radius is not None and (np.abs(x - fun.shift) + room > fun.radius).any()
    return not is_near_the_edge and line.acceptable(first, (1, 1))[0]


def _may_fail(line: SearchPath, fun: Quartic) -> bool:
    if line.may_have_no_search:
        return True
    if fun.radius is None:  # f is a smooth quartic, so only rounding can hide an acceptable τ
        return not line.survey(line.at.landscape).acceptable[0].any()
    return not (_accepts_the_first_trial(line, fun) or line.easy_tau(line.at.landscape))


def _call(fun: Quartic, x: Vector, number: int, rules: RunRules) -> Call:
    def landscape(points: Vector) -> tuple[Vector, Vector]:
        values, gradients = zip(*map(fun, points.reshape(-1, len(x))), strict=True)
        return np.reshape(values, points.shape[:-1]), np.reshape(gradients, points.shape)

    # The rounding of a sum is in proportion to the sizes of its terms.
    sizes = Quartic(np.abs(fun.A), -np.abs(fun.b), abs(fun.q), abs(fun.c))
    (f, g), (f_size, g_size) = fun(x), sizes(np.abs(x - fun.shift))
    f_doubt = rules.eps * (f_size - abs(fun.c) / 2)  # c is added just once
    return Call(number, x, float(f), g, landscape, f_doubt, rules.eps * g_size)
