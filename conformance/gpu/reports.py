"""One JSON report from those of several processes, in the format that each of them has."""

from collections import Counter
from functools import reduce
from typing import Any, TypeAlias

ReportJson: TypeAlias = dict[str, Any]

EXIT_CODES = {"PASS": 0, "INCOMPLETE": 3, "FAIL": 1}  # from the best verdict to the worst


def merged(reports: list[ReportJson]) -> ReportJson:
    return reduce(_joined, reports)


def _joined(first: ReportJson, second: ReportJson) -> ReportJson:
    both = {key: _value(key, first[key], second[key]) for key in first.keys() & second.keys()}
    return first | second | both


def _value(key: str, first: Any, second: Any) -> Any:
    if key == "verdict":
        return max(first, second, key=list(EXIT_CODES).index)
    if key == "totals":
        return Counter(first) + Counter(second)
    if key in ("results", "not_selected", "unfinished"):
        return first + second
    if key == "first_wrong_stage":
        return first or second
    if isinstance(first, list):
        return first + [one for one in second if one not in first]
    # A table has an entry for each backend or package, and all else is alike in every process.
    return first | second if isinstance(first, dict) else first
