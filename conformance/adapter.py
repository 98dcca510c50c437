"""The protocol through which the suite reaches an implementation."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from traceback import extract_tb
from typing import Any, Protocol, TypeAlias

import numpy as np

from fbfgs_ref._runtime.array_types import Array as Array

DEFAULT = "fbfgs_conformance.reference:Reference"
# What the specification lets a port leave out, by the names that `extensions` may list.
FEATURES = ("C", "reorder", "secant_fit", "L", "auto", "bounds", "published")

Function: TypeAlias = Callable[[Array], tuple[Any, Array]]  # x ↦ (f, ∇f); not traceable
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
        """Whether these ask for something that an implementation may leave out."""
        return bool(self.features)

    @property
    def features(self) -> set[str]:
        """The optional things that these ask for."""
        asked = {"C": self.version == "C", "reorder": self.reorder, "secant_fit": self.secant_fit}
        # A port that has each of these may still lack a combination, so that is a feature apart.
        combination = " with ".join(name for name in asked if asked[name])
        return {combination} - {""} | self.extensions

    @property
    def extensions(self) -> set[str]:
        """What an adapter must list under that name before it is given these options."""
        return {self.version} & {"L", "auto"}


@dataclass(frozen=True)
class BoundedOptions(Options):
    """Options with bounds. In each, None stands for an entry that has no bound."""

    version: str = "L"
    lower: Sequence[float | None] = ()
    upper: Sequence[float | None] = ()

    @property
    def extensions(self) -> set[str]:
        return {self.version, "bounds"}


def options_from(fields: dict[str, Any]) -> Options:
    return (BoundedOptions if "lower" in fields else Options)(**fields)


def box_of(options: Options) -> tuple[Any, Any]:
    """The lower and the upper bounds, with infinities where there are none."""
    if not isinstance(options, BoundedOptions):
        return -np.inf, np.inf
    lower, upper = np.array([options.lower, options.upper], dtype=float)  # None becomes NaN
    return np.fmax(lower, -np.inf), np.fmin(upper, np.inf)


class Adapter(Protocol):
    """Any method may be missing, or raise NotImplementedError for options that it lacks.

    Vectors go back in the library, device and dtype in which they came. The attributes
    `backends` and `dtypes`, if present, list the names of those that the adapter takes.
    `extensions` lists "L", "auto" and "bounds" if it has them: it is not given those otherwise.
    It may list the other FEATURES too. What an adapter has listed or has answered once, it may
    not refuse.
    """

    def rescale(self, s: Array, y: Array) -> tuple[Array, Array]:
        """s̃ and ỹ."""

    def memory(self, pairs: Pairs, options: Options) -> tuple[Sequence[Array], Any]:
        """S, as a list of vectors, oldest first, and L, after adding `pairs` to an empty memory."""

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

    def published(self, fun: Function, x0: Array, method: str, m: int) -> str:
        """The mark of one cell of the paper's tables."""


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
    except BaseException as error:  # sys.exit(0) among them, which would look like a pass
        place = extract_tb(error.__traceback__)[-1]
        cause = f"{error!r} at {place.filename}:{place.lineno}"
        raise ValueError(f"cannot load {name}: {cause}") from error
