"""Adapters for the parallel form of fbfgs_ref, as in `--impl fbfgs_conformance.parallel:Alone`.

`Alone` runs one problem, `InBatch` runs it among other problems and also takes the suite's own
batches, and `Compiled` runs it in one JAX program.
"""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fbfgs_ref import Status, parallel
from fbfgs_ref._engines.parallel import arrays, direction, drivers, loop, masks, products, update
from fbfgs_ref._engines.parallel.path import trial_point
from fbfgs_ref._engines.parallel.ring import BatchStep
from fbfgs_ref._engines.parallel.run_state import RunState, stages
from fbfgs_ref._engines.parallel.state import state_of
from fbfgs_ref._front.function import Answers
from fbfgs_ref._libraries import Mask, library_of, namespace, to_numpy
from fbfgs_ref._runtime.arrays import epsilon_of
from fbfgs_ref.parallel import State

from .adapter import Array, BoundedOptions, Function, Options, Pairs, box_of

Callback = Callable[[Array], None]

MOST_KINDS_COMPILED = 40


class Alone:
    """One problem, through `ask` and `tell`."""

    extensions = ("L", "auto", "bounds")

    def rescale(self, s: Array, y: Array) -> tuple[Array, Array]:
        factor = update.rescaling(products.dot(s, y))
        return factor * s, factor * y

    def memory(self, pairs: Pairs, options: Options) -> tuple[list[Array], Any]:
        memory = self._initial_state(pairs[0][0], pairs, options).run.memory
        k, S, L = (self._own(part) for part in memory[:3])
        slots = np.arange(int(k))[-options.m :] % options.m  # oldest first
        return [S[int(slot), :] for slot in slots], to_numpy(L)[slots][:, slots]

    def apply(self, pairs: Pairs, g: Array, options: Options) -> Array:
        run = self._initial_state(g, pairs, options).run
        assert isinstance(run.memory, update.BatchMemory)
        return self._own(library_of(g).compiled(update.H_times)(run.memory, run.asked))

    def escape(self, fun: Function, x: Array, pairs: Pairs, options: Options) -> Array:
        state = self._initial_state(x, pairs, options, gtol=0, max_iter=1, max_eval=None)
        for _ in stages(state.run)[1:]:  # answer at x, and for every product but the last, Av
            state = self._after_answer(state, fun)
        g = self._answer(state, fun)[1]
        with _computing_on(x):
            return self._own(library_of(x).compiled(_alpha_v)(state.run, g))

    def search(self, fun: Function, x: Array, p: Array) -> float | None:
        state = self._after_answer(
            self._initial_state(x, [], Options("L", gtol=0, max_iter=1)), fun
        )
        with _computing_on(x):
            run, is_descent = library_of(x).compiled(_begin_search)(state.run, p)
        if not self._own(is_descent):
            return None
        end = self._run_to_end(state_of(run, state.form), fun, lambda x: None)
        return float((self._own(end.x) - x) @ p / (p @ p)) if self._own(end.nit) == 1 else None

    def step(self, fun: Function, x: Array, pairs: Pairs, options: Options) -> Array:
        state = self._initial_state(x, pairs, options, gtol=0, max_iter=1, max_eval=None)
        return self._own(self._run_to_end(state, fun, lambda x: None).run.point.x)

    def minimize(
        self, fun: Function, x0: Array, options: Options, callback: Callback
    ) -> dict[str, Any]:
        end = self._run_to_end(self._initial_state(x0, [], options), fun, callback)
        x, f, g = self._own(end.x), self._own(end.fun), self._own(end.jac)
        status, nit, nfev = self._own(end.status), self._own(end.nit), self._own(end.nfev)
        numbers = {"fun": float(f), "nit": int(nit), "nfev": int(nfev)}
        return numbers | {"x": x, "jac": g, "status": Status(int(status)).name}

    def _initial_state(self, x: Array, pairs: Pairs, options: Options, **changes: Any) -> State:
        state = self._state_at(self._with_neighbours(x), options, **changes)
        with _computing_on(x):
            for s, y in pairs:
                state = state_of(library_of(x).compiled(_with_pair)(state.run, s, y), state.form)
        return state

    def _state_at(self, x: Array, options: Options, **changes: Any) -> State:
        if lacking := options.features.difference(self.extensions):
            raise NotImplementedError(f"the parallel form has no {min(lacking)}")
        names = ("version", "m", "gtol", "max_iter", "max_eval")
        arguments = {name: getattr(options, name) for name in names} | changes
        bounds = box_of(options) if isinstance(options, BoundedOptions) else None
        if library_of(x).name == "jax":
            _make_room_for((x.shape, x.dtype, options.version, options.m, bounds is None))
        return parallel.init(x, bounds=bounds, batch=x.ndim > 1, **arguments)

    def _run_to_end(self, state: State, fun: Function, callback: Callback) -> State:
        nit = 0
        while not self._own(state.done):
            state = self._after_answer(state, fun)
            if int(self._own(state.nit)) > nit:
                nit += 1
                callback(self._own(state.x))
        return state

    def _after_answer(self, state: State, fun: Function) -> State:
        return parallel.tell(state, *self._answer(state, fun), overwrite=True)

    def _answer(self, state: State, fun: Function) -> tuple[Any, Array]:
        return fun(parallel.ask(state))

    def _with_neighbours(self, x: Array) -> Array:
        return x

    def _own(self, array: masks.Values) -> masks.Values:
        """The part of the array that belongs to the problem under test."""
        return array


class Members:
    """A batch, through the public `ask` and `tell`."""

    def __init__(self, state: State) -> None:
        self.state = state

    def ask(self) -> Array:
        return parallel.ask(self.state)

    def tell(self, f: Array, g: Array) -> None:
        self.state = parallel.tell(self.state, f, g, overwrite=True)

    def result(self) -> dict[str, Any]:
        fields = {name: getattr(self.state, name) for name in ("x", "fun", "jac", "nit", "nfev")}
        return fields | {"status": [Status(code).name for code in to_numpy(self.state.status)]}


class InBatch(Alone):
    """It offers batches. A single problem is the last of four, whose others soon end or fail."""

    # A larger problem runs without neighbours, as the suite measures one problem's storage there.
    MOST_VARIABLES = 10_000

    def batch(self, x0: Array, options: Options) -> Members:
        return Members(self._state_at(x0, options))

    def _with_neighbours(self, x: Array) -> Array:
        neighbours = [0.5 * x + 1, x - 1, -x] if x.shape[0] <= self.MOST_VARIABLES else []
        return namespace(x).stack([*neighbours, x])

    def _own(self, array: masks.Values) -> masks.Values:
        return array[-1, ...]

    def _after_answer(self, state: State, fun: Function) -> State:
        """As in `minimize`, the answer goes to the members at one stage, and the others wait."""
        run, stage = state.run, int(self._own(state.run.stage))
        answers, (f, g) = Answers(state.layout, run.asked), self._answer(state, fun)
        with _computing_on(g):
            answer = drivers.Answer(*answers.checked_pair(f, g, run.asked), answers.eps)
            return state_of(drivers.after_answer(run, answer, True, stage), state.form)

    def _answer(self, state: State, fun: Function) -> tuple[Array, Array]:
        x = parallel.ask(state)
        xp, (f, g) = namespace(x), fun(self._own(x))
        with _computing_on(x):
            f = f if hasattr(f, "shape") else xp.full((), f, dtype=x.dtype, device=x.device)
            return library_of(x).compiled(_among_neighbours)(x, state.nfev, f, g)


class Compiled(Alone):
    """The whole solve is one JAX program, which calls the suite's function on the host."""

    backends = ("jax",)

    def _run_to_end(self, state: State, fun: Function, callback: Callback) -> State:
        _HOST.begin(fun, callback)
        run = library_of(state.x).compiled(_solved_by_callbacks)(state.run)
        sys.modules["jax"].block_until_ready(run)
        _HOST.report(run.nit, run.point.x)
        return state_of(run, state.form)


class _Host:
    """What JAX calls. Every run shares one, as a new one would mean compiling again."""

    def begin(self, fun: Function, callback: Callback) -> None:
        self.fun, self.callback, self.nit = fun, callback, 0

    def report(self, nit: Array, x: Array) -> None:
        if int(nit) > self.nit:
            self.nit += 1
            self.callback(x)

    def __call__(self, nit: Array, x: Array, asked: Array) -> tuple[np.ndarray, np.ndarray]:
        self.report(nit, x)
        f, g = self.fun(asked)
        return np.asarray(f, np.asarray(x).dtype), np.asarray(g)


_HOST = _Host()


def _solved_by_callbacks(run: RunState) -> RunState:
    from jax.experimental import io_callback

    def evaluate(run: RunState) -> drivers.Answer:
        point = run.point
        f, g = io_callback(_HOST, (point.f, point.g), run.nit, point.x, run.asked, ordered=True)
        return drivers.Answer(f, g, epsilon_of(g))

    return drivers.run_to_end(run, evaluate)


_kinds_compiled: set[object] = set()


def _make_room_for(kind: object) -> None:
    """Clear JAX's caches now and then, as hundreds of programs use up a process's memory maps."""
    if kind not in _kinds_compiled and len(_kinds_compiled) >= MOST_KINDS_COMPILED:
        sys.modules["jax"].clear_caches()
        _kinds_compiled.clear()
    _kinds_compiled.add(kind)


@contextmanager
def _computing_on(x: Array) -> Iterator[None]:
    with library_of(x).computing_on(x), library_of(x).quiet():
        yield


def _with_pair(run: RunState, s: Array, y: Array) -> RunState:
    """The run with the pair (s, y) in its memory. f is not known, so the update takes κ as 1."""
    zeros, unknown = arrays.zeros_from(run.asked), run.point.f + math.nan
    s, y = s + zeros, y + zeros
    sy, everyone = products.dot(s, y), run.nit == 0
    step = BatchStep(s, y, sy, unknown, unknown, unknown, run.eps, everyone)
    return run._replace(memory=loop.update_memory(run.memory, step, overwrite=True))


def _alpha_v(run: RunState, g: Array) -> Array:
    assert run.escape
    return products.times(*direction.alpha_and_v(run.escape, *loop.product_from(run, g)))


def _begin_search(run: RunState, p: Array) -> tuple[RunState, Mask]:
    """Begin a search along p that is not retried, and say whether the solver would accept p."""
    empty, everyone = run.memory, run.nit == 0
    run = run._replace(memory=empty._replace(k=empty.k + 1))
    run = loop.begin_search(run, everyone, p + arrays.zeros_from(run.asked))
    return run._replace(memory=empty, asked=trial_point(run)), run.memory.k > 0


def _among_neighbours(x: Array, nfev: Array, f: Array, g: Array) -> tuple[Array, Array]:
    """The batch's answers: a bowl, a bowl with −∇f, a bowl that turns NaN, and lastly (f, g)."""
    xp = namespace(x)
    member = xp.arange(-x.shape[0], 0, device=arrays.place_of(x))
    values = xp.where((member == -2) & (nfev > 2), math.nan, xp.sum(x * x + x**4, axis=-1))
    gradients = products.times(values / values, 2 * x + 4 * x**3)
    gradients = masks.select(member == -3, -gradients, gradients)
    return xp.where(member == -1, f, values), masks.select(member == -1, g, gradients)
