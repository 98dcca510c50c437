"""Write the vectors again: python -m fbfgs_conformance.vectors.generate"""

import json
from typing import Any

import mpmath
import numpy as np

from ..adapter import options_from
from ..vectors import DATA, LATEST_SET, STAGES, Json, file_name, file_text, set1, set3
from ..vectors.inputs import Case
from ..vectors.set2 import all_cases as set2_cases
from . import exact

SETS = {1: set1.all_cases, 2: set2_cases, 3: set3.all_cases}  # what each adds


def _vector(case: Case, since: int) -> Json:
    stage = case.id.partition("-")[0]
    expected, tolerance = (case.expect or getattr(exact, stage))(case.inputs)
    vector = {
        "id": case.id,
        "stage": stage,
        **({"since": since} if since > 1 else {}),
        "requirements": case.requirements.split(),
        "optional": options_from(case.inputs.get("options", {})).optional,
        "comment": case.comment,
        "catches": case.catches.split(),
        "inputs": case.inputs,
        "expected": expected,
        # Two digits, so that a machine's last bits do not show in the files.
        "tolerance": {
            dtype: {name: float(f"{float(size):.1e}") for name, size in tolerance(dtype).items()}
            for dtype in case.dtypes
        },
    }
    return json.loads(json.dumps(vector, default=_plain))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else float(value)


def files() -> dict[str, str]:
    """The text of each stage's file."""
    with mpmath.workdps(50):
        vectors = [_vector(case, since) for since, cases in SETS.items() for case in cases()]
    return {file_name(stage): file_text(stage, LATEST_SET, vectors) for stage in STAGES}


if __name__ == "__main__":
    for name, text in files().items():
        (DATA / name).write_bytes(text.encode())
