"""Which stage of a port to look at first. Later stages build on earlier ones."""

import re
from collections import Counter
from typing import Any

from ..outcomes import NAMED, CaseResult, Outcome

# The requirements of each stage, as in the porting guide. MEM-8, ARR and PUB belong to no stage.
_REQUIREMENTS = {
    "rescale": r"MEM-1",
    "grow": r"MEM-[236]",
    "truncate": r"MEM-(4|5|9|10)",
    "apply": r"MEM-7",
    "escape": r"DIR-[2-6]",
    "search": r"LS-\d+",
    "step": r"DIR-1|SAFE-\d+|LBFGS-[124]|BOX-[34]",
    "run": r"(STOP|RUN)-\d+|LBFGS-3|BOX-[125]",
    "batch": r"BATCH-\d+",
}
_OPTIONS = {"reorder": "MEM-9", "secant_fit": "MEM-10"}


def first_wrong_stage(
    results: list[CaseResult], unselected: list[CaseResult]
) -> dict[str, Any] | None:
    if not (found := _by_vectors(results) or _by_requirements(results)):
        return None
    stage, requirements = found
    settled = (Outcome.PASSED, Outcome.LEFT_OUT)
    open_claims = {r.claim for r in results + unselected if r.outcome not in settled}
    earlier = list(_REQUIREMENTS)[: list(_REQUIREMENTS).index(stage)]
    doubts = [one for one in earlier if f"vectors-{one}" in open_claims]
    return {"stage": stage, "requirements": requirements, "earlier_stages_in_doubt": doubts}


def _by_vectors(results: list[CaseResult]) -> tuple[str, list[str]] | None:
    for stage in _REQUIREMENTS:
        vectors = [result for result in results if result.claim == f"vectors-{stage}"]
        if failed := _with_outcome(vectors, Outcome.FAILED):
            suspicion, cleared = _suspicion(vectors), _citations(vectors, Outcome.PASSED)
            best = [name for name in suspicion if suspicion[name] == max(suspicion.values())]
            # The first failure is on the simplest vector. Its requirements are named too, if no
            # passed vector has cleared them, or if it cites none of the best suspects.
            first = _cited(failed[0])
            named = [name for name in first if name not in cleared or set(best).isdisjoint(first)]
            # A requirement that every failure cites is named, unless a best suspect is one such.
            shared = [name for name in suspicion if all(name in _cited(one) for one in failed)]
            return stage, list(dict.fromkeys(best + named + shared * set(best).isdisjoint(shared)))
    return None


def _by_requirements(results: list[CaseResult]) -> tuple[str, list[str]] | None:
    suspicion, blamed = _suspicion(results), []
    for failure in (failures := _with_outcome(results, Outcome.FAILED)):
        most = max(suspicion[name] for name in _cited(failure))
        blamed += [name for name in _cited(failure) if suspicion[name] == most]
    # An option that every failure had on is a likelier cause than what runs without it too.
    shared = [
        name
        for option, name in _OPTIONS.items()
        if all(name in one.requirements and option in " ".join(one.answered) for one in failures)
    ]
    if failures and shared:
        blamed = shared
    for stage, pattern in _REQUIREMENTS.items():
        if named := [name for name in dict.fromkeys(blamed) if re.fullmatch(pattern, name)]:
            return stage, named
    return None


def _suspicion(results: list[CaseResult]) -> dict[str, float]:
    """For each requirement, its failures times the share of its cases that failed."""
    failed, passed = (_citations(results, one) for one in (Outcome.FAILED, Outcome.PASSED))
    return {name: count**2 / (count + passed[name]) for name, count in failed.items()}


def _citations(results: list[CaseResult], outcome: Outcome) -> Counter[str]:
    return Counter(name for result in _with_outcome(results, outcome) for name in _cited(result))


def _cited(result: CaseResult) -> list[str]:
    """The requirements that a case tests, or just the one with which its failure begins."""
    named = re.match(NAMED, result.detail)
    return [named[1]] if named else result.requirements


def _with_outcome(results: list[CaseResult], outcome: Outcome) -> list[CaseResult]:
    return [result for result in results if result.outcome is outcome]
