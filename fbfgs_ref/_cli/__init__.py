"""The `fbfgs` command.

Each subcommand is a module, whose docstring is its help. Its `compute` gives the data that `--json`
prints, and its `show` turns those data into text.
"""

import argparse
import json
from collections.abc import Sequence

from .. import __version__
from .. import _backends as backends
from .._front.settings import VERSIONS, Settings
from ..problems import PROBLEMS
from . import evaluations, solve, table
from .arguments import backend_name, one_of
from .text import show

FORMAT_VERSION = 1  # of the --json output


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit code is 0 on success, and 2 for bad arguments.

    It is 1 if a run failed, or if a stable cell of a table differs from the paper. A stable cell is
    one whose printed count does not depend on rounding.
    """
    parser = _parser()
    args = parser.parse_args(argv)
    try:
        data = args.subcommand.compute(args)
    except (ValueError, backends.BackendUnavailable) as error:
        parser.exit(2, f"fbfgs: error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "\nfbfgs: interrupted\n")
    data = {"format_version": FORMAT_VERSION, **data}
    show(json.dumps(data, indent=1, allow_nan=False) if args.json else args.subcommand.show(data))
    return 0 if data["success"] else 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="fbfgs", description="Fast-BFGS on the paper's problems.")
    parser.add_argument("--version", action="version", version=f"fbfgs-ref {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    one, tables, counts = (
        commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        for name, module in [("solve", solve), ("table", table), ("evaluations", evaluations)]
    )
    problem = one_of("problem", PROBLEMS)

    one.set_defaults(subcommand=solve)
    one.add_argument("name", type=problem, metavar="NAME", help=", ".join(PROBLEMS))
    one.add_argument("-n", "--n", type=int, help="variables (default: the paper's)")
    version = one_of("version", VERSIONS)
    one.add_argument("--version", type=version, default="B", help="A, B (default), C, L or auto")
    one.add_argument("--dtype", type=one_of("dtype", backends.Backend.dtypes), default="float64")
    one.add_argument("--gtol", type=float, default=Settings.gtol, help="(default: %(default)s)")
    one.add_argument("--max-iter", type=int, default=Settings.max_iter)
    one.add_argument("--progress", action="store_true", help="print a line about once a second")

    tables.set_defaults(subcommand=table)
    tables.add_argument("number", type=int, choices=[2, 3])

    counts.set_defaults(subcommand=evaluations)
    for command in (one, counts):
        command.add_argument("-m", "--m", type=int, default=Settings.m, help="memory (default: 8)")
    for command in (tables, counts):
        command.add_argument(
            "--problem", type=problem, action="append", metavar="NAME", help="only these rows"
        )
    for command in (one, tables, counts):
        command.add_argument("--backend", type=backend_name, default="numpy", help=backends.HELP)
        command.add_argument("--json", action="store_true", help="print JSON")
    return parser
