"""Write the vectors again: python -m fbfgs_conformance.vectors.generate"""

import json
from typing import Any

import mpmath
import numpy as np

from ..adapter import Options
from . import DATA, FORMAT_VERSION, STAGES, Json, exact, file_name
from .cases import Case, all_cases


def _vector(case: Case) -> Json:
    stage = case.id.partition("-")[0]
    expected, tolerance = getattr(exact, stage)(case.inputs)
    return {
        "id": case.id,
        "stage": stage,
        "requirements": case.requirements.split(),
        "optional": Options(**case.inputs.get("options", {})).optional,
        "comment": case.comment,
        "catches": case.catches.split(),
        "inputs": case.inputs,
        "expected": expected,
        # Two digits, so that a machine's last bits do not show in the files.
        "tolerance": {
            dtype: {name: float(f"{float(size):.1e}") for name, size in tolerance(dtype).items()}
            for dtype in ("float64", "float32")
        },
    }


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else float(value)


def _text(vector: Json) -> str:
    lines = (
        f'   "{key}": {json.dumps(value, default=_plain, allow_nan=False)}'
        for key, value in vector.items()
    )
    return "  {\n" + ",\n".join(lines) + "\n  }"


def files() -> dict[str, str]:
    """The text of each stage's file, in ASCII."""
    with mpmath.workdps(50):
        vectors = [_vector(case) for case in all_cases()]
    return {
        file_name(stage): f'{{\n "format_version": {FORMAT_VERSION},\n "stage": "{stage}",\n'
        + ' "vectors": [\n'
        + ",\n".join(_text(vector) for vector in vectors if vector["stage"] == stage)
        + "\n ]\n}\n"
        for stage in STAGES
    }


if __name__ == "__main__":
    for name, text in files().items():
        (DATA / name).write_bytes(text.encode())
