"""The user's functions, as functions of flat vectors, and the checks on what they return."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import partial
from numbers import Number, Real
from typing import Any, NamedTuple, cast

import numpy as np
from array_api_compat import device, is_array_api_obj

from .._libraries import NUMPY, Array, library_of, with_users_modes
from . import trees
from .errors import BadValueOrType, describe, require_function, type_name
from .layout import Layout, as_real, is_complex
from .preconditioner import as_function

_NO_EXTRAS = "; f must come without an auxiliary output, so wrap fun to leave that out"


class Functions(NamedTuple):
    """The user's functions and their extra arguments, as they were passed to `minimize`."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | bool | None
    hessp: Callable[..., Any] | None
    args: Any
    preconditioner: Any = None


class Answers:
    """Checks f and the vectors that belong to a flat x, and notes their precision."""

    def __init__(self, layout: Layout, x: Array) -> None:
        self.layout, self.library, self._is_flat = layout, library_of(x), layout.is_flat
        self.eps = layout.eps  # the coarsest precision that has been seen in x or in an answer

    def checked_pair(self, f: Any, g: Any, x: Array) -> tuple[float | Array, Array]:
        # The usual case is tested first, for speed.
        if not (isinstance(f, float) and x.ndim == 1) or self.layout.devices:
            f = self._taken_in(self.checked_value(f, x, _NO_EXTRAS * isinstance(f, tuple)), x)
        return f, self.checked_vector("the gradient", g, x)

    def checked_value(self, f: Any, x: Array, hint: str = "") -> Any:
        """f as an array (...) in x's library, or else as a float. It keeps its autograd graph."""
        batch, library = tuple(x.shape[:-1]), self.library
        f = np.asarray(f) if isinstance(f, list) and library is NUMPY else f
        if not self._is_array(f, x):
            if isinstance(f, Real) and not batch:
                return float(f)
        elif f.shape == batch or (not batch and math.prod(f.shape) == 1):
            self._note_precision("f", f, x)
            f = f if f.shape == batch else library_of(f).xp.reshape(f, batch)
            if library_of(f) is library and (batch or library.same_device(f, x)):
                return f
            if not batch:
                return float(library_of(f).detached(f))
            raise TypeError(f"f must be a {type_name(x)}, as x is, got {describe(f)}")
        elif not batch:
            hint = "; for a batch of problems, use the parallel form and pass batch=True"
        wanted = f"one f for each problem, in shape {batch}" if batch else "a real scalar as f"
        raise BadValueOrType(f"fun must return {wanted}, got {describe(f)}{hint}")

    def checked_vector(self, name: str, w: Any, x: Array) -> Array:
        """The gradient or Hessian product w as a flat vector. It may share the user's storage."""
        layout, library = self.layout, self.library
        is_like_x = type(w) is type(x) and w.dtype == x.dtype and w.shape == x.shape
        if is_like_x and self._is_flat and library.same_device(w, x):
            return library.taken_in(w)
        leaves = trees.leaves(layout.outline, w, name).items()
        named = enumerate(zip(leaves, layout.users_shapes, strict=True))
        parts = [
            self._part(path, part, (*x.shape[:-1], *shape), x, i in layout.complex)
            for i, ((path, part), shape) in named
        ]
        return layout.flat(parts, x.shape[:-1])

    def _part(
        self, name: str, w: Any, shape: tuple[int, ...], x: Array, wants_complex: bool
    ) -> Array:
        w = np.asarray(w) if self.library is NUMPY and isinstance(w, list | tuple | Number) else w
        if not (self._is_array(w, x) and library_of(w) is self.library):
            raise TypeError(f"{name} must be a {type_name(x)}, as x is, got {describe(w)}")
        if w.shape != shape and not math.prod(w.shape) == math.prod(shape) == 1:
            raise ValueError(f"{name} must have x's shape {shape}, got {tuple(w.shape)}")
        if not self.library.same_device(w, x):
            raise ValueError(f"{name} must be on x's device {device(x)}, got {device(w)}")
        if wants_complex and not is_complex(w):
            raise BadValueOrType(f"{name} must be complex, as x is, got {w.dtype}")
        w = as_real(w) if wants_complex else w
        self._note_precision(name, w, x)
        return self.library.taken_in(w)

    def _taken_in(self, f: float | Array, x: Array) -> float | Array:
        f = self.library.agreed_value(f, x) if self.layout.devices else f
        return f if isinstance(f, float) else self.library.taken_in(f)

    def _is_array(self, w: Any, x: Array) -> bool:
        # The type is tested first, as torch's compiler warns when it meets `is_array_api_obj`.
        if type(w) is type(x) or not is_array_api_obj(w):
            return type(w) is type(x)
        if library_of(w) is not self.library and library_of(w).is_traced(w):
            raise library_of(w).tracing_error()
        return True

    def _note_precision(self, name: str, w: Array, x: Array) -> None:
        if (xp := library_of(w).xp) is self.library.xp and w.dtype == x.dtype:
            return
        if xp.isdtype(w.dtype, "real floating"):
            self.eps = max(self.eps, float(xp.finfo(w.dtype).eps))
        elif not xp.isdtype(w.dtype, "integral"):
            raise BadValueOrType(f"{name} must be real, like x's {x.dtype}, got {w.dtype}")

    def preconditioned(self, M: Callable[..., Any], v: Array, args: tuple[Any, ...]) -> Array:
        """Mv, from the user's function. Its precision says nothing of f's."""
        eps, Mv = self.eps, M(self.layout.user_form(v), *args)
        Mv, self.eps = self.checked_vector("the preconditioner's result", Mv, v), eps
        return Mv


class UserFunction(Answers):
    """f, ∇f and ∇²f·w at a flat x."""

    def __init__(self, functions: Functions, layout: Layout, x: Array) -> None:
        super().__init__(layout, x)
        fun, jac, hessp, args, preconditioner = cast(tuple[Any, ...], functions)
        if not callable(fun):
            raise TypeError(f"fun must be a function, got {describe(fun)}")
        require_function("hessp", hessp)
        self.has_jac, self.has_hessp = callable(jac), hessp is not None
        self._by_autodiff = not (self.has_jac or jac is True)
        if self._by_autodiff and (np.ndim(jac) or jac):
            raise BadValueOrType(f"jac must be True, a function or None, got {jac!r}")
        if self._by_autodiff and not self.library.has_autodiff:
            raise ValueError(
                f"no gradient: only torch and JAX arrays have autodiff, and x0 holds a "
                f"{type_name(x)}. Pass jac=True if fun returns (f, gradient), or jac=a function. "
                "For finite differences, use fbfgs_ref.scipy_method"
            )
        M = as_function(preconditioner, layout, x)
        given = fun, jac, hessp, M, self._by_autodiff and self.library.with_gradient
        wrapped: list[Any] = [with_users_modes(one) if callable(one) else None for one in given]
        self._fun, self._jac, self._hessp, self._M, self._with_gradient = wrapped
        self._args = args if isinstance(args, tuple) else (args,)

    def given(self, first_args: tuple[Any, ...]) -> "UserFunction":
        """The same functions, with more arguments that come between x and `args`."""
        function = copy(self)
        function._args = (*first_args, *self._args)
        return function

    def value_and_gradient(self, x: Array) -> tuple[float | Array, Array]:
        if self.has_jac:
            return self.value(x), self.gradient(x)
        if not self._by_autodiff:
            return self.checked_pair(*self._both(self._users(x)), x)
        # The members are independent, so the gradient of the sum of their values is each one's.
        tree = self.layout.tree
        f, g = self._with_gradient(lambda u: self._value_at(tree(u), x), self.layout.parts(x))
        return self._taken_in(f, x), self.checked_vector("the gradient", tree(g), x)

    def value(self, x: Array) -> float | Array:
        return self._taken_in(self._value_at(self._users(x), x), x)

    def gradient(self, x: Array) -> Array:
        if self._by_autodiff:
            return self.value_and_gradient(x)[1]
        users_x = self._users(x)
        g = self._jac(users_x, *self._args) if self.has_jac else self._both(users_x)[1]
        return self.checked_vector("the gradient", g, x)

    def hessp(self, x: Array, w: Array) -> Array:
        Aw = self._hessp(self._users(x), self._users(w), *self._args)
        return self.checked_vector("hessp's result", Aw, x)

    @property
    def preconditioner(self) -> Callable[[Array], Array] | None:
        """v ↦ Mv, unless the user has given no preconditioner, or only weights."""
        return self._M and partial(self.preconditioned, self._M, args=self._args)

    def differentiable_value(self, x: Array) -> Any:
        """f, with the library's record of how it depends on x and on all else."""
        users_x = self.layout.tree(self.layout.parts(x, detach=False))
        gives_both = not (self.has_jac or self._by_autodiff)
        return (
            self.checked_value(self._both(users_x)[0], x)
            if gives_both
            else self._value_at(users_x, x)
        )

    def differentiable_gradient(self, x: Array) -> Array:
        if self._by_autodiff:
            return self.library.differentiable_gradient(self.differentiable_value, x)
        users_x = self.layout.tree(self.layout.parts(x, detach=False))
        g = self._jac(users_x, *self._args) if self.has_jac else self._both(users_x)[1]
        parts = list(trees.leaves(self.layout.outline, g, "the gradient").values())
        self.library.require_derivatives(parts)
        return self.layout.flat(parts, x.shape[:-1])

    def _both(self, users_x: Any) -> tuple[Any, Any]:
        both = self._fun(users_x, *self._args)
        if not (isinstance(both, (tuple, list)) and len(both) == 2):
            raise TypeError(f"with jac=True, fun must return (f, gradient), got {describe(both)}")
        return both[0], both[1]

    def _users(self, w: Array) -> Any:
        return self.library.detached(w) if self._is_flat else self.layout.user_form(w)

    def _value_at(self, users_x: Any, x: Array) -> Any:
        f, hint = self._fun(users_x, *self._args), ""
        if isinstance(f, tuple):
            hint = _NO_EXTRAS
            with suppress(TypeError, ValueError):
                self.checked_vector("", f[-1] if len(f) == 2 else None, x)
                hint = "; if fun returns (f, gradient), pass jac=True"
        return self.checked_value(f, x, hint)
