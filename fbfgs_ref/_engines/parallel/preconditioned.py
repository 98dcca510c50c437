"""The user's preconditioner M. It mirrors `_extensions/preconditioned.py`.

M may be a function that no compiler can trace, so loop.py does not call it. After each answer, a
member that has just begun a search is given the preconditioned direction instead.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._extensions.bounds import kept_inside, zero_where
from ..._extensions.rules import is_positive
from ..._libraries import Array, Holds, Mask, library_of, namespace
from ..._result import Status
from ..._runtime.arrays import epsilon_of
from ...method.rules import is_descent
from . import search
from .direction import unit_and_length
from .lbfgs import BatchMemoryL, after_H0, before_H0
from .masks import is_known_empty, select
from .path import free_gradient, trial_point
from .products import dot, norm, times, unit
from .ring import reset_if_empty
from .run_state import RUNNING, RunState

Preconditioner = Callable[[Array], Array]  # v ↦ Mv, for v of the shape (..., n)


class Question(NamedTuple):
    """A vector for M, as a unit vector (..., n) and a length (...)."""

    v: Array
    length: Array  # 0 for a member that has no use for the answer


def redirected(run: RunState, M: Preconditioner | None) -> RunState:
    """The run with its new directions preconditioned, by its own weights if it has them."""
    if not (run.weights or M) or is_known_empty(_has_just_begun(run)):
        return run
    library = library_of(run.asked)
    a, *questions = library.compiled(_questions)(run)

    def answer(question: Question) -> Array:
        if run.weights:
            return run.weights.weights * question.v
        assert M is not None
        is_needless = is_known_empty(question.length > 0)
        return (
            question.v if is_needless else library.copy(library.forbid_derivatives(M(question.v)))
        )

    return library.compiled(_with_answers)(run, a, *questions, *map(answer, questions))


def _has_just_begun(run: RunState) -> Mask:
    return (run.status == RUNNING) & (run.search.trials == 0) & (run.search.met_a_wall == 0)


def _memory(run: RunState) -> BatchMemoryL:
    assert isinstance(run.memory, BatchMemoryL)
    return run.memory._replace(U_inverse=reset_if_empty(run.memory.k, run.memory.U_inverse, 0.0))


def _questions(run: RunState) -> tuple[Array, Question, Question]:
    """`a` of LBFGS-1, and the questions for ỹ and for q = g − Ya."""
    xp, memory, mask = namespace(run.asked), _memory(run), _has_just_begun(run)
    g, is_held = free_gradient(run)
    a, q = before_H0(memory, g)

    def question(w: Array, mask: Mask) -> Question:
        v, length = unit_and_length(w)
        is_asked = mask & (length > 0) & (length < math.inf)
        # The other members get a harmless vector, as M may raise an error at 0 or at a NaN.
        return Question(select(is_asked, v, xp.ones_like(v)), xp.where(is_asked, length, 0.0))

    q = q if is_held is None else zero_where(is_held, q)
    return a, question(memory.y, mask & (memory.k > 0)), question(q, mask)


def _with_answers(
    run: RunState, a: Array, y: Question, q: Question, My: Array, Mq: Array
) -> RunState:
    xp, memory, is_held = namespace(a), _memory(run), free_gradient(run)[1]

    def refutes(question: Question, Mv: Array) -> Holds:
        return (question.length > 0) & ~is_positive(dot(question.v, Mv), norm(Mv), epsilon_of(Mv))

    is_refuted, is_first = refutes(y, My) | refutes(q, Mq), memory.k == 0
    Mq = Mq if is_held is None else zero_where(is_held, Mq)
    r = times(q.length / y.length / y.length, unit(Mq, dot(y.v, My)))
    p = kept_inside(run.box, run.point.x, select(is_first, -Mq, after_H0(memory, a, r)), is_held)
    # A first direction has the length 1, and its first trial moves some variable by 1.
    p = select(is_first, unit(p, norm(p)), p)
    tau = xp.where(is_first, 1 / xp.max(abs(p), axis=-1), 1.0)

    slope0 = dot(run.point.g, p)
    takes = _has_just_begun(run) & is_descent(slope0)  # or else the direction without M stays
    run = run._replace(
        p=select(takes, p, run.p),
        search=select(takes, search.begin(slope0)._replace(tau=tau), run.search),
        status=xp.where(is_refuted, int(Status.BAD_PRECONDITIONER), run.status),
    )
    asked = select(takes, trial_point(run), run.asked)
    return run._replace(asked=select(is_refuted, run.point.x, asked))
