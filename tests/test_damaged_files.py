"""A damaged file gets a ValueError that names it, unless nothing that is read has changed."""

import io
import json
import warnings
import zipfile
from itertools import combinations

import numpy as np
import pytest

from fbfgs_ref import init, load, save, step

from .support import DATA, bowl

EARLIER = ["state-v1-C.npz", "state-v1-L-bounded.npz", "state-v2-tree.npz"]


def bytes_of(state):
    save(state, file := io.BytesIO())
    return file.getvalue()


def saved(n):
    bounds = (np.full(n, -9.0), np.full(n, 9.0))
    return bytes_of(step(init(bowl, np.linspace(2, 3, n), jac=True, m=1, bounds=bounds)))


def opened(data):
    """The state, or None if it is refused in the right way."""
    file = io.BytesIO(data)
    file.name = "run.npz"
    try:
        return load(file, bowl, jac=True)
    except ValueError as error:
        if type(error) is not ValueError or "run.npz" not in str(error):
            raise
        return None


def entries_of(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(entries):
    """A file whose zip checksums are right, whatever it holds."""
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Duplicate name")
        for name, content in entries:
            archive.writestr(name, content)
    return file.getvalue()


def header_of(data):
    return json.loads(np.load(io.BytesIO(data))["header"].item())


def with_header(data, header):
    np.save(file := io.BytesIO(), json.dumps(header))
    return zipped((entries_of(data) | {"header.npy": file.getvalue()}).items())


def changed_fields(value, change):
    """Copies of a JSON value, each with one part changed."""
    if isinstance(value, dict):
        for key, part in value.items():
            yield from (value | {key: new} for new in changed_fields(part, change))
    elif isinstance(value, list) and value:
        yield from ([new, *value[1:]] for new in changed_fields(value[0], change))
    yield from change(value)


@pytest.mark.parametrize("n", [3, 5000])
def test_a_flipped_bit(n):
    whole = saved(n)
    x = zipfile.ZipFile(io.BytesIO(whole)).getinfo("vector_0.npy").header_offset
    directory = whole.index(b"PK\x01\x02")
    places = [*range(x, x + 200), *range(directory, len(whole), 3)]
    for place in [*places, *range(0, len(whole), len(whole) // 40)]:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << place % 8
        if state := opened(damaged):
            assert entries_of(bytes_of(state)) == entries_of(whole)


def test_an_entry_that_claims_to_be_shorter_than_it_is():
    """NumPy would take the padding for numbers, and stop before the checksum."""
    damaged = bytearray(saved(5000))
    damaged[damaged.index(b"\x93NUMPY", damaged.index(b"vector_0")) + 8] ^= 16
    assert opened(damaged) is None


@pytest.mark.parametrize("name", [None, *EARLIER])
def test_an_entry_dropped_repeated_or_added(name):
    entries = list(entries_of((DATA / name).read_bytes() if name else saved(3)).items())
    assert opened(zipped(reversed(entries)))
    for entry in entries:
        assert opened(zipped(other for other in entries if other != entry)) is None
        assert opened(zipped([*entries, entry])) is None
    count = sum(name.startswith("vector") for name, _ in entries)
    assert opened(zipped([*entries, (f"vector_{count}.npy", entries[1][1])])) is None


def test_an_entry_in_the_place_of_another():
    entries = entries_of(saved(3))
    for a, b in combinations(entries, 2):
        assert opened(zipped((entries | {a: entries[b], b: entries[a]}).items())) is None
        assert opened(zipped((entries | {a: entries[b]}).items())) is None


@pytest.mark.parametrize("name", EARLIER)
def test_a_field_of_the_wrong_type_in_a_file_with_no_checksums(name):
    def wrong(value):
        return [{}, 1.5 if isinstance(value, str) else "1", [[[1]]]]

    whole = (DATA / name).read_bytes()
    header = header_of(whole)
    assert opened(with_header(whole, header))
    for changed in changed_fields(header, wrong):
        assert opened(with_header(whole, changed)) is None, changed


def test_a_number_that_has_changed():
    whole = saved(3)
    assert opened(with_header(whole, header_of(whole)))
    for changed in changed_fields(
        header_of(whole), lambda v: [v + 1] if type(v) in (int, float) else []
    ):
        assert opened(with_header(whole, changed)) is None, changed
