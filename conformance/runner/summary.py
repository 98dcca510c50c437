"""The summary: one page of Markdown for a pull request, made from JSON reports."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from ..claims import CLAIMS
from .declarations import Scope
from .findings import KINDS
from .markdown import bullets, code, table, text
from .summary_file import MARK

ReportJson: TypeAlias = Mapping[str, Any]
Reports: TypeAlias = Mapping[str, ReportJson]

_VERDICTS = ["PASS", "INCOMPLETE", "FAIL"]  # from the best to the worst
_SHOWN_FAILURES = 8
_PASSED = "Each was used by a case that passed, and by none that failed or was cut short."
_ERRORS = (
    "Each number is the largest error over its tolerance, and a case fails above 1. "
    "*No tolerance* means that the cases which passed were judged by counts, limits or intervals."
)


class Column(NamedTuple):
    """One backend in one report."""

    title: str
    backend: str
    report: ReportJson


def page(reports: Reports, left_out: Sequence[str] = ()) -> str:
    """One page for these reports, each under its label. The worst verdict is the page's.

    A report needs only a `verdict` and `notes`. `left_out` has sentences to add to what was not
    checked.
    """
    graded = {label: report for label, report in reports.items() if "backends" in report}
    columns = [
        Column(f"{backend}, {label}" if len(graded) > 1 else backend, backend, report)
        for label, report in graded.items()
        for backend in report["backends"]
    ]
    sections = {
        "The run": [_run(reports), _hardware(columns)],
        "Failures": [_failures(reports)],
        "What passed": [_passed(columns)],
        "Worst errors": [_errors(columns)],
        "Not checked": [bullets([*map(text, left_out), *_not_checked(columns)])],
    }
    parts = [MARK, _heading(reports), _notes(reports), _verdicts(reports)]
    for title, blocks in sections.items():
        parts += [f"## {title}", *blocks] * any(blocks)
    return "\n\n".join(filter(None, parts)) + "\n"


def _heading(reports: Reports) -> str:
    """The user's notes are in the heading itself, so that nobody can quote the verdict alone."""
    verdict = max((report["verdict"] for report in reports.values()), key=_VERDICTS.index)
    scopes = {_qualifier(report) for report in reports.values() if "scope" in report}
    qualifier = scopes.pop() if len(scopes) == 1 else ""
    notes = _labelled({label: one["user_notes"] for label, one in _with(reports, "user_notes")})
    return " — ".join([f"# Fast-BFGS conformance: {verdict}{qualifier}", *notes])


def _notes(reports: Reports) -> str:
    notes = {
        label: [note for note in report["notes"] if note not in report.get("user_notes", ())]
        for label, report in reports.items()
    }
    return bullets(_labelled(notes))


def _verdicts(reports: Reports) -> str:
    def row(label: str, report: ReportJson) -> list[str]:
        verdict = [f"**{report['verdict']}**{_qualifier(report)}"]
        verdict += map(text, report.get("user_notes", ()))
        counts = [f"{count:,} {outcome}" for outcome, count in report.get("totals", {}).items()]
        tests = [f"{name}: {said}" for name, said in report.get("device_tests", {}).items()]
        cases = "; ".join(filter(None, [", ".join(counts), *tests]))
        name = report.get("implementation", label)
        return [
            text(label if name == label else f"{label}: {name}"),
            " — ".join(verdict),
            text(cases),
        ]

    return table(["what was graded", "verdict", "cases"], map(row, reports, reports.values()))


def _run(reports: Reports) -> str:
    def first(key: str) -> Any:
        return next((report[key] for _, report in _with(reports, key)), None)

    facts = {
        "Date": text(first("date") or "not known"),
        "Command": code(first("command") or "not known"),
        "Commit of the suite": _commit(first("commit")),
    }
    for title, describe in [("Suite", _suite), ("Machine", _machine)]:
        said = {label: [describe(report)] for label, report in _with(reports, "platform")}
        facts[title] = "; ".join(_labelled(said)) or "not known"
    return bullets(f"{title}: {fact}" for title, fact in facts.items())


def _commit(commit: ReportJson | None) -> str:
    return code(commit["id"]) + ", with changes" * commit["has_changes"] if commit else "not known"


def _suite(report: ReportJson) -> str:
    return "fbfgs-ref {suite_version}, vector set {vector_set}, seed {seed}".format_map(report)


def _machine(report: ReportJson) -> str:
    releases = (f"{name} {release}" for name, release in report["versions"].items())
    return ", ".join([report["platform"], *releases, f"BLAS {report['blas'].get('numpy')}"])


def _hardware(columns: list[Column]) -> str:
    def row(column: Column) -> tuple[str, ...]:
        facts = dict(column.report["backends"][column.backend])
        hardware, library = (facts.pop(key, "not known") for key in ("hardware", "library"))
        others = ", ".join(f"{key.replace('_', ' ')} {fact}" for key, fact in facts.items())
        return tuple(map(text, [column.backend, hardware, library, others]))

    return table(["backend", "hardware", "library", "details"], dict.fromkeys(map(row, columns)))


def _failures(reports: Reports) -> str:
    found = {}
    for label, report in _with(reports, "results"):
        failed = [result for result in report["results"] if result["outcome"] == "failed"]
        lines = [f"{r['id']} ({', '.join(r['requirements'])})" for r in failed[:_SHOWN_FAILURES]]
        if more := len(failed) - len(lines):
            lines.append(f"The JSON report has {more:,} more.")
        stale = report["expected_failures_that_passed"]
        found[label] = lines + [f"Expected to fail, but passed: {pattern}" for pattern in stale]
    return bullets(_labelled(found))


def _passed(columns: list[Column]) -> str:
    def row(column: Column) -> list[str]:
        passed = column.report["passed"][column.backend]
        return [text(column.title), *(text(", ".join(passed[kind]) or "none") for kind in KINDS)]

    return f"{_PASSED}\n\n{table(['backend', *KINDS], map(row, columns))}" if columns else ""


def _errors(columns: list[Column]) -> str:
    cells = [_cells(column) for column in columns]
    rows = [
        [claim, *(column.get(claim, "not checked") for column in cells)]
        for claim in CLAIMS
        if any(claim in column for column in cells)
    ]
    heads = ["claim", *(text(column.title) for column in columns)]
    blocks = [_ERRORS, bullets(filter(None, map(_worst_of_all, columns))), table(heads, rows)]
    return "\n\n".join(filter(None, blocks)) if rows else ""


def _cells(column: Column) -> dict[str, str]:
    """The cell of each claim that has a case which passed or failed."""
    outcomes: dict[str, Counter[str]] = defaultdict(Counter)
    for result in column.report["results"]:
        if result["backend"] == column.backend:
            outcomes[result["claim"]][result["outcome"]] += 1
    worst, cells = column.report["worst_errors"][column.backend], {}
    for claim, counts in outcomes.items():
        words = [_ratio(worst[claim]["ratio"])] if claim in worst else []
        words += [f"**{n} {bad}**" for bad in ("failed", "expected failure") if (n := counts[bad])]
        if words or counts["passed"]:
            cells[claim] = ", ".join(words) or "no tolerance"
    return cells


def _worst_of_all(column: Column) -> str:
    if not (entries := column.report["worst_errors"][column.backend].values()):
        return ""
    worst = max(entries, key=lambda one: (one["ratio"] is None, one["ratio"] or 0))
    return f"{text(column.title)}: **{_ratio(worst['ratio'])}** at worst, in {code(worst['case'])}"


def _ratio(ratio: float | None) -> str:
    if ratio is None:
        return "∞"
    # Rounding must not hide which side of 1 it is on.
    return str(ratio) if f"{ratio:.2g}" == "1" else f"{ratio:.2g}"


def _not_checked(columns: list[Column]) -> list[str]:
    return _labelled({one.title: one.report["not_checked"][one.backend] for one in columns})


def _labelled(sentences: Mapping[str, Iterable[str]]) -> list[str]:
    """Each sentence once, in Markdown. Unless it is under every label, it names those it is."""
    labels = defaultdict(list)
    for label, said in sentences.items():
        for sentence in dict.fromkeys(said):
            labels[sentence].append(label)
    return [
        text(sentence if len(under) == len(sentences) else f"({'; '.join(under)}) {sentence}")
        for sentence, under in labels.items()
    ]


def _qualifier(report: ReportJson) -> str:
    return Scope(**report.get("scope", {})).qualifier()


def _with(reports: Reports, key: str) -> list[tuple[str, ReportJson]]:
    return [(label, report) for label, report in reports.items() if key in report]
