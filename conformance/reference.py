"""The default adapter, which connects the suite to the serial form of fbfgs_ref."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

import fbfgs_ref
from fbfgs_ref import published
from fbfgs_ref._engines.serial.memory import ReusableMemory
from fbfgs_ref._engines.serial.versions import version_for
from fbfgs_ref._extensions import version_c
from fbfgs_ref._front.settings import Settings
from fbfgs_ref._libraries import namespace
from fbfgs_ref._runtime.arrays import epsilon_of
from fbfgs_ref._runtime.objective import Line, Point, Step
from fbfgs_ref.method import direction, search
from fbfgs_ref.method.pair import rescaling
from fbfgs_ref.method.rules import is_descent
from fbfgs_ref.method.update import H_times_g, Memory

from .adapter import FEATURES, Array, BoundedOptions, Function, Options, Pairs, box_of


class Reference:
    extensions = FEATURES

    def rescale(self, s: Array, y: Array) -> tuple[Array, Array]:
        factor = rescaling(float(s @ y))
        return factor * s, factor * y

    def memory(self, pairs: Pairs, options: Options) -> tuple[list[Array], Any]:
        memory = _replayed(pairs, options).memory
        assert isinstance(memory, Memory | version_c.MemoryC)
        return [memory.S[column] for column in range(len(memory.S))], memory.L

    def apply(self, pairs: Pairs, g: Array, options: Options) -> Array:
        memory = _replayed(pairs, options).at(g)
        assert isinstance(memory, Memory | version_c.MemoryC)
        return H_times_g(Memory(*memory[:4]))

    def escape(self, fun: Function, x: Array, pairs: Pairs, options: Options) -> Array:
        state = _state(fun, x, pairs, options)
        memory, point = state.iterate.memory, state.iterate.point
        if isinstance(memory, version_c.MemoryC):
            return version_c.escape(memory, point.g)
        assert isinstance(memory, Memory)
        A = partial(direction.hessian_product, state.setup.objective, point)
        escape = {"A": direction.escape_A, "B": direction.escape_B}[options.version]
        alpha, v = escape(A, point.g, H_times_g(memory))
        return alpha * v

    @np.errstate(all="ignore")  # the solver's own step also ignores these errors
    def search(self, fun: Function, x: Array, p: Array) -> float | None:
        state = fbfgs_ref.init(fun, x, jac=True)
        line = Line(state.setup.objective, state.iterate.point, p)
        if not is_descent(line.slope0):
            return None
        found = search.search(line, search.meets_strong_wolfe, state.fun)
        if isinstance(found, fbfgs_ref.Status):
            return None
        return float((found.x - x) @ p / (p @ p))

    def step(self, fun: Function, x: Array, pairs: Pairs, options: Options) -> Array:
        return fbfgs_ref.step(_state(fun, x, pairs, options)).x

    def minimize(
        self, fun: Function, x0: Array, options: Options, callback: Callable[[Array], None]
    ) -> dict[str, Any]:
        result = fbfgs_ref.minimize(
            fun, x0, jac=True, callback=lambda state: callback(state.x), **_arguments(options)
        )
        return vars(result) | {"status": result.status.name}

    def published(self, fun: Function, x0: Array, method: str, m: int) -> str:
        return published.run(fun, x0, method, m).mark


@np.errstate(all="ignore")  # the solver's own step also ignores these errors
def _replayed(pairs: Pairs, options: Options) -> ReusableMemory:
    settings = Settings(**_settings(options))
    version = version_for(settings, epsilon_of(pairs[0][0]))
    replayed = ReusableMemory(settings, version.empty)
    for s, y in pairs:
        # The update expects two points, so their gradients are made 0 and y. It needs no f. It
        # writes over s and y, so it gets copies.
        old, new = (Point(g, np.nan, g, *[np.nan] * 3) for g in (namespace(y).zeros_like(y), y))
        memory = version.update(replayed.at(old.g), Step(1.0 * s, 1.0 * y, old, new))
        replayed = ReusableMemory(settings, memory)
    return replayed


def _state(fun: Function, x: Array, pairs: Pairs, options: Options) -> fbfgs_ref.State:
    memory = _replayed(pairs, options) if pairs else None
    return fbfgs_ref.init(fun, x, jac=True, memory=memory, **_arguments(replace(options, gtol=0)))


def _arguments(options: Options) -> dict[str, Any]:
    bounds = {"bounds": box_of(options)} if isinstance(options, BoundedOptions) else {}
    return _settings(options) | bounds


def _settings(options: Options) -> dict[str, Any]:
    """The solver has a few more settings than the suite asks for. Those keep their defaults."""
    names = (field.name for field in fields(Settings))
    return {name: getattr(options, name) for name in names if hasattr(options, name)}
