"""Where a failure sends its reader: to the command that repeats it, and to the specification."""

import re
import shlex
import sys
from importlib.metadata import files
from pathlib import Path

from ..outcomes import CaseResult


def repeat(command: list[str], result: CaseResult) -> str:
    cases = [result.id, *result.shown_with]
    words = ["fbfgs-conformance", *command]
    if command[:1] != ["--answers"]:
        backends = dict.fromkeys(case.partition("/")[0] for case in cases)
        words += [*(word for name in backends for word in ("--backend", name)), "--full"]
    words += [word for case in cases for word in ("--only", case)]
    return " ".join(map(_for_windows if sys.platform == "win32" else shlex.quote, words))


def _for_windows(word: str) -> str:
    """Both cmd and PowerShell take double quotes, and two of them for one inside."""
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # A program reads backslashes in pairs if a quote follows them.
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'


def specification() -> str:
    """The page itself in a clone, or else the copy that the wheel installs."""
    page = Path(__file__).parents[2] / "docs" / "specification.md"
    if page.parent.with_name("conformance").is_dir() and page.is_file():
        return str(page)
    for file in files("fbfgs-ref") or []:
        if file.name == page.name and (copy := Path(str(file.locate()))).is_file():
            return str(copy.resolve())
    return "the specification, which comes with the source of fbfgs-ref"
