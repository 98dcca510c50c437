"""Language-neutral test vectors: reading and exporting them, and answering them by an adapter.

They come in numbered sets, and each set includes the one before. A stored answer names its vector
by its id. So never remove a released vector or make it stricter: add another, in a new set.
"""

import json
import shutil
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..adapter import options_from
from ..oracles.functions import Fenced, Quartic
from ..subjects.subject import Subject

FORMAT_VERSION = 1
LATEST_SET = 3
STRONGEST_FOR_FAST_BFGS = 2  # set 3 adds only version L and bounds
STAGES = ("rescale", "grow", "truncate", "apply", "escape", "search", "step", "run")
DTYPES = ("float64", "float32")
DATA = Path(__file__).with_name("data")

Json = dict[str, Any]


def file_name(stage: str) -> str:
    return f"{STAGES.index(stage) + 1}-{stage}.json"


@cache
def load(vector_set: int = LATEST_SET) -> list[Json]:
    files = (json.loads((DATA / file_name(stage)).read_bytes()) for stage in STAGES)
    return [one for file in files for one in file["vectors"] if one.get("since", 1) <= vector_set]


def is_for(vector: Json, dtype: str) -> bool:
    return dtype in vector["tolerance"]


def file_text(stage: str, vector_set: int, vectors: list[Json]) -> str:
    """One stage's file, in ASCII, with a line for each field of a vector."""

    def text(vector: Json) -> str:
        lines = (f'   "{key}": {json.dumps(one, allow_nan=False)}' for key, one in vector.items())
        return "  {\n" + ",\n".join(lines) + "\n  }"

    named = f' "set": {vector_set},\n' if vector_set > 1 else ""
    listed = ",\n".join(text(vector) for vector in vectors if vector["stage"] == stage)
    return (
        f'{{\n "format_version": {FORMAT_VERSION},\n{named} "stage": "{stage}",\n'
        f' "vectors": [\n{listed}\n ]\n}}\n'
    )


def export(folder: Path) -> list[Path]:
    """Set 1 goes in `folder` itself, where its ports look for it, and each later set below."""
    written = []
    for vector_set in range(1, LATEST_SET + 1):
        place = folder / f"set-{vector_set}" if vector_set > 1 else folder
        place.mkdir(parents=True, exist_ok=True)
        for stage in STAGES:
            written.append(place / file_name(stage))
            written[-1].write_bytes(file_text(stage, vector_set, load(vector_set)).encode())
    schemas = sorted(DATA.glob("*.schema.json"))
    return written + [Path(shutil.copyfile(file, folder / file.name)) for file in schemas]


def function(parameters: Json) -> Quartic:
    arrays: Json = {name: np.array(parameters[name]) for name in ("A", "b")}
    return (Fenced if "outside" in parameters else Quartic)(**parameters | arrays)


def answer(subject: Subject, vector: Json) -> Json:
    """What an adapter makes of a vector, in the form of an answers file."""
    stage, inputs = vector["stage"], vector["inputs"]
    options, pairs = options_from(inputs.get("options", {})), inputs.get("pairs", [])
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
    return run._asdict() | {"iterates": run.iterates[1:]}
