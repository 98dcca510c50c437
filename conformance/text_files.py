"""Reading the text files that users hand us."""

import json
from pathlib import Path

MAX_BYTES = 10_000_000  # a full set of answers takes about 200 kB


def read_text(path: Path) -> str:
    """In UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path} is too large: the limit is {MAX_BYTES // 10**6} MB")
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ValueError(
            f"{path}, line {line}: byte {error.start} is not valid {encoding}; save it as UTF-8"
        ) from None
