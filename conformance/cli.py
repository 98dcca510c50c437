"""The `fbfgs-conformance` command."""

import argparse
import json
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from fbfgs_ref.cli.arguments import one_of
from fbfgs_ref.cli.text import show
from fbfgs_ref.interop import backends

from . import adapter, vectors
from .results import excuse, read_expected_failures

if TYPE_CHECKING:
    from .report import Report

_EPILOG = "Exit codes: 0 passed, 1 failed, 2 bad arguments or a missing backend, 3 incomplete."


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if args.answers and (args.backend or args.full):
        parser.error("--answers takes neither --backend nor --full")
    try:
        if args.export_vectors:
            print(*vectors.export(args.export_vectors), sep="\n")
            return 0
        return _judge(args)
    except (OSError, ValueError, backends.BackendUnavailable) as error:
        parser.exit(2, f"fbfgs-conformance: error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "\nfbfgs-conformance: interrupted, so there is no verdict\n")


def _judge(args: argparse.Namespace) -> int:
    if lacking := [name for name in ("pytest", "hypothesis", "jsonschema") if not find_spec(name)]:
        raise ValueError(f"the suite needs {', '.join(lacking)}: install the extra [conformance]")
    from .report import EXIT_CODES

    if args.report.resolve() in [p.resolve() for p in (args.answers, args.expected_failures) if p]:
        raise ValueError(f"the report would overwrite {args.report}: pass another --report")
    excuses = read_expected_failures(args.expected_failures) if args.expected_failures else []
    report = _grade_answers(args) if args.answers else _run_checks(args)
    if unused := [p for p in args.only if not any(result.matches(p) for result in report.results)]:
        raise ValueError(f"--only {unused[0]} matches no case")
    report.stale_excuses = excuse(report.results, excuses)
    report.notes += [f"Only the cases that match {', '.join(args.only)} were run."] * bool(
        args.only
    )
    report.notes += args.note
    show(report.as_text())
    args.report.parent.mkdir(parents=True, exist_ok=True)
    args.report.write_text(json.dumps(report.as_json(), indent=1, allow_nan=False) + "\n")
    show(f"Report: {args.report}")
    return EXIT_CODES[report.verdict]


def _grade_answers(args: argparse.Namespace) -> "Report":
    from . import answers
    from .report import Report

    content = answers.read(args.answers)
    results = [r for r in answers.grade(content) if not args.only or any(map(r.matches, args.only))]
    return Report(
        content.get("implementation", str(args.answers)),
        ["--answers", str(args.answers)],
        {answers.COLUMN: {"dtype": content["dtype"]}},
        results,
        ["These are the vectors alone. The other claims need an adapter."],
    )


def _run_checks(args: argparse.Namespace) -> "Report":
    from . import plugin
    from .report import Report

    implementation = adapter.load(args.impl or adapter.DEFAULT)
    names = args.backend or getattr(implementation, "backends", ["numpy"])[:1]
    chosen = [backends.load(name) for name in dict.fromkeys(names)]
    results = plugin.run(implementation, chosen, args.only, args.full)
    waiting = any(result.detail == plugin.NEEDS_FULL for result in results)
    return Report(
        args.impl or "fbfgs_ref",
        ["--impl", args.impl] if args.impl else [],
        {backend.name: backend.describe() for backend in chosen},
        results,
        ["The slow cases were not run: add --full."] * waiting,
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fbfgs-conformance",
        description="Tell whether an implementation is Fast-BFGS, and is right on this hardware.",
        epilog=_EPILOG,
    )
    source, add = parser.add_mutually_exclusive_group().add_argument, parser.add_argument
    source("--impl", metavar="MODULE:OBJECT", help="an adapter, or FILE.py:OBJECT (default: ours)")
    source("--answers", type=Path, metavar="FILE", help="grade a port's answers to the vectors")
    source("--export-vectors", type=Path, metavar="DIR", help="write the vectors and their schemas")
    backend = one_of("backend", backends.NAMES)
    add("--backend", type=backend, action="append", metavar="NAME", help=", ".join(backends.NAMES))
    add("--full", action="store_true", help="run the slow table cells and budgets too")
    add(
        "--only", action="append", default=[], metavar="ID", help="a claim, check or case; * is any"
    )
    add("--expected-failures", type=Path, metavar="FILE", help="such ids, one to a line")
    add(
        "--report",
        type=Path,
        default=Path("fbfgs-conformance.json"),
        metavar="FILE",
        help="(default: %(default)s)",
    )
    add("--note", action="append", default=[], metavar="TEXT", help="a line to go with the verdict")
    return parser
