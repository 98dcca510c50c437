"""A port may not refuse anything that it has declared, or that it has answered once.

A request has *needs*: its backend, dtype and method, and the optional features that it asks for.
A port may refuse a request only if it lacks one of them.
"""

import re
from collections.abc import Iterable

from ..adapter import FEATURES, Options
from ..outcomes import CaseResult, Outcome

# A port whose largest n is below this cannot take the referee's small runs, so it cannot PASS.
LEAST_LARGEST_N = 64
FUSED = "the port is fused, and shows no stage of an iteration"


class NotOffered(Exception):
    """The adapter lacks something. If it is `optional`, the specification allows that."""

    def __init__(self, what: str, optional: bool) -> None:
        super().__init__(what)
        self.optional = optional


def is_fused(adapter: object) -> bool:
    return getattr(adapter, "stages", True) is False


def needs_of(method: str, options: Options | None) -> set[str]:
    if options is None:
        return {method}
    # A partly written port may have a method for one of the required versions and not the other.
    required = {f"{method} in version {options.version}"} if options.version in "AB" else set()
    # A port may have a feature, and lack it in a batch.
    batched = {f"batch with {feature}" for feature in options.features if method == "batch"}
    return {method, *required, *options.features, *batched}


def uses_of(options: Options) -> set[str]:
    """The version and the single features that these options ask for."""
    chosen = {name for name in ("reorder", "secant_fit") if getattr(options, name)}
    return {options.version, *chosen, *options.extensions}


def is_optional(needs: set[str]) -> bool:
    return any(map(_is_optional, needs))


def _is_optional(need: str) -> bool:
    return need.partition(" with ")[0] in (*FEATURES, "batch")


class Replies:
    """What the port was asked for, and has answered and refused, during the case under way."""

    def __init__(self) -> None:
        self.uses: set[str] = set()
        self.answered: set[str] = set()
        self.refused: dict[frozenset[str], str] = {}  # the port's reason, by the request's needs

    def move_to(self, result: CaseResult) -> None:
        result.uses, result.answered = sorted(self.uses), sorted(self.answered)
        result.refused = [(sorted(needs), reason) for needs, reason in self.refused.items()]
        self.uses, self.answered, self.refused = set(), set(), {}


class Offers:
    """What the port is known to have."""

    def __init__(self, declared: Iterable[str] = ()) -> None:
        # Each need has the id of a case in which it was answered, or None if it was declared.
        self._known: dict[str, str | None] = dict.fromkeys(declared)

    def enforce(self, results: list[CaseResult]) -> None:
        """Judge the refusals in these results. Answers are noted first, so order has no effect."""
        for result in results:
            for need in result.answered:
                self._known.setdefault(need, result.id)
        for result in results:
            for needs, reason in result.refused:
                if result.outcome not in (Outcome.FAILED, Outcome.EXPECTED_FAILURE):
                    self._judge(result, set(needs), reason)

    def _judge(self, result: CaseResult, needs: set[str], reason: str) -> None:
        if not (lacking := needs - self._known.keys()):
            result.outcome = Outcome.FAILED
            result.detail = (
                f"the port refused a request ({reason}), though it has declared or answered all "
                f"that the request needs: {', '.join(sorted(needs))}"
            )
            cases = {self._known[need] for need in needs} - {result.id}
            result.shown_with = sorted(filter(None, cases))
        elif not is_optional(lacking):
            result.outcome, result.detail = Outcome.MISSING, reason
        elif "an answer" not in needs:  # a file of answers has no reason to give
            feature = min(sorted(filter(_is_optional, lacking)), key=len)
            named = re.sub(r"\b(C|L|auto)\b", r"version \1", feature)
            result.detail = f"the port lacks {named} ({reason})"
