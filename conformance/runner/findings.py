"""What the cases on one backend show: what passed, how narrowly, and what was not checked."""

from collections import Counter, defaultdict
from math import inf, isfinite
from typing import Any

from ..claims import CLAIMS
from ..outcomes import CaseResult, Outcome
from .declarations import Scope

KINDS = {
    "versions": ("A", "B", "C", "L", "auto"),
    "dtypes": ("float64", "float32"),
    "features": ("reorder", "secant_fit", "bounds", "batch", "published"),
}
_FAILURES = (Outcome.FAILED, Outcome.EXPECTED_FAILURE)


def passed(results: list[CaseResult]) -> dict[str, list[str]]:
    """Each was used by a case that passed, and by none that failed, was missing or was cut off."""
    names = {name for r in results if r.outcome is Outcome.PASSED for name in _used(r)}
    for result in results:
        was_cut_off = result.outcome is Outcome.NOT_RUN and bool(result.uses)
        if was_cut_off or result.outcome in (*_FAILURES, Outcome.MISSING):
            # A case that names no version tests what they all share, such as the line search.
            shared = () if result.uses else (*KINDS["versions"], *KINDS["features"])
            names -= {*_used(result), *shared}
    return {kind: [name for name in KINDS[kind] if name in names] for kind in KINDS}


def worst_errors(results: list[CaseResult]) -> dict[str, dict[str, Any]]:
    """For each claim that has one, the largest error over its tolerance. None is not finite."""
    measured = [r for r in results if r.tolerance is not None]
    worst = {result.claim: result for result in sorted(measured, key=_ratio)}
    return {
        claim: {"ratio": _ratio(r) if isfinite(_ratio(r)) else None, "case": r.id}
        for claim in CLAIMS
        if (r := worst.get(claim))
    }


def not_checked(
    results: list[CaseResult], unselected: list[CaseResult], scope: Scope, is_brief: bool
) -> list[str]:
    """A sentence for each thing that was left out, or that ran and was not held to account."""
    judged = [r for r in results if r.outcome in (Outcome.PASSED, Outcome.FAILED)]
    seen = {name for result in judged for name in (*_used(result), result.claim)}
    lines = [
        f"{kind.capitalize()} with no case that counts: {', '.join(unseen)}."
        for kind, names in (KINDS | {"claims": tuple(CLAIMS)}).items()
        if (unseen := [name for name in names if name not in seen])
    ]
    if unselected:
        lines.append(f"Cases not selected: {len(unselected):,}.")
    lines += _excused(results)
    if unjudged := sum(result.steps - result.steps_judged for result in results):
        steps = sum(result.steps for result in results)
        lines.append(f"The direction of {unjudged:,} of the referee's {steps:,} steps.")
    if is_brief and any(result.steps for result in results):
        lines.append("The whole set of the referee's runs: they were brief.")
    if not scope.stages:
        lines.append("The stages of an iteration: the port is fused.")
    if scope.largest_n:
        lines.append(f"Any n above {scope.largest_n:,}.")
    if scope.largest_batch:
        lines.append(f"Any batch of more than {scope.largest_batch:,}.")
    return lines


def _excused(results: list[CaseResult]) -> list[str]:
    """The cases that neither passed nor failed, counted by their reason and their claim."""
    groups: dict[str, Counter[str]] = defaultdict(Counter)
    for result in results:
        if result.outcome not in (Outcome.PASSED, Outcome.FAILED):
            # Each unjudged or failed case has a detail of its own, which the JSON gives.
            is_shared = result.outcome not in (Outcome.UNJUDGED, Outcome.EXPECTED_FAILURE)
            reason = f", {result.detail}" if is_shared and result.detail else ""
            groups[f"{result.outcome.capitalize()}{reason}"][result.claim] += 1
    return [
        f"{why}: {', '.join(f'{claim} ({count:,})' for claim, count in claims.items())}."
        for why, claims in groups.items()
    ]


def _used(result: CaseResult) -> set[str]:
    dtype = result.case.partition("-")[0]
    return {dtype, *result.uses}


def _ratio(result: CaseResult) -> float:
    return result.error / result.tolerance if result.error is not None and result.tolerance else inf
