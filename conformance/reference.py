"""The default adapter: fbfgs_ref. It is the only module of the suite that imports the solver."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

import fbfgs_ref
from fbfgs_ref import published
from fbfgs_ref.extensions import version_c
from fbfgs_ref.learnt import Learnt
from fbfgs_ref.method import direction, search
from fbfgs_ref.method.update import H_times, Memory, rescaling
from fbfgs_ref.runtime.arrays import epsilon_of, namespace
from fbfgs_ref.runtime.objective import Line, Point, Step
from fbfgs_ref.settings import Settings
from fbfgs_ref.versions import version_for

from .adapter import FEATURES, Array, BoundedOptions, Function, Options, Pairs, box_of


class Reference:
    extensions = FEATURES

    def rescale(self, s: Array, y: Array) -> tuple[Array, Array]:
        factor = rescaling(float(s @ y))
        return factor * s, factor * y

    def memory(self, pairs: Pairs, options: Options) -> tuple[list[Array], Any]:
        learnt = _replayed(pairs, options)
        return [learnt.step(age) for age in range(len(learnt))], learnt.memory.L

    def apply(self, pairs: Pairs, g: Array, options: Options) -> Array:
        memory = _replayed(pairs, options).memory
        return H_times(Memory(memory.S, memory.L), g)

    def escape(self, fun: Function, x: Array, pairs: Pairs, options: Options) -> Array:
        state = _state(fun, x, pairs, options)
        memory, point = state.iterate.memory, state.iterate.point
        if options.version == "C":
            return version_c.escape(memory, point.g)
        A = partial(direction.hessian_product, state.run.objective, point)
        escape = direction.escape_A if options.version == "A" else direction.escape_B
        alpha, v = escape(A, point.g, H_times(memory, point.g))
        return alpha * v

    @np.errstate(all="ignore")  # as within a step
    def search(self, fun: Function, x: Array, p: Array) -> float | None:
        state = fbfgs_ref.init(fun, x, jac=True)
        line = Line(state.run.objective, state.iterate.point, p)
        trials = state.run.limits.max_trials
        found = search.search(line, search.meets_strong_wolfe, state.fun, trials)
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


@np.errstate(all="ignore")  # as within a step
def _replayed(pairs: Pairs, options: Options) -> Learnt:
    settings = Settings(**_settings(options))
    version = version_for(settings, epsilon_of(pairs[0][0]))
    learnt = Learnt(settings, version.empty)
    for s, y in pairs:
        # The update takes y as a change of gradient, here from 0. It writes over s and y, and
        # does without f.
        old, new = (Point(None, np.nan, g, *[np.nan] * 3) for g in (namespace(y).zeros_like(y), y))
        memory = version.update(learnt.at(old.g), Step(1.0 * s, 1.0 * y, old, new))
        learnt = Learnt(settings, memory)
    return learnt


def _state(fun: Function, x: Array, pairs: Pairs, options: Options) -> fbfgs_ref.State:
    memory = _replayed(pairs, options) if pairs else None
    return fbfgs_ref.init(fun, x, jac=True, memory=memory, **_arguments(replace(options, gtol=0)))


def _arguments(options: Options) -> dict[str, Any]:
    bounds = {"bounds": box_of(options)} if isinstance(options, BoundedOptions) else {}
    return _settings(options) | bounds


def _settings(options: Options) -> dict[str, Any]:
    return {field.name: getattr(options, field.name) for field in fields(Settings)}
