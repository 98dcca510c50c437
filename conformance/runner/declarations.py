"""What an adapter declares about its port, and how that narrows the meaning of a verdict."""

from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any

from ..adapter import FEATURES
from ..outcomes import CaseResult, Outcome
from ..subjects.offers import FUSED, is_fused

KNOWN_EXTENSIONS = (*FEATURES, "batch")


@dataclass(frozen=True)
class Scope:
    stages: bool = True
    largest_n: int | None = None
    largest_batch: int | None = None

    @classmethod
    def of(cls, adapter: object) -> "Scope":
        """Raise ValueError if a size makes no sense."""
        sizes: dict[str, Any] = {}
        for name in ("largest_n", "largest_batch"):
            size = getattr(adapter, name, None)
            is_a_count = isinstance(size, Integral) and not isinstance(size, bool) and int(size) > 0
            if not (size is None or is_a_count):
                raise ValueError(f"the port's {name} must be a whole number from 1, got {size!r}")
            sizes[name] = size and int(size)
        return cls(not is_fused(adapter), **sizes)

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    def qualifier(self) -> str:
        """The words that follow the verdict, as in "PASS for whole runs"."""
        limits = ["whole runs"] * (not self.stages)
        limits += [f"n up to {self.largest_n:,}"] if self.largest_n else []
        limits += [f"batches of up to {self.largest_batch:,}"] if self.largest_batch else []
        return f" for {', '.join(limits)}" if limits else ""

    def notes(self, results: list[CaseResult]) -> list[str]:
        if self.stages:
            return []
        left_out = {r.claim: False for r in results if r.detail == FUSED}
        left_out |= {r.claim: True for r in results if r.claim in left_out and _was_judged(r)}
        note = "The port is fused, so whole runs were judged, and no stage of an iteration alone."
        for words, in_part in [("Not checked", False), ("Checked only in part", True)]:
            if claims := [claim for claim in left_out if left_out[claim] == in_part]:
                note += f" {words}: {', '.join(claims)}."
        return [note]


def tested_extensions(adapter: object) -> tuple[set[str], list[str]]:
    """The listed extensions that the suite tests, and a note about any others."""
    listed = set(getattr(adapter, "extensions", ()))
    tested = listed & set(KNOWN_EXTENSIONS) - (set() if {"L", "auto"} & listed else {"bounds"})
    note = (
        f"The port's extensions list {', '.join(sorted(map(repr, listed - tested)))}, to no "
        f"effect. The suite knows {', '.join(KNOWN_EXTENSIONS)}, and bounds need L or auto."
    )
    return tested, [note] * (listed != tested)


def _was_judged(result: CaseResult) -> bool:
    return result.outcome in (Outcome.PASSED, Outcome.FAILED, Outcome.EXPECTED_FAILURE)
