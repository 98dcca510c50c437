"""The header of a saved state: the type of each field, and the checksums that guard the content."""

import json
import zlib
from typing import Any, NamedTuple

import numpy as np


class Format(NamedTuple):
    """One of the two kinds of saved state: the serial form's, or the parallel form's."""

    name: str
    latest_version: int
    fields: dict[str, Any]
    kinds: str  # the values of NumPy's `dtype.kind` that the arrays may have
    opened_by: str  # the function that loads it, for error messages


# This is the schema of the header. A dict stands for a JSON object, [t] for a list of items of type
# t, and a tuple for a choice of types. `int` means an integer of at least 0. A field whose name
# ends in "?" may be absent. The field "watch" holds the run's `Monitor`.
_FIELDS: dict[str, Any] = {
    "format_version": int,
    "library": str,
    "device": str,
    "shape": [int],
    "eps": float,
    "settings": {
        "version": str,
        "m": int,
        "gtol": float,
        "max_iter": (int, None),
        "max_eval": (int, None),
        "reorder": bool,
        "secant_fit": bool,
        "norm?": float,
        "rtol?": (float, None),
        "ftol?": (float, None),
    },
    "point": {"f": float, "x_norm": float, "g_norm": float},
    "progress": {"f_start": float, "lowest_f": float, "lowest_g_norm": float, "gained_at": int},
    "watch?": {"njev": int, "f": float, "g_norm": float, "cause": (str, None), "diagnoses": bool},
    "patience?": {"f_goal": float, "g_goal": float, "wasted": float, "idle": float},
    "status": str,
    "nit": int,
    "nfev": int,
    "njev": int,
    "nhev": int,
    "memory": {
        "slots": [int],
        "Sg": [float],
        "Sy?": [float],
        "L?": [[float]],
        "gram?": [[float]],
        "U_inverse?": [[float]],
    },
    "bounded?": bool,
    "complex?": [int],
    "g_start?": float,
    "preconditioner?": str,
    "names_a_version?": bool,
    "structure?": {
        "outline": (list, str, None),
        "paths": [str],
        "shapes": [[int]],
        "float32": [bool],
    },
}
SERIAL = Format("fbfgs-state", 3, _FIELDS, "f", "fbfgs_ref.load")
_IN_BOTH = ("format_version", "library", "device", "complex?", "preconditioner?")
_PARALLEL_FIELDS = {name: _FIELDS[name] for name in _IN_BOTH}
_PARALLEL_FIELDS |= {"version": str, "m": int, "batch": bool, "bounded": bool}
_PARALLEL_FIELDS |= {"outline": (list, str, None), "paths": [str], "header_crc": int}
PARALLEL = Format("fbfgs-parallel-state", 2, _PARALLEL_FIELDS, "fi", "fbfgs_ref.parallel.load")
# The checksum leaves out the library and the device, which only say where the state was saved.
_NOT_SUMMED = ("library", "device", "header_crc")


def with_checksums(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """The header, with a checksum of each array and of itself.

    The zip format has checksums too, but would not notice if two entries changed places.
    """
    header = header | {"array_crcs": {name: _array_crc(array) for name, array in arrays.items()}}
    return header | {"header_crc": _header_crc(header)}


def require_intact(header: dict[str, Any], arrays: dict[str, np.ndarray], form: Format) -> None:
    """Raise ValueError unless the header is well formed, and it and the arrays match their sums."""
    for name, kind in form.fields.items():
        if not _fits(header, {name: kind}):
            raise ValueError(f"its header's {name.rstrip('?')} is missing or malformed")
    if any(array.dtype.kind not in form.kinds for array in arrays.values()):
        raise ValueError("an entry does not hold floating-point numbers")
    if not {"header_crc", "array_crcs"} & header.keys():
        return  # releases up to 0.2.0 wrote no checksums
    if header.get("header_crc") != _header_crc(header):
        raise ValueError("its header does not match its checksum")
    if header["array_crcs"] != {name: _array_crc(array) for name, array in arrays.items()}:
        raise ValueError("its arrays do not match their checksums")


def _fits(value: Any, kind: Any) -> bool:
    if isinstance(kind, dict):
        return isinstance(value, dict) and all(
            _fits(value[key], inner) if (key := name.rstrip("?")) in value else name.endswith("?")
            for name, inner in kind.items()
        )
    if isinstance(kind, list):
        return isinstance(value, list) and all(_fits(item, kind[0]) for item in value)
    if isinstance(kind, tuple):
        return any(_fits(value, choice) for choice in kind)
    if type(value) is int:
        return kind is float or (kind is int and value >= 0)
    return value is None if kind is None else type(value) is kind


def _header_crc(header: dict[str, Any]) -> int:
    content = {name: value for name, value in header.items() if name not in _NOT_SUMMED}
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _array_crc(array: np.ndarray) -> int:
    form = zlib.crc32(f"{array.dtype.str} {array.shape}".encode())
    return zlib.crc32(np.ascontiguousarray(array).data, form)
