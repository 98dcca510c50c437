"""Grading a file of answers, from a port in any language."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from jsonschema import Draft202012Validator

from fbfgs_ref._runtime.spelling import match

from .. import vectors
from ..adapter import options_from
from ..oracles import margins
from ..outcomes import CaseResult, Outcome, Unjudged
from ..subjects.offers import Offers, uses_of
from ..text_files import read_text
from . import Json
from .grading import UNUSED, is_unused
from .grading import grade as grade_answer

COLUMN = "answers"  # in place of a backend's name
_LONGEST_ID = 200  # no id is as long, and a suggestion for a longer key would be slow
_MOST_ITERATES = 100


def read(path: Path) -> Json:
    """The file's content, or a ValueError that names what is wrong with it, and where."""
    text = read_text(path)
    try:
        content = json.loads(text, object_pairs_hook=_without_duplicates)
    except json.JSONDecodeError as error:
        found = text[error.pos : error.pos + 30].partition("\n")[0].strip()
        cause = error.msg + f" (the file has {found!r})" * bool(found)
        cause = cause if text.strip() else "the file is empty"
        raise ValueError(
            f"{path}, line {error.lineno}, column {error.colno}: not JSON: {cause}"
        ) from None
    except RecursionError:
        raise ValueError(f"{path}: its brackets are nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None

    if isinstance(content, dict):
        _refuse_newer(path, content, "format_version", vectors.FORMAT_VERSION)
        _refuse_newer(path, content, "set", vectors.LATEST_SET)
    answers = content.get("answers") if isinstance(content, dict) else None
    _validate(path, content | {"answers": {}} if isinstance(answers, dict) else content)
    content = content | {"set": int(content.get("set", 1))}
    try:
        content["answers"] = _by_id(content["answers"])
    except ValueError as error:
        raise ValueError(f"{path}, at $.answers: {error}") from None
    graded = {
        vector["id"]: _graded_part(vector, content["answers"].get(vector["id"]))
        for vector in vectors.load(content["set"])
    }
    _validate(path, content | {"answers": graded})
    return content


def _refuse_newer(path: Path, content: Json, field: str, latest: int) -> None:
    if isinstance(given := content.get(field), int | float) and given > latest:
        raise ValueError(
            f"{path} has {field} {given}, and this release reads up to {latest}: upgrade fbfgs-ref"
        )


def _validate(path: Path, content: Any) -> None:
    schema = json.loads((vectors.DATA / "answers.schema.json").read_bytes())
    if fault := next(Draft202012Validator(schema).iter_errors(content), None):
        message = fault.message + f", not {fault.instance!r}" * (fault.validator == "const")
        raise ValueError(f"{path}, at {fault.json_path}: {_shortened(message)}")


def _shortened(message: str) -> str:
    """A message may quote a value of any length."""
    return message if len(message) < 240 else f"{message[:100]} … {message[-100:]}"


def _by_id(answers: Json) -> Json:
    """The answers, under their ids in lower case. An id from a later set is allowed, not graded."""
    ids, named = [vector["id"] for vector in vectors.load()], {}
    for key, answer in answers.items():
        try:
            name = match("vector", key[:_LONGEST_ID], ids)
        except ValueError as error:
            raise ValueError(str(error).partition("; choose from")[0]) from None  # too many to list
        if name in named:
            raise ValueError(f"the key {name!r} appears twice in one object")
        named[name] = answer
    return named


def _graded_part(vector: Json, answer: Any) -> Any:
    """The fields to validate. That is slow, so a list that is far too long is left out."""
    if not isinstance(answer, dict):
        return answer
    options, n = vector["inputs"].get("options", {}), np.size(vector["inputs"].get("x"))
    room = dict.fromkeys(["x", "jac", "alpha_v"], n)
    room["iterates"] = min(options.get("max_iter", 0), _MOST_ITERATES) * (n + 1)
    arrays = {name: one for name, one in vector["expected"].items() if isinstance(one, list)}
    room |= {name: 2 * np.size(one) for name, one in arrays.items()}
    graded = {*vector["expected"], *(["x", "nit", "calls"] if vector["stage"] == "run" else [])}
    return {
        name: value
        for name, value in answer.items()
        if name in graded and not (name in room and _exceeds(value, room[name] + 20))
    }


def _exceeds(value: Any, room: int) -> bool:
    """Whether nested lists hold more than `room` items. It stops counting when they do."""
    waiting = [value] if isinstance(value, list) else []
    while waiting and (room := room - len(items := waiting.pop())) >= 0:
        waiting += [item for item in items if isinstance(item, list)]
    return room < 0


def _without_duplicates(items: list[tuple[str, Any]]) -> Json:
    if len(content := dict(items)) < len(items):
        twice = Counter(key for key, _ in items).most_common(1)[0][0]
        raise ValueError(f"the key {twice[:_LONGEST_ID]!r} appears twice in one object")
    return content


def grade(content: Json) -> list[CaseResult]:
    results, dtype = [], content["dtype"]
    for vector in vectors.load(content["set"]):
        if not vectors.is_for(vector, dtype):
            continue
        claim, case = f"vectors-{vector['stage']}", f"{dtype}-{vector['id']}"
        result = CaseResult(COLUMN, claim, "vector", case, vector["requirements"])
        options = options_from(vector["inputs"].get("options", {}))
        features = sorted(options.features)
        result.uses = sorted(uses_of(options)) if "options" in vector["inputs"] else []
        if (given := content["answers"].get(vector["id"])) is None:
            result.outcome = Outcome.LEFT_OUT if vector["optional"] else Outcome.MISSING
            result.detail = "the file has no answer"
            # A gap in a feature that is answered elsewhere leaves the file incomplete, not wrong.
            result.refused = [([*features, "an answer"], result.detail)]
        else:
            result.answered = features
            try:
                with margins.watching() as worst:
                    grade_answer(vector, given, dtype)
                result.succeed(worst)
            except Unjudged as why:
                result.leave_unjudged(why)
            except Exception as error:  # a wild answer may break the arithmetic that grades it
                result.fail(error)
                result.detail = _shortened(result.detail)
        if is_unused(vector) and result.outcome is not Outcome.PASSED:
            result.outcome, result.detail, result.refused = Outcome.LEFT_OUT, UNUSED, []
        results.append(result)
    Offers().enforce(results)
    return results
