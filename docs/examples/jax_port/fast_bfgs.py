"""Fast-BFGS in JAX. Identifiers such as DIR-2 cite the specification.

A whole solve is one compiled loop, which works under `jax.jit` and `jax.vmap`. It runs in the type
of x0, so float64 needs `jax_enable_x64`.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from fast_bfgs_memory import Memory, Method, add, apply, apply_diagonal, dot, empty
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike

Function = Callable[[Array], tuple[Array, Array]]
Callback = Callable[[Array], object]

C1, C2 = 1e-4, 0.9  # LS-1
MAX_TRIALS = 40
NO_LIMIT = 2**31 - 1
PRODUCTS = {"A": 3, "B": 2, "C": 0}  # the evaluations that `escape` makes


class Status(IntEnum):
    RUNNING = 0
    NOT_FINITE = 1
    CONVERGED = 2
    MAX_ITER = 3
    MAX_EVAL = 4
    STALLED = 5
    SEARCH_FAILED = 6


class Result(NamedTuple):
    x: Array
    fun: Array
    jac: Array
    status: Array  # the value of a Status
    nit: Array
    nfev: Array  # under `vmap`, the evaluations that this problem would take if solved alone


class Point(NamedTuple):
    x: Array
    f: Array
    g: Array


class Search(NamedTuple):
    accepted: Array
    trials: Array
    tau: Array  # the accepted trial, or else the next one
    point: Point  # the last trial
    lo: Array
    change_lo: Array
    slope_lo: Array
    hi: Array
    change_hi: Array


class State(NamedTuple):
    point: Point
    memory: Memory
    nit: Array
    nfev: Array
    lowest: Array  # the lowest f and the lowest ‖g‖ so far
    last_progress: Array  # the last iteration that lowered either
    search_failed: Array  # the search failed with an empty memory, so nothing is left to try


def evaluate(fun: Function, x: Array) -> Point:
    f, g = fun(x)
    return Point(x, jnp.asarray(f, x.dtype), jnp.asarray(g, x.dtype))  # ARR-1


def norm(w: Array) -> Array:
    """‖w‖, even where wᵀw would overflow or underflow."""
    largest = jnp.max(jnp.abs(w))
    scaled = w / _nonzero(largest)
    return largest * jnp.sqrt(dot(scaled, scaled))


def _nonzero(divisor: Array) -> Array:
    return jnp.where(divisor == 0, 1, divisor)


def _unit(w: Array) -> Array:
    return w / _nonzero(norm(w))


def _epsilon(x: Array) -> float:
    return float(jnp.finfo(x.dtype).eps)


def escape(
    fun: Function, point: Point, memory: Memory, Hg: Array, method: Method
) -> tuple[Array, Array]:
    """α and v of DIR-2."""
    x, _, g = point
    if method.version == "C":
        return jnp.ones((), x.dtype), apply_diagonal(memory, g)
    distance = _epsilon(x) ** 0.5 * (1 + norm(x))

    def times_hessian(w: Array) -> Array:  # DIR-5
        length = norm(w)
        nearby = evaluate(fun, x + distance * (w / _nonzero(length)))
        return (nearby.g - g) / distance * length

    residual = g - times_hessian(Hg)
    v = g  # DIR-3
    if method.version == "A":  # DIR-4
        u1 = times_hessian(residual)
        bisector = _unit(u1) + _unit(g)
        vanishes = jnp.all(u1 == 0) | (norm(bisector) <= 10 * _epsilon(x))
        v = jnp.where(vanishes, 0, _unit(bisector))
    Av = times_hessian(v)
    length = _nonzero(norm(Av))
    return dot(Av / length, residual) / length, v


def direction(fun: Function, point: Point, memory: Memory, method: Method) -> Array:
    def from_memory() -> Array:
        Hg = apply(memory, point.g)
        alpha, v = escape(fun, point, memory, Hg, method)
        p = -Hg - alpha * v  # DIR-2
        if method.version == "B":  # SAFE-1
            p = jnp.where(dot(point.g, p) >= 0, -Hg - jnp.abs(alpha) * v, p)
        return p

    return lax.cond(memory.k == 0, lambda: -_unit(point.g), from_memory)  # DIR-1


def search(fun: Function, start: Point, p: Array, f0: Array, max_trials: ArrayLike) -> Search:
    """A strong Wolfe step along p. It makes no trial unless p is a descent direction."""
    slope0 = dot(start.g, p)
    descends = jnp.isfinite(slope0) & (slope0 < 0)

    def try_step(last: Search) -> Search:
        tau = last.tau
        point = evaluate(fun, start.x + tau * p)
        change, slope = point.f - start.f, dot(point.g, p)
        change = jnp.where(jnp.isfinite(change) & jnp.isfinite(slope), change, jnp.inf)  # LS-3

        terms_cancel = jnp.abs(change) > 2 * tau * jnp.maximum(-slope0, jnp.abs(slope))
        size = jnp.maximum(jnp.abs(start.f), jnp.where(terms_cancel, jnp.abs(f0), 0))
        lost_in_rounding = jnp.abs(change) <= 100 * _epsilon(p) * size
        change = jnp.where(lost_in_rounding, tau * (slope0 + slope) / 2, change)  # LS-4

        decreased = change <= C1 * tau * slope0
        accepted = decreased & (jnp.abs(slope) <= C2 * -slope0)  # LS-1
        too_short = decreased & (slope < 0)
        lo = jnp.where(too_short, tau, last.lo)
        change_lo = jnp.where(too_short, change, last.change_lo)
        slope_lo = jnp.where(too_short, slope, last.slope_lo)
        hi = jnp.where(too_short, last.hi, tau)
        change_hi = jnp.where(too_short, last.change_hi, change)

        share = slope_lo / (2 * (slope_lo - (change_hi - change_lo) / (hi - lo)))
        share = jnp.where(jnp.isnan(share), 0.5, jnp.clip(share, 0.1, 0.9))
        next_tau = jnp.where(jnp.isinf(hi), 4 * tau, lo + (hi - lo) * share)
        tau = jnp.where(accepted, tau, next_tau)
        return Search(accepted, last.trials + 1, tau, point, lo, change_lo, slope_lo, hi, change_hi)

    zero = jnp.zeros_like(slope0)
    first = Search(
        accepted=jnp.zeros((), bool),
        trials=jnp.zeros((), int),
        tau=zero + 1,  # LS-2
        point=start,
        lo=zero,
        change_lo=zero,
        slope_lo=slope0,
        hi=zero + jnp.inf,
        change_hi=zero + jnp.inf,
    )
    return lax.while_loop(
        lambda last: descends & ~last.accepted & (last.trials < max_trials), try_step, first
    )


@jax.jit
def _solve(
    fun: Function,
    x0: Array,
    memory: Memory,
    method: Method,
    gtol: Array,
    max_iter: Array,
    max_eval: Array,
    callback: Callback | None,
) -> Result:
    start = evaluate(fun, x0)
    finite_start = jnp.isfinite(start.f) & jnp.all(jnp.isfinite(start.g))

    def nfev_after_direction(state: State) -> Array:  # STOP-5
        return state.nfev + jnp.where(state.memory.k == 0, 0, PRODUCTS[method.version])

    def status(state: State) -> Array:
        g_norm, patience = norm(state.point.g), 50 + state.last_progress // 4
        stops = {  # the status is the first of these whose condition holds
            Status.NOT_FINITE: ~finite_start,  # STOP-2
            Status.CONVERGED: g_norm < gtol,  # STOP-1
            Status.MAX_ITER: state.nit >= max_iter,  # STOP-3
            Status.MAX_EVAL: nfev_after_direction(state) >= max_eval,  # no room for a trial
            Status.STALLED: (state.nit - state.last_progress > patience) | (g_norm == 0),  # STOP-4
            Status.SEARCH_FAILED: state.search_failed,
        }
        return jnp.select(list(stops.values()), list(map(int, stops)), int(Status.RUNNING))

    def advance(state: State, point: Point) -> State:
        if callback is not None:
            callback(point.x)
        measures = jnp.stack([point.f, norm(point.g)])
        progressed = jnp.any(measures < state.lowest)
        return state._replace(
            point=point,  # STOP-6
            memory=add(state.memory, point.x - state.point.x, point.g - state.point.g, method),
            nit=state.nit + 1,
            lowest=jnp.minimum(measures, state.lowest),
            last_progress=jnp.where(progressed, state.nit + 1, state.last_progress),
        )

    def restart(state: State, _: Point) -> State:  # SAFE-2
        return state._replace(memory=empty(x0, method), search_failed=state.memory.k == 0)

    def iterate(state: State) -> State:
        p = direction(fun, state.point, state.memory, method)
        nfev = nfev_after_direction(state)
        found = search(fun, state.point, p, start.f, jnp.minimum(MAX_TRIALS, max_eval - nfev))
        state = state._replace(nfev=nfev + found.trials)
        return lax.cond(found.accepted, advance, restart, state, found.point)

    zero = jnp.zeros((), int)
    first = State(
        point=start,
        memory=memory,
        nit=zero,
        nfev=zero + 1,
        lowest=jnp.stack([start.f, norm(start.g)]),
        last_progress=zero,
        search_failed=jnp.zeros((), bool),
    )
    last = lax.while_loop(lambda state: status(state) == int(Status.RUNNING), iterate, first)
    x, f, g = last.point
    return Result(x, f, g, status(last), last.nit, last.nfev)


def minimize(
    fun: Function,
    x0: ArrayLike,
    method: Method | None = None,
    *,
    gtol: ArrayLike = 1e-5,
    max_iter: ArrayLike = 15_000,
    max_eval: ArrayLike | None = None,
    callback: Callback | None = None,
    memory: Memory | None = None,
) -> Result:
    """Minimise `fun`, which returns (f, g) as `jax.value_and_grad` does, from the vector x0.

    Compiled code is reused for the same `fun`, `method` and `callback`. To change the function's
    data without compiling again, pass a `jax.tree_util.Partial`. `callback(x)` is traced, runs at
    each new iterate, and is not for use under `vmap`. `memory` replaces the empty one at the start.
    """
    x0, method = jnp.asarray(x0), method or Method()
    if x0.ndim != 1 or x0.size == 0 or x0.dtype not in (jnp.float32, jnp.float64):
        raise ValueError(f"x0 must be a float32 or float64 vector, not {x0.dtype}{list(x0.shape)}")
    if isinstance(max_eval, int) and max_eval < 1:
        raise ValueError("max_eval must be at least 1, for x0")
    return _solve(
        fun if isinstance(fun, Partial) else Partial(fun),
        x0,
        empty(x0, method) if memory is None else memory,
        method,
        gtol,
        max_iter,
        NO_LIMIT if max_eval is None else max_eval,
        None if callback is None else Partial(callback),
    )
