"""The user's functions, seen over flat vectors: every call is counted and checked here."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from . import host
from .arrays import Array, fetch, namespace, norm
from .direction import difference
from .inputs import checked_pair, checked_value, checked_vector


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
        self._xp, self.shape = namespace(x0), tuple(x0.shape)
        self._kind = type(x0), x0.dtype, x0.device
        self.eps = float(self._xp.finfo(x0.dtype).eps)  # the coarsest among x, f and g
        self.nfev = self.njev = self.nhev = 0

    def shaped(self, w: Array) -> Array:
        return w if len(self.shape) == 1 else self._xp.reshape(w, self.shape)

    def evaluate(self, x: Array, p: Array = None) -> tuple[Point, float]:
        """The point at x, and the slope along p there, in one host transfer."""
        f, g = self._call(x, with_value=True)
        g = self._xp.astype(g, x.dtype, copy=True)  # the user may reuse the buffer
        f = f if self._like_x(f, ()) else self._scalar(f)
        on_device = [] if isinstance(f, float) else [f]
        xx, gg, slope, *fetched = fetch(x @ x, g @ g, g @ (g if p is None else p), *on_device)
        return Point(x, fetched[0] if fetched else f, g, norm(x, xx), norm(g, gg)), slope

    def hessian_product(self, at: Point, w: Array) -> Array:
        """Aw, from `hessp` or else from one more gradient."""
        w_norm = at.g_norm if w is at.g else norm(w)
        if self._hessp is None or not 0 < w_norm < math.inf:
            # The paper's h = 1e-6 would be noise in float32, or at large x.
            h = math.sqrt(self.eps) * (1 + at.x_norm)
            return difference(self._gradient, at.x, at.g, h, w, w_norm)
        self.nhev += 1
        x = self.shaped(at.x)
        Aw = self._flat("hessp's result", self._hessp(x, self.shaped(w), *self._args), x)
        return self._xp.astype(Aw, x.dtype, copy=True)

    def _gradient(self, x: Array) -> Array:
        return self._call(x, with_value=False)[1]

    def _call(self, x: Array, with_value: bool) -> tuple[Any, Array]:
        if self._max_eval is not None and max(self.nfev, self.njev) >= self._max_eval:
            raise OutOfEvaluations
        x, f = self.shaped(x), None
        # Counts go up first, so that they include a call that raises.
        if self._jac is None:
            self.nfev += 1
            self.njev += 1
            f, g = checked_pair(self._fun(x, *self._args))
        else:
            if with_value:
                self.nfev += 1
                f = self._fun(x, *self._args)
            self.njev += 1
            g = self._jac(x, *self._args)
        return f, self._flat("the gradient", g, x)

    def _like_x(self, w: Any, shape: tuple[int, ...]) -> bool:
        """The usual case, in which w needs no further check. It is tested first, for speed."""
        return (
            type(w) is self._kind[0]
            and (w.dtype, w.device, w.shape) == (*self._kind[1:], shape)
            and not getattr(w, "requires_grad", False)
        )

    def _flat(self, name: str, w: Any, x: Array) -> Array:
        if not self._like_x(w, self.shape):
            w = checked_vector(name, w, x)
            self._note_precision(w)
            w = self._xp.astype(w, x.dtype, copy=False)
        return w if w.ndim == 1 else self._xp.reshape(w, (-1,))

    def _scalar(self, f: Any) -> float | Array:
        """f as a float, or as a 0-d array if it can be fetched together with other values."""
        f = checked_value(f)
        if isinstance(f, float) or self._like_x(f, ()):
            return f
        self._note_precision(f)
        return float(f)

    def _note_precision(self, result: Array) -> None:
        xp = namespace(result)
        if xp.isdtype(result.dtype, "real floating"):
            self.eps = max(self.eps, float(xp.finfo(result.dtype).eps))
