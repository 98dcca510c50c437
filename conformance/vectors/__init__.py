"""Language-neutral test vectors: reading them, answering them through an adapter, and grading."""

import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from ..adapter import Options
from ..functions import Quartic
from ..subject import Subject
from ..tolerances import at_most

FORMAT_VERSION = 1
STAGES = ("rescale", "grow", "truncate", "apply", "escape", "search", "step", "run")
DATA = Path(__file__).with_name("data")

Json = dict[str, Any]


def file_name(stage: str) -> str:
    return f"{STAGES.index(stage) + 1}-{stage}.json"


def load() -> list[Json]:
    files = (json.loads((DATA / file_name(stage)).read_bytes()) for stage in STAGES)
    return [vector for file in files for vector in file["vectors"]]


def export(folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    return [Path(shutil.copyfile(file, folder / file.name)) for file in sorted(DATA.glob("*.json"))]


def function(parameters: Json) -> Quartic:
    arrays: Json = {name: np.array(parameters[name]) for name in ("A", "b")}
    return Quartic(**parameters | arrays)


def answer(subject: Subject, vector: Json) -> Json:
    """What an adapter makes of a vector, in the form of an answers file."""
    stage, inputs = vector["stage"], vector["inputs"]
    options, pairs = Options(**inputs.get("options", {})), inputs.get("pairs", [])
    pairs = [(pair["s"], pair["y"]) for pair in pairs]
    if stage == "rescale":
        return dict(zip("sy", subject.rescale(inputs["s"], inputs["y"]), strict=True))
    if stage in ("grow", "truncate"):
        S, L = subject.memory(pairs, options)
        return {"S": S.T, "L": L}
    if stage == "apply":
        return {"Hg": subject.apply(pairs, inputs["g"], options)}
    fun, x = function(inputs["function"]), inputs["x"]
    if stage == "escape":
        return {"alpha_v": subject.escape(fun, x, pairs, options)}
    if stage == "search":
        return {"tau": subject.search(fun, x, inputs["p"])}
    if stage == "step":
        return {"x": subject.step(fun, x, pairs, options)}
    run = subject.minimize(fun, x, options)
    return {name: getattr(run, name) for name in ("x", "status", "nit", "nfev", "calls")}


def grade(vector: Json, given: Json, dtype: str) -> None:
    """Raise an AssertionError that says what is wrong, unless `given` answers `vector`."""
    for name, expected in vector["expected"].items():
        assert name in given, f"the answer has no {name}"
        got, rule = given[name], expected if isinstance(expected, dict) else {}
        if other := rule.get("same_as"):
            assert got == given.get(other), f"{name} is {got}, but {other} is {given.get(other)}"
        elif isinstance(expected, str):
            assert got == expected, f"{name} is {got}, expected {expected}"
        else:
            start, end = np.array(rule.get("between", [expected, expected]), dtype=float)
            distance = _distance(name, got, start, end)
            at_most(name, distance, vector["tolerance"][dtype].get(name, 0))


@np.errstate(all="ignore")
def _distance(name: str, got: Any, start: np.ndarray, end: np.ndarray) -> float:
    """From `got` to the nearest point of the segment from `start` to `end`."""
    try:
        got = np.array(got, dtype=float)
    except (OverflowError, TypeError, ValueError):
        raise AssertionError(f"{name} is not an array of numbers of shape {start.shape}") from None
    assert got.shape == start.shape, f"{name} has shape {got.shape}, expected {start.shape}"
    if got.ndim == 0:
        return float(abs(got - np.clip(got, start, end)))
    along = end - start
    share = np.sum((got - start) * along) / np.sum(along**2) if along.any() else 0
    return float(np.linalg.norm(got - start - np.clip(share, 0, 1) * along))
