"""Grading a file of answers, from a port in any language."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match

from fbfgs_ref.names import match

from . import vectors
from .files import read_text
from .results import Outcome, Result
from .vectors import Json

COLUMN = "answers"  # in place of a backend's name


def read(path: Path) -> Json:
    """The file's content, or a ValueError that names what is wrong with it, and where."""
    text = read_text(path)
    try:
        content = json.loads(text, object_pairs_hook=_without_duplicates)
    except json.JSONDecodeError as error:
        cause = "the file is empty" if not text.strip() else error.msg
        raise ValueError(
            f"{path}, line {error.lineno}, column {error.colno}: not JSON: {cause}"
        ) from None
    except RecursionError:
        raise ValueError(f"{path}: its brackets are nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None

    version = content.get("format_version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > vectors.FORMAT_VERSION:
        raise ValueError(
            f"{path} has format_version {version}, and this release reads "
            f"{vectors.FORMAT_VERSION}: upgrade fbfgs-ref"
        )
    schema = json.loads((vectors.DATA / "answers.schema.json").read_bytes())
    if fault := best_match(Draft202012Validator(schema).iter_errors(content)):
        cause = fault.message if len(fault.message) < 160 else f"…{fault.message[-120:]}"
        raise ValueError(f"{path}, at {fault.json_path}: {cause}")
    ids = [vector["id"] for vector in vectors.load()]
    try:
        named = [(match("vector", key, ids), value) for key, value in content["answers"].items()]
        return content | {"answers": _without_duplicates(named)}
    except ValueError as error:
        raise ValueError(f"{path}, at $.answers: {error}") from None


def _without_duplicates(items: list[tuple[str, Any]]) -> Json:
    if twice := [key for key, times in Counter(key for key, _ in items).items() if times > 1]:
        raise ValueError(f"the key {twice[0]!r} appears twice in one object")
    return dict(items)


def grade(content: Json) -> list[Result]:
    results = []
    for vector in vectors.load():
        claim, case = f"vectors-{vector['stage']}", f"{content['dtype']}-{vector['id']}"
        result = Result(COLUMN, claim, "vector", case, vector["requirements"])
        if (given := content["answers"].get(vector["id"])) is None:
            result.outcome = Outcome.LEFT_OUT if vector["optional"] else Outcome.MISSING
            result.detail = "the file has no answer"
        else:
            try:
                vectors.grade(vector, given, content["dtype"])
                result.outcome = Outcome.PASSED
            except AssertionError as error:
                result.fail(error)
        results.append(result)
    return results
