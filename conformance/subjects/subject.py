"""An adapter on one backend and dtype. The checks give it NumPy arrays, and get them back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace, device, is_array_api_obj

from fbfgs_ref._backends import Backend
from fbfgs_ref._libraries import to_numpy

from ..adapter import STAGE_METHODS, Array, Function, Options, Pairs
from ..oracles.functions import Matrix, Objective, Vector
from ..outcomes import printable
from .batches import minimize_in_a_batch_of_one
from .errors import Refusal, call_port
from .offers import (
    FUSED,
    LEAST_LARGEST_N,
    NotOffered,
    Replies,
    is_fused,
    is_optional,
    needs_of,
    uses_of,
)


class RunRecord(NamedTuple):
    x: Vector
    fun: float
    jac: Vector
    status: str
    nit: int
    nfev: int
    calls: int  # as the suite counted them
    iterates: list[Vector]  # x0 first


@dataclass(frozen=True)
class Subject:
    adapter: object  # it has some of the methods of `Adapter`
    backend: Backend
    dtype: str
    seed: int = 0  # from which the checks draw their runs
    replies: Replies = field(default_factory=Replies, compare=False, repr=False)
    only_run: int | None = None  # if it is set, the referee plays just that run of each case

    @cached_property
    def is_brief(self) -> bool:
        """Whether the referee gives the port fewer steps here than it would on NumPy.

        On a GPU, each step launches about a hundred kernels and is some ten times slower. Little is
        lost if the port also runs on NumPy, as the rare paths of its logic are then the same code.
        """
        return self.backend.launches and "numpy" in getattr(self.adapter, "backends", ["numpy"])

    def largest(self, what: str) -> int | None:
        """The largest "n" or "batch" that the port declares."""
        return getattr(self.adapter, f"largest_{what}", None)

    @property
    def is_finest(self) -> bool:
        """Whether this dtype is the most precise that both the port and the backend have."""
        offered = getattr(self.adapter, "dtypes", self.backend.dtypes)
        return self.dtype == "float64" or "float64" not in {*offered} & {*self.backend.dtypes}

    def call(self, method: str, *args: Any) -> Any:
        """One of the adapter's methods, with the backend's own arrays."""
        options = next((one for one in args if isinstance(one, Options)), None)
        self.replies.uses |= {method} & {"batch", "published"}
        self.replies.uses |= uses_of(options) if options else set()
        self._require_it_is_offered(method, options, args)
        needs = answered = {self.backend.name, self.dtype, *needs_of(method, options)}
        function, batch = self._method(method), self._method("batch")
        if method == "minimize" and batch and not function:
            function = partial(minimize_in_a_batch_of_one, batch)
            answered = needs | needs_of("batch", options)
            self.replies.uses.add("batch")
        try:
            if not function:
                raise Refusal(f"the adapter has no {method}")
            with self.backend.active():
                answer = call_port(method, function, args)
        except Refusal as refusal:
            self.replies.refused.setdefault(frozenset(needs), printable(str(refusal)))
            raise NotOffered(printable(str(refusal)), is_optional(needs)) from refusal
        self.replies.answered |= answered
        return answer

    def require_batches(self) -> None:
        self.replies.uses.add("batch")
        if not self._method("batch"):
            is_listed = "batch" in getattr(self.adapter, "extensions", ())
            raise NotOffered("the port has no batch", optional=not is_listed)

    def _method(self, name: str) -> Callable[..., Any] | None:
        return found if callable(found := getattr(self.adapter, name, None)) else None

    def _require_it_is_offered(self, method: str, options: Options | None, args: Any) -> None:
        """Raise `NotOffered` if the adapter's attributes rule the request out."""
        names = {self.backend.name, self.backend.family}
        if names.isdisjoint(getattr(self.adapter, "backends", names)):
            raise NotOffered(f"the adapter's backends lack {self.backend.name}", optional=False)
        if self.dtype not in getattr(self.adapter, "dtypes", [self.dtype]):
            raise NotOffered(f"the port's dtypes lack {self.dtype}", optional=True)
        if method in STAGE_METHODS and is_fused(self.adapter):
            raise NotOffered(FUSED, optional=True)
        listed = getattr(self.adapter, "extensions", ())
        if options and (lacking := options.extensions.difference(listed)):
            raise NotOffered(f"the port's extensions lack {min(lacking)}", optional=True)
        if method == "batch" and args[0].shape[0] > (self.largest("batch") or np.inf):
            raise NotOffered("the port's largest batch is 1", optional=True)
        if (largest := self.largest("n")) and _n_of(method, args) > largest:
            raise NotOffered(f"the port's largest n is {largest:,}", largest >= LEAST_LARGEST_N)

    def array(self, values: Any) -> Array:
        return self.backend.asarray(values, self.dtype)

    def read(self, what: str, w: Any) -> Vector:
        """w as float64 on the host. It must have the library, dtype and device of the input."""
        kind, dtype, place = self._like
        if type(w) is kind is np.ndarray and w.dtype == dtype:  # the usual case, made quick
            return w.astype(float)
        if type(w) is not kind:
            is_an_array = is_array_api_obj(w)
            assert is_an_array, f"ARR-1: {what} is a {type(w).__name__}, not an array"
            assert array_namespace(w) is array_namespace(self.array([0.0])), (
                f"ARR-1: {what} is a {type(w)}, but the input was a {kind}"
            )
        assert (w.dtype, device(w)) == (dtype, place), (
            f"ARR-1: {what} is {w.dtype} on {device(w)}, not {dtype} on {place}"
        )
        return to_numpy(w).astype(float)

    @cached_property
    def _like(self) -> tuple[type, Any, Any]:
        """The type, dtype and device of the arrays that the adapter is given."""
        like = self.array([0.0])
        return type(like), like.dtype, device(like)

    def function(self, fun: Objective) -> Function:
        """A NumPy function, for the backend. It computes in float64, and rounds its results."""

        def on_backend(x: Array) -> tuple[float, Array]:
            with np.errstate(all="ignore"):
                f, g = fun(self.read("the x passed to fun", x))
                return float(np.asarray(f, self.dtype)), self.array(g)

        return on_backend

    def rescale(self, s: Vector, y: Vector) -> tuple[Vector, Vector]:
        s, y = self.call("rescale", self.array(s), self.array(y))
        return self.read("s̃", s), self.read("ỹ", y)

    def memory(self, pairs: Pairs, options: Options) -> tuple[Matrix, Matrix]:
        """S, with a step to a column, and L."""
        S, L = self.call("memory", self._pairs(pairs), options)
        assert len(S), "S is empty"
        return np.column_stack([self.read("S", s) for s in S]), to_numpy(L).astype(float)

    def H(self, pairs: Pairs, options: Options) -> Matrix:
        S, L = self.memory(pairs, options)
        return S @ L @ S.T

    def apply(self, pairs: Pairs, g: Vector, options: Options) -> Vector:
        return self.read("H̃g", self.call("apply", self._pairs(pairs), self.array(g), options))

    def escape(self, fun: Objective, x: Vector, pairs: Pairs, options: Options) -> Vector:
        args = self.function(fun), self.array(x), self._pairs(pairs), options
        return self.read("αv", self.call("escape", *args))

    def search(self, fun: Objective, x: Vector, p: Vector) -> float | None:
        tau = self.call("search", self.function(fun), self.array(x), self.array(p))
        return None if tau is None else float(tau)

    def step(self, fun: Objective, x: Vector, pairs: Pairs, options: Options) -> Vector:
        args = self.function(fun), self.array(x), self._pairs(pairs), options
        return self.read("the next x", self.call("step", *args))

    def minimize(self, fun: Any, x0: Any, options: Options, native: bool = False) -> RunRecord:
        """A whole run. A `native` function computes on the backend's own arrays."""
        fun, calls = fun if native else self.function(fun), 0

        def counted(x: Array) -> tuple[Any, Array]:
            nonlocal calls
            calls += 1
            return fun(x)

        iterates = [self.read("x0", self.array(x0))]

        def keep(x: Array) -> None:
            iterates.append(self.read("an iterate", x))

        answer = self.call("minimize", counted, self.array(x0), options, keep)
        return self.record(answer, calls, iterates)

    def record(self, r: dict[str, Any], calls: int, iterates: list[Vector]) -> RunRecord:
        """What an adapter's `minimize` returned, checked and on the host."""
        x, g = self.read("the result's x", r["x"]), self.read("the result's jac", r["jac"])
        assert r["status"] is not None, "STOP-4: the result has no status"
        counts = int(r["nit"]), int(r["nfev"]), calls
        return RunRecord(x, float(r["fun"]), g, str(r["status"]), *counts, iterates)

    def _pairs(self, pairs: Pairs) -> Pairs:
        return [(self.array(s), self.array(y)) for s, y in pairs]


def _n_of(method: str, args: Any) -> int:
    """The number of variables in a request."""
    x = args[0][0][0] if method == "memory" else next(one for one in args if hasattr(one, "shape"))
    return int(x.shape[-1])
