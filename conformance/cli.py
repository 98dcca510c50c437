"""The `fbfgs-conformance` command."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from fbfgs_ref import __version__
from fbfgs_ref._cli.text import readable, show

from . import vectors
from .runner import exits, old_report, options, summary_file

_EPILOG = "Exit codes: 0 passed, 1 failed, 2 bad arguments or a missing backend, 3 incomplete."


def main(argv: Sequence[str] | None = None) -> int:
    """A port from --impl runs in a child process, unless `argv` is given or a debugger is on."""
    words = sys.argv[1:] if argv is None else argv
    try:
        args = _parser().parse_args(words)
    except SystemExit as ending:
        if ending.code:
            old_report.discard_named_in(words, lambda name: [name])
        raise
    if argv is None and args.impl and not sys.gettrace():
        return exits.supervised(partial(_command, args, words))
    return _command(args, words)


def _command(args: argparse.Namespace, words: Sequence[str]) -> int:
    try:
        if args.impl or args.exec or args.answers or not args.export_vectors:
            old_report.discard(args.report)
            summary_file.discard(args.summary)
        request = options.Request.of(vars(args).get)
        if not args.export_vectors:
            return _judge(request, words)
        if request.source:
            raise ValueError(f"--export-vectors is not allowed with {request.source[0]}")
        print(*vectors.export(args.export_vectors), sep="\n")
        advised = args.export_vectors / f"set-{vectors.STRONGEST_FOR_FAST_BFGS}"
        advice = f"Port from {advised}. The files above that folder are the weak set 1."
        print(advice, file=sys.stderr)
        return 0
    except options.REFUSALS as error:
        message = f"fbfgs-conformance: error: {options.explain(error)}"
        print(readable(message, sys.stderr), file=sys.stderr)
        raise SystemExit(2) from None
    except KeyboardInterrupt:
        print("\nfbfgs-conformance: interrupted, so there is no verdict", file=sys.stderr)
        raise SystemExit(130) from None


def _judge(request: options.Request, words: Sequence[str]) -> int:
    options.require_a_usable_interpreter()  # the next imports need the extra [conformance]
    from .runner import command
    from .runner.grading import Grading

    if request.summary:
        summary_file.prepare(request.summary, request.report, *request.inputs)
    with closing(Grading(request, typed=["fbfgs-conformance", *words])) as grading:
        command.run(grading)
    text, code = grading.conclude()
    show(text)
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fbfgs-conformance",
        description="Tell whether an implementation is Fast-BFGS, and is right on this hardware.",
        epilog=_EPILOG,
    )
    options.declare(parser.add_argument)
    parser.add_argument(
        "--export-vectors", type=Path, metavar="DIR", help="write the vectors and the schemas"
    )
    parser.add_argument("--version", action="version", version=f"fbfgs-ref {__version__}")
    return parser
