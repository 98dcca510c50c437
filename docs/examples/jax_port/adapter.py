"""Connect the port to the suite. Grade it with `fbfgs-conformance --impl adapter.py:Adapter`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import fast_bfgs
import fast_bfgs_memory
import jax
import jax.numpy as jnp
import numpy as np
from fast_bfgs_memory import Memory, Method
from jax import Array
from jax.experimental import io_callback
from numpy.typing import NDArray

jax.config.update("jax_enable_x64", True)

Vector = NDArray[np.floating]
Pairs = Sequence[tuple[Vector, Vector]]
HostFunction = Callable[[Vector], tuple[float, Vector]]

# The suite runs many small programs briefly, so compiling them is most of its time.
_jit_quickly = partial(
    jax.jit,
    compiler_options={
        "xla_backend_optimization_level": 0,
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_parallel_codegen_split_count": 1,
    },
)
_add = _jit_quickly(fast_bfgs_memory.add)
_apply = _jit_quickly(fast_bfgs_memory.apply)
_empty = _jit_quickly(fast_bfgs_memory.empty)

# The suite's objective and callback are kept here. Compiled code reaches them through `_fun` and
# `_callback`, which never change. Passing a new closure for each call would compile it again.
_host: dict[str, Callable[[Vector], Any]] = {}


def _fun(x: Array) -> tuple[Array, Array]:
    def on_host(x: Array) -> tuple[Vector, Vector]:
        f, g = _host["fun"](np.array(x))
        return np.array(f, x.dtype), np.array(g, x.dtype)  # a copy, as g may be reused (ARR-3)

    shapes = jax.ShapeDtypeStruct((), x.dtype), jax.ShapeDtypeStruct(x.shape, x.dtype)
    f, g = io_callback(on_host, shapes, x, ordered=True)
    return f, g


def _callback(x: Array) -> None:
    def on_host(x: Array) -> None:
        _host["callback"](np.array(x))

    io_callback(on_host, None, x, ordered=True)


@_jit_quickly
def _escape(x: Array, memory: Memory, method: Method) -> Array:
    point = fast_bfgs.evaluate(_fun, x)
    Hg = fast_bfgs_memory.apply(memory, point.g)
    alpha, v = fast_bfgs.escape(_fun, point, memory, Hg, method)
    return alpha * v


@_jit_quickly
def _search(x: Array, p: Array) -> fast_bfgs.Search:
    point = fast_bfgs.evaluate(_fun, x)
    return fast_bfgs.search(_fun, point, p, point.f, fast_bfgs.MAX_TRIALS)


@_jit_quickly
def _minimize(
    x0: Array, memory: Memory, method: Method, gtol: Array, max_iter: Array, max_eval: Array
) -> fast_bfgs.Result:
    return fast_bfgs.minimize(
        _fun,
        x0,
        method,
        gtol=gtol,
        max_iter=max_iter,
        max_eval=max_eval,
        callback=_callback,
        memory=memory,
    )


def _method(options: Any) -> Method:
    return Method(options.version, options.m, options.reorder, options.secant_fit)


def _replay(pairs: Pairs, like: Vector, options: Any) -> Memory:
    method = _method(options)
    memory: Memory = _empty(like, method)
    for s, y in pairs:
        memory = _add(memory, s, y, method)
    return memory


class Adapter:
    """Each method reads its result before it returns, so no host call is left pending."""

    backends = ("numpy",)
    dtypes = ("float64", "float32")

    def rescale(self, s: Vector, y: Vector) -> tuple[Vector, Vector]:
        scaled_s, scaled_y = fast_bfgs_memory.rescale(jnp.asarray(s), jnp.asarray(y))
        return np.array(scaled_s), np.array(scaled_y)

    def memory(self, pairs: Pairs, options: Any) -> tuple[list[Vector], Vector]:
        memory = _replay(pairs, pairs[0][0] if pairs else np.zeros(1), options)
        padding = options.m - int(memory.k)
        return list(np.array(memory.S)[padding:]), np.array(memory.L)[padding:, padding:]

    def apply(self, pairs: Pairs, g: Vector, options: Any) -> Vector:
        return np.array(_apply(_replay(pairs, g, options), g))

    def escape(self, fun: HostFunction, x: Vector, pairs: Pairs, options: Any) -> Vector:
        _host["fun"] = fun
        return np.array(_escape(x, _replay(pairs, x, options), _method(options)))

    def search(self, fun: HostFunction, x: Vector, p: Vector) -> float | None:
        _host["fun"] = fun
        found = _search(x, p)
        return float(found.tau) if found.accepted else None

    def step(self, fun: HostFunction, x: Vector, pairs: Pairs, options: Any) -> Vector:
        _host.update(fun=fun, callback=lambda _: None)
        memory = _replay(pairs, x, options)
        result = _minimize(
            x, memory, _method(options), gtol=0.0, max_iter=1, max_eval=fast_bfgs.NO_LIMIT
        )
        return np.array(result.x)

    def minimize(
        self, fun: HostFunction, x0: Vector, options: Any, callback: Callable[[Vector], object]
    ) -> dict[str, object]:
        _host.update(fun=fun, callback=callback)
        result = _minimize(
            x0,
            _replay([], x0, options),
            _method(options),
            gtol=float(options.gtol),
            max_iter=options.max_iter,
            max_eval=fast_bfgs.NO_LIMIT if options.max_eval is None else options.max_eval,
        )
        return {
            "x": np.array(result.x),
            "fun": float(result.fun),
            "jac": np.array(result.jac),
            "status": fast_bfgs.Status(int(result.status)).name,
            "nit": int(result.nit),
            "nfev": int(result.nfev),
        }
