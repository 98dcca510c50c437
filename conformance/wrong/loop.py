"""Mistakes in the loop and its result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import norm

from ..adapter import Function, Options
from ..oracles.functions import Vector
from ..right.plain import Memory, Plain, Point
from .base import Wrong


class DirectionForStep(Wrong):
    """s = p, whatever τ was."""

    caught_by = "referee"

    def pair(self, old: Point, new: Point, p: Vector) -> tuple[Vector, Vector]:
        return p, new.g - old.g


class NeverRestarts(Wrong):
    """A failed search ends the run."""

    caught_by = "vectors-step"

    def restarts(self, memory: Memory) -> bool:
        return False


class RestartKeepsTheMemory(Wrong):
    """SAFE-2 goes along −g, and the pair is added to the old memory."""

    caught_by = "vectors-run"

    def advance(
        self, fun: Function, at: Point, memory: Memory, options: Options, f_start: float
    ) -> tuple[Point | None, Memory]:
        new = super().advance(fun, at, memory, options, f_start)[0]
        return new, self.add(memory, new.x - at.x, new.g - at.g, options) if new else memory


class MaxNorm(Wrong):
    """Success is judged by the largest entry of g, as in L-BFGS-B."""

    caught_by = "referee"

    def converged(self, at: Point, gtol: float) -> bool:
        return np.max(np.abs(at.g)) < gtol


class SuccessAtGtol(Wrong):
    """‖g‖ = gtol counts as success."""

    caught_by = "vectors-run"

    def converged(self, at: Point, gtol: float) -> bool:
        return bool(norm(at.g) <= gtol)


class SmallChangeIsSuccess(Wrong):
    """A small relative change in f counts as success, as in L-BFGS-B."""

    caught_by = "hard-inputs/large_constant"

    def status(self, at: Point, nit: int, gained_at: int, options: Options) -> str | None:
        settled = nit > 0 and self.f_before - at.f < 2.2e-9 * abs(at.f)
        self.f_before: float = at.f
        return "CONVERGED" if settled else super().status(at, nit, gained_at, options)


class FailureIsSuccess(Wrong):
    """A run whose search fails is reported as CONVERGED."""

    caught_by = "hard-inputs/unbounded_below"

    def minimize(self, *args: Any) -> dict[str, Any]:
        result = super().minimize(*args)
        return result | {"status": result["status"].replace("SEARCH_FAILED", "CONVERGED")}


class LimitBeforeConvergence(Wrong):
    """`max_iter` is tested before ‖g‖."""

    caught_by = "vectors-run"

    def status(self, at: Point, nit: int, gained_at: int, options: Options) -> str | None:
        status = super().status(at, nit, gained_at, options)
        return "MAX_ITER" if status == "CONVERGED" and nit >= options.max_iter else status


class StartIsNotTested(Wrong):
    """A step is tried from x₀ whatever f and g are there, as in the published program."""

    caught_by = "referee"

    def minimize(self, *args: Any) -> dict[str, Any]:
        result = super().minimize(*args)
        tested = result["nit"] == 0 and result["status"] in ("CONVERGED", "NOT_FINITE")
        return result | {"status": "SEARCH_FAILED"} if tested else result


class UncountedEvaluations(Wrong):
    """nfev is the paper's "nfg"."""

    caught_by = "referee"

    def minimize(self, *args: Any) -> dict[str, Any]:
        result = super().minimize(*args)
        return result | {"nfev": result["nit"] + 1}


class OverrunsMaxEval(Wrong):
    """An iteration that has begun may go a few calls over."""

    caught_by = "referee"

    def minimize(self, fun: Function, x0: Vector, options: Options, callback: Callable) -> dict:
        options = replace(options, max_eval=options.max_eval and options.max_eval + 2)
        return super().minimize(fun, x0, options, callback)


class OneCallOver(Wrong):
    """`max_eval` is exceeded by one."""

    caught_by = "referee"

    def minimize(self, fun: Function, x0: Vector, options: Options, callback: Callable) -> dict:
        options = replace(options, max_eval=options.max_eval and options.max_eval + 1)
        return super().minimize(fun, x0, options, callback)


class OneCallShort(Wrong):
    """The last call that `max_eval` allows is never made."""

    caught_by = "counts/a_limit_that_is_not_exceeded_changes_nothing"

    def minimize(self, fun: Function, x0: Vector, options: Options, callback: Callable) -> dict:
        options = replace(options, max_eval=options.max_eval and max(1, options.max_eval - 1))
        return super().minimize(fun, x0, options, callback)


class StaleValue(Wrong):
    """The result's f is that of the last iterate but one."""

    caught_by = "referee"

    def status(self, at: Point, nit: int, gained_at: int, options: Options) -> str | None:
        self.last_two: tuple[Point, Point] = self.last_two[1] if nit else at, at
        return super().status(at, nit, gained_at, options)

    def minimize(self, *args: Any) -> dict[str, Any]:
        return super().minimize(*args) | {"fun": self.last_two[0].f}


class StaleGradient(StaleValue, Wrong):
    """The result's g is that of the last iterate but one."""

    def minimize(self, *args: Any) -> dict[str, Any]:
        return Plain.minimize(self, *args) | {"jac": self.last_two[0].g}
