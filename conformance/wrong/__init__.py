"""Wrong implementations, each with one mistake that a porter could make.

`caught_by` names a check that fails. To see it fail:

    fbfgs-conformance --impl fbfgs_conformance.wrong:PublishedSign
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from array_api_compat import array_namespace, device
from numpy.linalg import norm

from fbfgs_ref.interop.backends import to_numpy

from ..adapter import Array, Function, Options, Pairs
from ..functions import Matrix, Vector
from .plain import Memory, Plain


class Wrong(Plain):
    caught_by: str
    changes_a_number = True  # and so must be caught by the vectors alone


class NoRescaling(Wrong):
    """S holds s, not s̃."""

    caught_by = "growing-form/equals_dense_bfgs"

    def rescale(self, s: Vector, y: Vector) -> tuple[Vector, Vector]:
        return s, y


class NewestFirst(Wrong):
    """S is kept newest first, while L is oldest first."""

    caught_by = "growing-form/equals_dense_bfgs"

    def Hg(self, memory: Memory, g: Vector) -> Vector:
        return super().Hg(replace(memory, S=memory.S[::-1]), g)

    def memory(self, pairs: Pairs, options: Options) -> tuple[list[Vector], Matrix]:
        S, L = super().memory(pairs, options)
        return S[::-1], L


class MissingEET(Wrong):
    """eeᵀ is added for the first pair alone."""

    caught_by = "theorem-1/determinant_is_one_while_growing"

    def new_L(self, T: Matrix, L: Matrix) -> Matrix:
        return T @ L @ T.T if L.size else np.ones((1, 1))


class KeepsNegativeCurvature(Wrong):
    """A pair with sᵀy < 0 is stored, as the published program does."""

    caught_by = "growing-form/negative_curvature_is_skipped"

    def accepts(self, s: Vector, y: Vector) -> bool:
        return s @ y != 0


class TransposedT(Wrong):
    """L ← TᵀLT + eeᵀ, once T is square."""

    caught_by = "theorem-3/equals_dense_bfgs"

    def truncated(self, T: Matrix, t: Vector, j: int) -> Matrix:
        return super().truncated(T, t, j).T


class ZeroFit(Wrong):
    """t = 0."""

    caught_by = "projection/update_is_projected_bfgs"

    def fit(self, S: list[Vector], d: Vector) -> Vector:
        return np.zeros(len(S))


class FitInLastColumn(Wrong):
    """t is added to the last column of T."""

    caught_by = "projection/update_is_projected_bfgs"

    def truncated(self, T: Matrix, t: Vector, j: int) -> Matrix:
        return super().truncated(T, 0 * t, j) + np.outer(t, np.eye(len(t))[-1])


class BOverNewS(Wrong):
    """b = Sᵀỹ is taken after the oldest column has left."""

    caught_by = "theorem-5/secant_in_the_subspace"

    def b(self, old: list[Vector], new: list[Vector], y: Vector) -> Vector:
        return super().b(new[: len(old)], new, y)


class AbsoluteRidge(Wrong):
    """The ridge is 1e-6 and goes on the Gram matrix as it is, whatever the lengths of the steps."""

    caught_by = "projection/dependent_steps"

    def fit(self, S: list[Vector], d: Vector) -> Vector:
        rows = np.array(S, dtype=float)
        return np.linalg.lstsq(rows @ rows.T + 1e-6 * np.eye(len(S)), rows @ d)[0]


class NeverReorders(Wrong):
    """Reordering is accepted as an option, and the oldest column leaves all the same."""

    caught_by = "theorem-3/reordering_mends_a_window_that_loses_rank"

    def dropped(self, columns: list[Vector], options: Options) -> int:
        return 0


class IgnoresSecantFit(Wrong):
    """The secant fit is accepted as an option, and t stays unconstrained."""

    caught_by = "theorem-5/secant_with_the_secant_fit"

    def replayed(self, pairs: Pairs, options: Options) -> Memory:
        return super().replayed(pairs, replace(options, secant_fit=False))


class BForC(Wrong):
    """Version C is accepted as an option, and runs version B."""

    caught_by = "version-c/takes_no_extra_gradients"

    def replayed(self, pairs: Pairs, options: Options) -> Memory:
        return super().replayed(pairs, replace(options, version="B"))

    def alpha_v(self, fun: Function, x: Vector, g: Vector, Hg: Vector, version: str) -> Vector:
        return super().alpha_v(fun, x, g, Hg, version.replace("C", "B"))


class PublishedSign(Wrong):
    """g + AH̃g in α, as in the published program."""

    caught_by = "alpha/exact_on_a_quadratic"

    def residual(self, g: Vector, AHg: Vector) -> Vector:
        return g + AHg


class CosineForProjection(Wrong):
    """Version A's u⊥ as it is misprinted."""

    caught_by = "alpha/escape_matches_the_oracle"

    def bisector(self, u1: Vector, u2: Vector) -> Vector:
        cosine = u1 @ u2 / (norm(u1) * norm(u2))
        return super().bisector(u1 - cosine * u2, u2 - cosine * u1)


class FixedDifferenceStep(Wrong):
    """The paper's h = 1e-6, whatever the precision and the size of x."""

    caught_by = "alpha/products_far_from_the_origin"

    def difference_step(self, x: Vector) -> float:
        return 1e-6


class UnscaledFirstStep(Wrong):
    """The first trial is x − g."""

    caught_by = "iterates/first_trial_has_length_one"

    def first_direction(self, g: Vector) -> Vector:
        return -g


class AlwaysAbsoluteAlpha(Wrong):
    """Version B takes |α| even where p points downhill."""

    caught_by = "vectors-step"

    def flips(self, g: Vector, Hg: Vector, escape: Vector) -> bool:
        return g @ escape < 0


class NeverAbsoluteAlpha(Wrong):
    """Version B restarts where |α| would do."""

    caught_by = "vectors-step"

    def flips(self, g: Vector, Hg: Vector, escape: Vector) -> bool:
        return False


class NeverRestarts(Wrong):
    """A failed search ends the run."""

    caught_by = "vectors-step"

    def restarts(self, memory: Memory) -> bool:
        return False


@dataclass(frozen=True)
class _MemoryWithY(Memory):
    Y: tuple[Vector, ...] = ()


class PlainLBFGS(Wrong):
    """The memory and αv are right, but the steps are those of L-BFGS."""

    caught_by = "iterates/steps_follow_the_dense_model"

    def add(self, memory: Memory, s: Vector, y: Vector, options: Options) -> Memory:
        new = super().add(memory, s, y, options)
        if new is memory:
            return memory
        Y = (*getattr(memory, "Y", ()), self.rescale(s, y)[1])
        return _MemoryWithY(new.S, new.L, Y[-options.m :])

    def direction(self, fun: Function, x: Vector, g: Vector, memory: Any, version: str) -> Vector:
        p, weights = -g, []
        for s, y in zip(memory.S[::-1], memory.Y[::-1], strict=True):
            weights.append(s @ p)
            p = p - weights[-1] * y
        p = p / (memory.Y[-1] @ memory.Y[-1])
        for s, y in zip(memory.S, memory.Y, strict=True):
            p = p + (weights.pop() - y @ p) * s
        return p


class StoresY(PlainLBFGS, Wrong):
    """The steps are right, but every ỹ is kept too, so nothing is saved."""

    caught_by = "table-1/one_vector_for_each_unit_of_m"
    changes_a_number = False
    direction = Plain.direction


class WeakWolfe(Wrong):
    """The slope is bounded from below alone."""

    caught_by = "wolfe/search_from_any_first_trial"

    def flat_enough(self, slope: float, slope0: float) -> bool:
        return slope >= 0.9 * slope0


class Backtracking(Wrong):
    """Sufficient decrease alone, so a step is never lengthened."""

    caught_by = "wolfe/at_every_accepted_step"

    def flat_enough(self, slope: float, slope0: float) -> bool:
        return True


class AlwaysRefines(Wrong):
    """c₂ = 0.1, as for conjugate gradients, so a good first trial is turned down."""

    caught_by = "wolfe/first_trial_is_accepted"

    def flat_enough(self, slope: float, slope0: float) -> bool:
        return abs(slope) <= -0.1 * slope0


class NoSufficientDecrease(Wrong):
    """The slope alone decides, so a maximum will do."""

    caught_by = "vectors-search"

    def increased(self, change: float, tau: float, slope0: float) -> bool:
        return change == np.inf


class BlindToNaN(Wrong):
    """A NaN fails every comparison, and so passes for a short step."""

    caught_by = "hard-inputs/outside_the_domain"

    def too_far(self, change: float, slope: float) -> bool:
        return False


class TrustsRoundedValues(Wrong):
    """No approximate Wolfe conditions."""

    caught_by = "hard-inputs/large_constant"

    def rounding(self, size: float, x: Vector) -> float:
        return -1.0


class MaxNorm(Wrong):
    """Success is judged by the largest entry of g, as in L-BFGS-B."""

    caught_by = "counts/success_means_a_small_two_norm"

    def converged(self, f_before: float, f: float, g: Vector, gtol: float) -> bool:
        return np.max(np.abs(g)) < gtol


class SmallChangeIsSuccess(Wrong):
    """A small relative change in f counts as success, as in L-BFGS-B."""

    caught_by = "hard-inputs/large_constant"

    def converged(self, f_before: float, f: float, g: Vector, gtol: float) -> bool:
        return f_before - f < 2.2e-9 * abs(f) or super().converged(f_before, f, g, gtol)


class StartIsNotTested(Wrong):
    """A step is tried from x₀ whatever f and g are there, as in the published program."""

    caught_by = "hard-inputs/start_is_a_minimum"

    def minimize(self, *args: Any) -> dict[str, Any]:
        result = super().minimize(*args)
        tested = result["nit"] == 0 and result["status"] in ("CONVERGED", "NOT_FINITE")
        return result | {"status": "SEARCH_FAILED"} if tested else result


class UncountedEvaluations(Wrong):
    """nfev is the paper's "nfg"."""

    caught_by = "counts/are_true"

    def minimize(self, *args: Any) -> dict[str, Any]:
        result = super().minimize(*args)
        return result | {"nfev": result["nit"] + 1}


class OverrunsMaxEval(Wrong):
    """An iteration that has begun may go a few calls over."""

    caught_by = "hard-inputs/max_eval"

    def minimize(self, fun: Function, x0: Vector, options: Options, callback: Callable) -> dict:
        options = replace(options, max_eval=options.max_eval and options.max_eval + 2)
        return super().minimize(fun, x0, options, callback)


class SilentFloat32(Wrong):
    """S is rounded to float32, as JAX does by default."""

    caught_by = "growing-form/equals_dense_bfgs"

    def rescale(self, s: Vector, y: Vector) -> tuple[Vector, Vector]:
        s, y = super().rescale(s, y)
        return s.astype(np.float32).astype(s.dtype), y


class KeepsTheGradientBuffer(Wrong):
    """The gradient is not copied, so y = 0 if the function reuses its buffer."""

    caught_by = "arrays/gradient_buffer_may_be_reused"
    changes_a_number = False

    def own(self, g: Vector) -> Vector:
        return g


class SolvesOnTheHost(Wrong):
    """Every vector goes to NumPy and back."""

    backends = ("torch", "strict")
    caught_by = "arrays/no_vector_visits_the_host"
    changes_a_number = False

    def minimize(self, fun: Function, x0: Array, options: Options, callback: Callable) -> dict:
        def upload(w: Vector) -> Array:
            return array_namespace(x0).asarray(w, device=device(x0))

        def on_host(x: Vector) -> tuple[float, Vector]:
            f, g = fun(upload(x))
            return f, to_numpy(g)

        result = super().minimize(on_host, to_numpy(x0), options, lambda x: callback(upload(x)))
        return result | {"x": upload(result["x"]), "jac": upload(result["jac"])}


MISTAKES = {mistake.__name__: mistake for mistake in Wrong.__subclasses__()}
