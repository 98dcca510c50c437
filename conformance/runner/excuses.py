"""The file of expected failures, which excuses the cases that its patterns match."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fbfgs_ref import _backends as backends

from ..outcomes import CaseResult, Outcome
from ..text_files import read_text

# Users' patterns may name these checks of earlier releases. The referee and the vectors cover them.
_RETIRED = """
    iterates/steps_follow_the_dense_model iterates/hundreds_of_steps iterates/restarts
    iterates/first_trial_has_length_one wolfe/at_every_accepted_step wolfe/first_trial_is_accepted
    counts/are_true counts/success_means_a_small_two_norm hard-inputs/start_is_not_finite
    hard-inputs/start_is_a_minimum hard-inputs/max_eval arrays/gradient_buffer_may_be_reused
    arrays/arrays_that_were_handed_out_stay_as_they_were bounds/steps_follow_the_dense_model
    bounds/is_never_left bounds/bounds_that_are_never_reached_change_nothing
    bounds/failures_are_still_failures bounds/function_that_is_undefined_outside
    growing-form/negative_curvature_is_skipped projection/dependent_steps
    projection/lengths_ten_orders_apart alpha/escape_matches_the_oracle
    alpha/products_far_from_the_origin alpha/zero_curvature_gives_no_escape
"""


def is_retired(pattern: str) -> bool:
    """Whether the pattern names a check that no longer exists."""
    return any(f"/{check}/" in f"/{pattern.lower()}/" for check in _RETIRED.split())


def read(path: Path) -> list[str]:
    """The file has one pattern on each line, and a # starts a comment."""
    lines = (line.partition("#")[0].strip() for line in read_text(path).splitlines())
    return [line for line in lines if line]


def unknown(patterns: list[str], cases: list[CaseResult]) -> list[str]:
    """The patterns that would match none of the cases, on any backend and in any dtype."""
    if not (patterns := [one for one in patterns if not any(r.matches(one) for r in cases)]):
        return []
    columns = [*backends.NAMES, "answers"]
    for name, slash, _ in (pattern.partition("/") for pattern in patterns):
        with suppress(ValueError):  # a lone word may be a misspelt claim, so it names no backend
            columns += [backends.spelling(name)] if slash or ":" in name else []
    kinds = {(r.claim, r.check, r.case.partition("-")[1:]): r for r in cases}
    variants = [
        replace(result, backend=column, case="".join([dtype, *rest]))
        for column in columns
        for (_, _, rest), result in kinds.items()
        for dtype in backends.Backend.dtypes
    ]
    return [one for one in patterns if not any(result.matches(one) for result in variants)]


def stale(patterns: list[str], cases: list[CaseResult]) -> list[str]:
    """The patterns whose cases all ran and passed."""
    outcomes = {one: {r.outcome for r in cases if r.matches(one)} for one in patterns}
    return [one for one in outcomes if outcomes[one] == {Outcome.PASSED}]
