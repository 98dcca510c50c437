"""The user's functions, seen over flat vectors: every call is counted and checked here."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from . import host
from .arrays import Array, fetch, namespace, norm
from .direction import difference
from .inputs import checked_value, checked_vector, describe, same_device


class OutOfEvaluations(Exception):
    """The next call would exceed `max_eval`."""


class Point(NamedTuple):
    x: Array
    f: float
    g: Array
    x_norm: float
    g_norm: float

    @property
    def finite(self) -> bool:
        return all(map(math.isfinite, (self.f, self.x_norm, self.g_norm)))


class Objective:
    def __init__(
        self,
        fun: Callable,
        jac: Callable | Literal[True],
        hessp: Callable | None,
        args: tuple,
        x0: Array,
        max_eval: int | None,
    ) -> None:
        self._fun = host.unquieted(fun)
        self._jac = None if jac is True else host.unquieted(jac)
        self._hessp = None if hessp is None else host.unquieted(hessp)
        self._args, self._max_eval = args, max_eval
        self.shape = tuple(x0.shape)
        self.eps = float(namespace(x0).finfo(x0.dtype).eps)  # the coarsest among x, f and g
        self.nfev = self.njev = self.nhev = 0

    def shaped(self, w: Array) -> Array:
        return namespace(w).reshape(w, self.shape)

    def evaluate(self, x: Array, p: Array = None) -> tuple[Point, float]:
        """The point at x, and the slope along p there, in one host transfer."""
        f, g = self._call(x, with_value=True)
        g = self._flat(g, x, copy=True)  # the user may reuse the buffer
        f = checked_value(f)
        products = [x @ x, g @ g, g @ (g if p is None else p)]
        if not isinstance(f, float):
            self._note_precision(f, x)
            if namespace(f) is namespace(x) and f.dtype == x.dtype and same_device(f, x):
                products.append(f)
        xx, gg, slope, *fetched = fetch(*products).tolist()
        f = fetched[0] if fetched else float(f)
        return Point(x, f, g, norm(x, xx), norm(g, gg)), slope

    def hessian_product(self, at: Point, w: Array) -> Array:
        """Aw, from `hessp` or else from one more gradient."""
        w_norm = at.g_norm if w is at.g else norm(w)
        if self._hessp is None or not 0 < w_norm < math.inf:
            # The paper's h = 1e-6 would be noise in float32, or at large x.
            h = math.sqrt(self.eps) * (1 + at.x_norm)
            return difference(self._gradient, at.x, at.g, h, w, w_norm)
        self.nhev += 1
        x = self.shaped(at.x)
        Aw = checked_vector("hessp's result", self._hessp(x, self.shaped(w), *self._args), x)
        return self._flat(Aw, w, copy=True)

    def _gradient(self, x: Array) -> Array:
        return self._flat(self._call(x, with_value=False)[1], x, copy=False)

    def _call(self, x: Array, with_value: bool) -> tuple[Any, Array]:
        if self._max_eval is not None and max(self.nfev, self.njev) >= self._max_eval:
            raise OutOfEvaluations
        x, f = self.shaped(x), None
        # Counts go up first, so that they include a call that raises.
        if self._jac is None:
            self.nfev += 1
            self.njev += 1
            pair = self._fun(x, *self._args)
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise TypeError(
                    f"with jac=True, fun must return (f, gradient), got {describe(pair)}"
                )
            f, g = pair
        else:
            if with_value:
                self.nfev += 1
                f = self._fun(x, *self._args)
            self.njev += 1
            g = self._jac(x, *self._args)
        g = checked_vector("the gradient", g, x)
        self._note_precision(g, x)
        return f, g

    def _flat(self, w: Array, x: Array, copy: bool) -> Array:
        xp = namespace(x)
        return xp.astype(xp.reshape(w, (-1,)), x.dtype, copy=copy)

    def _note_precision(self, result: Array, x: Array) -> None:
        xp = namespace(result)
        if xp is namespace(x) and result.dtype == x.dtype:
            return
        if xp.isdtype(result.dtype, "real floating"):
            self.eps = max(self.eps, float(xp.finfo(result.dtype).eps))
