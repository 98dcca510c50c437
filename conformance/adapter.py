"""The protocol through which the suite reaches an implementation."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from traceback import extract_tb
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fbfgs_ref._libraries import Array as Array

DEFAULT = "fbfgs_conformance.reference:Reference"
# The features that a port may leave out. An adapter lists those that it has in `extensions`.
FEATURES = ("C", "reorder", "secant_fit", "L", "auto", "bounds", "published")
# The methods that show a part of an iteration. An adapter with `stages = False` needs none of them.
STAGE_METHODS = ("rescale", "memory", "apply", "escape", "search", "step")

Function: TypeAlias = Callable[[Array], tuple[Any, Array]]  # x ↦ (f, ∇f). It cannot be traced.
Pairs: TypeAlias = Sequence[tuple[Array, Array]]  # each step's s and y, unscaled, oldest first


@dataclass(frozen=True)
class Options:
    version: str = "B"
    m: int = 8
    reorder: bool = False
    secant_fit: bool = False
    gtol: float = 1e-5
    max_iter: int = 15_000
    max_eval: int | None = None

    @property
    def optional(self) -> bool:
        """Whether these options ask for something that a port may leave out."""
        return bool(self.features)

    @property
    def features(self) -> set[str]:
        """The optional features that these options ask for."""
        asked = {"C": self.version == "C", "reorder": self.reorder, "secant_fit": self.secant_fit}
        # A port may have each of these and lack their combination, so that is a feature of its own.
        combination = " with ".join(name for name in asked if asked[name])
        return ({combination} - {""}) | self.extensions

    @property
    def extensions(self) -> set[str]:
        """The features that a port is asked for only if it lists them. Any port is asked for C."""
        return {self.version} & {"L", "auto"}


@dataclass(frozen=True)
class BoundedOptions(Options):
    """Options with bounds. In `lower` and `upper`, None means that the entry has no bound."""

    version: str = "L"
    lower: Sequence[float | None] = ()
    upper: Sequence[float | None] = ()

    @property
    def extensions(self) -> set[str]:
        return {self.version, "bounds"}


def options_from(fields: dict[str, Any]) -> Options:
    return (BoundedOptions if "lower" in fields else Options)(**fields)


def box_of(options: Options) -> tuple[NDArray[Any] | float, NDArray[Any] | float]:
    """The lower and the upper bounds, with infinities where there are none."""
    if not isinstance(options, BoundedOptions):
        return -np.inf, np.inf
    lower, upper = np.array([options.lower, options.upper], dtype=float)  # None becomes NaN
    return np.fmax(lower, -np.inf), np.fmin(upper, np.inf)


class Batch(Protocol):
    """Several runs that wait for answers. Each array has a row or an entry for each member."""

    def ask(self) -> Array:
        """The points at which f and g are needed next."""

    def tell(self, f: Array, g: Array) -> None:
        """Take one round forward, with f and g at the points that were asked for."""

    def result(self) -> dict[str, Any]:
        """The fields that `minimize` gives. A member's status is "RUNNING" until it ends."""


class Adapter(Protocol):
    """Any method may be missing, or raise NotImplementedError for options that it lacks.

    Return vectors in the library, device and dtype in which they came. The optional attributes
    `backends` and `dtypes` name those that the adapter takes. An adapter is given "L", "auto" or
    "bounds" only if its attribute `extensions` lists them, and it may list the other FEATURES too.
    It may not refuse a feature that it has listed, or for which it has once given an answer.

    An adapter with `stages = False` needs only `minimize` or `batch`. The attributes `largest_n`
    and `largest_batch` limit the size of what it is given.
    """

    def rescale(self, s: Array, y: Array) -> tuple[Array, Array]:
        """The rescaled pair s̃ and ỹ."""

    def memory(self, pairs: Pairs, options: Options) -> tuple[Sequence[Array], Any]:
        """Add `pairs` to an empty memory, and return S (a list of vectors, oldest first) and L."""

    def apply(self, pairs: Pairs, g: Array, options: Options) -> Array:
        """H̃g, with the memory that `pairs` build."""

    def escape(self, fun: Function, x: Array, pairs: Pairs, options: Options) -> Array:
        """The vector αv at x, before any safeguard."""

    def search(self, fun: Function, x: Array, p: Array) -> float | None:
        """The step length τ along the descent direction p, or None if there is none."""

    def step(self, fun: Function, x: Array, pairs: Pairs, options: Options) -> Array:
        """The iterate after x, with the memory that `pairs` build."""

    def minimize(
        self, fun: Function, x0: Array, options: Options, callback: Callable[[Array], None]
    ) -> dict[str, Any]:
        """A whole run, which passes each iterate after x0 to `callback`.

        The result has x, fun, jac, nit, nfev, and status: "CONVERGED", "MAX_ITER", "MAX_EVAL",
        "NOT_FINITE", or any other word for a failure.
        """

    def batch(self, x0: Array, options: Options) -> Batch:
        """Begin a run from each row of x0. If there is no `minimize`, it is made from this."""

    def published(self, fun: Function, x0: Array, method: str, m: int) -> str:
        """Run the published program, and return its entry in the paper's tables, such as "16"."""


def load(name: str) -> Adapter:
    """The object named `module:object` or `path/to/file.py:object`. A class is instantiated."""
    where, _, attribute = name.rpartition(":")
    if not (where and attribute):
        raise ValueError(f"--impl takes module:object or file.py:object, got {name!r}")
    path = Path(where) if where.endswith(".py") else None
    sys.path.insert(0, str(path.parent.resolve() if path else Path.cwd()))
    try:
        found = getattr(import_module(path.stem if path else where), attribute)
        return found() if isinstance(found, type) else found
    except (ImportError, AttributeError) as error:
        raise ValueError(f"cannot load {name}: {error}") from error
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # This includes sys.exit(0), which would look like a pass.
        place = extract_tb(error.__traceback__)[-1]
        cause = f"{error!r} at {place.filename}:{place.lineno}"
        raise ValueError(f"cannot load {name}: {cause}") from error
