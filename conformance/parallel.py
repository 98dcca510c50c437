"""Adapters for the parallel form of fbfgs_ref, as in `--impl fbfgs_conformance.parallel:Alone`.

`Alone` runs one problem, `InBatch` puts it among unlike neighbours, and `Compiled` compiles it.
"""

import math
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from fbfgs_ref import Status, parallel
from fbfgs_ref._parallel import arrays, direction, drivers, loop, masks, products, update
from fbfgs_ref._parallel.inputs import checked_answer
from fbfgs_ref._parallel.path import trial_point
from fbfgs_ref._parallel.ring import BatchStep
from fbfgs_ref._parallel.run_state import RunState
from fbfgs_ref._parallel.state import state_of
from fbfgs_ref._runtime.arrays import namespace, to_numpy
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
        k, S, L, *_ = map(self._own, self._started(pairs[0][0], pairs, options).run.memory)
        slots = np.arange(int(k))[-options.m :] % options.m  # oldest first
        return [S[int(slot), :] for slot in slots], to_numpy(L)[slots][:, slots]

    def apply(self, pairs: Pairs, g: Array, options: Options) -> Array:
        run = self._started(g, pairs, options).run
        return self._own(drivers.compiled_for(g, update.H_times)(run.memory, run.asked))

    def escape(self, fun: Function, x: Array, pairs: Pairs, options: Options) -> Array:
        state = self._started(x, pairs, options, gtol=0, max_iter=1, max_eval=None)
        for _ in range(direction.product_count(state.run.escape)):  # x, and all products but Av
            state = self._told(state, fun)
        g = self._answer(state, fun)[1]
        with drivers.quietly(x):
            return self._own(drivers.compiled_for(x, _alpha_v)(state.run, g))

    def search(self, fun: Function, x: Array, p: Array) -> float | None:
        state = self._told(self._started(x, [], Options("L", gtol=0, max_iter=1)), fun)
        with drivers.quietly(x):
            run, is_descent = drivers.compiled_for(x, _searching)(state.run, p)
        if not self._own(is_descent):
            return None
        end = self._finished(state_of(run, state.x), fun, lambda x: None)
        return float((self._own(end.x) - x) @ p / (p @ p)) if self._own(end.nit) == 1 else None

    def step(self, fun: Function, x: Array, pairs: Pairs, options: Options) -> Array:
        state = self._started(x, pairs, options, gtol=0, max_iter=1, max_eval=None)
        return self._own(self._finished(state, fun, lambda x: None).x)

    def minimize(
        self, fun: Function, x0: Array, options: Options, callback: Callback
    ) -> dict[str, Any]:
        end = self._finished(self._started(x0, [], options), fun, callback)
        x, f, g, status, nit, nfev = map(
            self._own, (end.x, end.fun, end.jac, end.status, end.nit, end.nfev)
        )
        numbers = {"fun": float(f), "nit": int(nit), "nfev": int(nfev)}
        return numbers | {"x": x, "jac": g, "status": Status(int(status)).name}

    def _started(self, x: Array, pairs: Pairs, options: Options, **changes: Any) -> State:
        if lacking := options.features.difference(self.extensions):
            raise NotImplementedError(f"the parallel form has no {min(lacking)}")
        names = ("version", "m", "gtol", "max_iter", "max_eval")
        arguments = {name: getattr(options, name) for name in names} | changes
        bounds = box_of(options) if isinstance(options, BoundedOptions) else None
        x = self._with_neighbours(x)
        if arrays.library_of(x) == "jax":
            _make_room_for((x.shape, x.dtype, options.version, options.m, bounds is None))
        state = parallel.init(x, bounds=bounds, batch=x.ndim > 1, **arguments)
        with drivers.quietly(x):
            for s, y in pairs:
                state = state._replace(run=drivers.compiled_for(x, _with_pair)(state.run, s, y))
        return state

    def _finished(self, state: State, fun: Function, callback: Callback) -> State:
        nit = 0
        while not self._own(state.done):
            state = self._told(state, fun)
            if int(self._own(state.nit)) > nit:
                nit += 1
                callback(self._own(state.x))
        return state

    def _told(self, state: State, fun: Function) -> State:
        return parallel.tell(state, *self._answer(state, fun), overwrite=True)

    def _answer(self, state: State, fun: Function) -> tuple[Any, Array]:
        return fun(parallel.ask(state))

    def _with_neighbours(self, x: Array) -> Array:
        return x

    def _own(self, array: Array) -> Array:
        """The part that belongs to the problem under test."""
        return array


class InBatch(Alone):
    """The problem is the last member of a batch. The others finish, fail, or meet a NaN."""

    # The suite weighs the storage of one problem at a larger n, so there it has no neighbours.
    MOST_VARIABLES = 10_000

    def _with_neighbours(self, x: Array) -> Array:
        neighbours = [0.5 * x + 1, x - 1, -x] if x.shape[0] <= self.MOST_VARIABLES else []
        return namespace(x).stack([*neighbours, x])

    def _own(self, array: Array) -> Array:
        return array[-1, ...]

    def _told(self, state: State, fun: Function) -> State:
        """As in `minimize`, the answer goes to the members at one stage, and the others wait."""
        run, stage = state.run, int(self._own(state.run.stage))
        f, g = checked_answer(state.x, run.asked, *self._answer(state, fun))
        return state_of(drivers.told(run, f, g, overwrite=True, stage=stage), state.x)

    def _answer(self, state: State, fun: Function) -> tuple[Array, Array]:
        x = parallel.ask(state)
        xp, (f, g) = namespace(x), fun(self._own(x))
        with drivers.quietly(x):
            f = f if hasattr(f, "shape") else xp.full((), f, dtype=x.dtype, device=x.device)
            return drivers.compiled_for(x, _among_neighbours)(x, state.nfev, f, g)


class Compiled(Alone):
    """On JAX the whole solve is one program, which calls the suite's function on the host.

    On torch each `tell` is one graph. Each new m takes many seconds to compile, so use `--only`.
    """

    backends = ("jax", "torch", "torch-cuda")

    def _finished(self, state: State, fun: Function, callback: Callback) -> State:
        if arrays.library_of(state.x) != "jax":
            return super()._finished(state, fun, callback)
        _HOST.begin(fun, callback)
        run = sys.modules["jax"].block_until_ready(
            drivers.compiled_for(state.x, _solved_by_callbacks)(state.run)
        )
        _HOST.report(run.nit, run.point.x)
        return state_of(run, state.x)

    def _told(self, state: State, fun: Function) -> State:
        tell = _tell_compiled_by_torch() if arrays.library_of(state.x) == "torch" else parallel.tell
        f, g = self._answer(state, fun)
        return tell(state, namespace(g).asarray(f, dtype=g.dtype, device=g.device), g)


class _Host:
    """What JAX's program calls. It is one object, as a new one would be compiled again."""

    def begin(self, fun: Function, callback: Callback) -> None:
        self.fun, self.callback, self.nit = fun, callback, 0

    def report(self, nit: Array, x: Array) -> None:
        if int(nit) > self.nit:
            self.nit += 1
            self.callback(x)

    def __call__(self, nit: Array, x: Array, asked: Array) -> tuple[np.ndarray, np.ndarray]:
        self.report(nit, x)
        f, g = self.fun(asked)
        return np.asarray(f, x.dtype), np.asarray(g)


_HOST = _Host()


def _solved_by_callbacks(run: RunState) -> RunState:
    from jax.experimental import io_callback

    def evaluate(run: RunState) -> tuple[Array, Array]:
        point = run.point
        return io_callback(_HOST, (point.f, point.g), run.nit, point.x, run.asked, ordered=True)

    return drivers.finished(run, evaluate)


@cache
def _tell_compiled_by_torch() -> Callable[..., State]:
    import torch

    compiled = torch.compile(parallel.tell, fullgraph=True, dynamic=True)
    return torch._dynamo.config.patch(recompile_limit=10**4, accumulated_recompile_limit=10**4)(
        compiled
    )


_kinds_compiled: set[tuple] = set()


def _make_room_for(kind: tuple) -> None:
    """JAX keeps each program that it compiles, and some hundreds use up a process's memory maps."""
    if kind not in _kinds_compiled and len(_kinds_compiled) >= MOST_KINDS_COMPILED:
        sys.modules["jax"].clear_caches()
        _kinds_compiled.clear()
    _kinds_compiled.add(kind)


def _with_pair(run: RunState, s: Array, y: Array) -> RunState:
    """With no values of f, the update takes κ as 1."""
    zeros, unknown = arrays.zeros_from(run.asked), run.point.f
    s, y = s + zeros, y + zeros
    step = BatchStep(
        s, y, products.dot(s, y), unknown, unknown, unknown, run.limits.eps, run.nit == 0
    )
    return run._replace(memory=loop.updated(run.memory, step, overwrite=True))


def _alpha_v(run: RunState, g: Array) -> Array:
    assert run.escape
    return products.times(*direction.alpha_and_v(run.escape, *loop.product_from(run, g)))


def _searching(run: RunState, p: Array) -> tuple[RunState, Array]:
    """A search along p with no second try, and whether the solver would have kept that p."""
    empty, everyone = run.memory, run.nit == 0
    run = run._replace(memory=empty._replace(k=empty.k + 1))
    run = loop.searching(run, everyone, p + arrays.zeros_from(run.asked))
    return run._replace(memory=empty, asked=trial_point(run)), run.memory.k > 0


def _among_neighbours(x: Array, nfev: Array, f: Array, g: Array) -> tuple[Array, Array]:
    """A bowl, a bowl whose gradient has the wrong sign, and one that turns NaN, before f and g."""
    xp = namespace(x)
    member = xp.arange(-x.shape[0], 0, device=arrays.place_of(x))
    values = xp.where((member == -2) & (nfev > 2), math.nan, xp.sum(x * x + x**4, axis=-1))
    gradients = products.times(values / values, 2 * x + 4 * x**3)
    gradients = masks.select(member == -3, -gradients, gradients)
    return xp.where(member == -1, f, values), masks.select(member == -1, g, gradients)
