import errno
import io
import json
import pickle

import numpy as np
import pytest

from fbfgs_ref import Status, init, load, minimize, resume, save, step
from fbfgs_ref import _backends as backends
from fbfgs_ref._libraries import to_numpy
from fbfgs_ref._result import Cause

from .support import DATA, Counted, bowl, edensch, uneven


def after(steps, x0=uneven, fun=edensch, **options):
    state = init(fun, x0, jac=True, **{"m": 3} | options)
    for _ in range(steps):
        state = step(state)
    return state


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.state"


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("steps", [0, 1, 5])
def test_resumes_exactly(path, backend, version, dtype, steps):
    x0, fun = backend.asarray(uneven, dtype), Counted(edensch)
    state = after(steps, x0, version=version, max_iter=10)
    save(state, path)
    loaded = load(path, fun, jac=True, like=x0 if backend.name == "strict" else None)
    assert (fun.calls, type(loaded.x), loaded.x.dtype) == (0, type(x0), x0.dtype)
    ours, theirs = resume(loaded), resume(state)
    np.testing.assert_array_equal(to_numpy(ours.x), to_numpy(theirs.x))
    assert (ours.nit, ours.nfev, ours.status) == (theirs.nit, theirs.nfev, theirs.status)


def test_loads_onto_another_backend(path, backend, version):
    state = after(5, backends.load("torch").asarray(uneven), version=version)
    save(state, path)
    like = backend.asarray([0.0])
    loaded = step(load(path, edensch, jac=True, like=like))
    assert (type(loaded.x), loaded.x.device) == (type(like), like.device)
    np.testing.assert_allclose(to_numpy(loaded.x), step(state).x, rtol=1e-6)  # differences


def test_a_finished_run_goes_on_with_new_limits(path):
    x0 = np.arange(6.0).reshape(2, 3)
    minimize(bowl, x0, jac=True, max_iter=3, callback=lambda state: save(state, path))
    assert load(path, bowl, jac=True).status is Status.MAX_ITER
    result = resume(load(path, bowl, jac=True, max_iter=None))
    np.testing.assert_array_equal(result.x, minimize(bowl, x0, jac=True).x)
    with pytest.raises(TypeError, match="but not m"):
        load(path, bowl, jac=True, m=4)


@pytest.mark.parametrize("version", ["B", "C"])
def test_a_file_of_format_1_still_opens(version):
    state = load(DATA / f"state-v1-{version}.npz", edensch, jac=True)
    assert (state.nit, state.settings.version, len(state.memory)) == (5, version, 3)
    np.testing.assert_allclose(step(state).x, after(6, version=version).x, rtol=1e-5)
    assert resume(state).success


def test_a_failed_write_keeps_the_old_file(path, monkeypatch):
    save(after(2), path)

    def disk_full(file, **arrays):
        file.write(b"PK")
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="No space"):
        save(after(3), path)
    assert load(path, edensch, jac=True).nit == 2
    assert list(path.parent.iterdir()) == [path]


def test_a_file_cut_off_anywhere(path):
    save(after(5), path)
    whole = path.read_bytes()
    for size in range(0, len(whole), 37):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=r"run.state is (cut off|not a saved)"):
            load(path, edensch, jac=True)


def test_a_flipped_byte_is_refused_or_harmless(path):
    save(state := after(5), path)
    whole, expected, refused = path.read_bytes(), step(state).x, 0
    for place in range(0, len(whole), 13):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            np.testing.assert_array_equal(step(load(path, edensch, jac=True)).x, expected)
        except ValueError:
            refused += 1
    assert refused > len(whole) / 13 / 2


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"x": np.ones(3)}, "not a saved Fast-BFGS state"),
        ({"header": np.array({"pickled": 1})}, "not a saved Fast-BFGS state"),
        ({"header": json.dumps({"format": "fbfgs-state", "format_version": 4})}, "upgrade"),
        ({"header": json.dumps({"format": "fbfgs-state", "format_version": 1})}, "damaged"),
    ],
)
def test_a_foreign_file(tmp_path, arrays, words):
    np.savez(tmp_path / "other.npz", **arrays)
    with pytest.raises(ValueError, match=words):
        load(tmp_path / "other.npz", edensch, jac=True)


def test_precision_never_changes_silently(path):
    save(after(2), path)
    with pytest.raises(ValueError, match="saved in float64"):
        load(path, edensch, jac=True, like=np.ones(1, np.float32))


def test_another_function_is_noticed(path):
    def other(x):
        f, g = edensch(x)
        return f + 100, g

    save(after(3), path)
    assert load(path, fun := Counted(edensch), jac=True, check=True).nfev == after(3).nfev
    assert fun.calls == 1
    with pytest.raises(ValueError, match="another function"):
        load(path, other, jac=True, check=True)
    result = resume(load(path, other, jac=True))
    assert (result.status, "has changed" in result.message) == (Status.SEARCH_FAILED, True)


def rewritten(path, change):
    save(after(5, version="C"), path)
    with np.load(path) as archive:
        arrays = dict(archive)
    change(header := json.loads(arrays["header"].item()))
    with path.open("wb") as file:
        np.savez(file, **arrays | {"header": json.dumps(header)})
    return header


@pytest.mark.parametrize("place", [("torch", "cuda:0"), ("cupy", "<CUDA Device 0>"), ("dpnp", "")])
def test_saved_on_a_device_that_is_not_here(path, place):
    rewritten(path, lambda header: header.update(library=place[0], device=place[1]))
    with pytest.raises(ValueError, match="pass like="):
        load(path, edensch, jac=True)
    assert resume(load(path, edensch, jac=True, like=np.empty(0))).success


def test_a_header_with_an_entry_missing(path):
    whole = rewritten(path, lambda header: None)
    del whole["watch"], whole["bounded"]  # the earliest files have neither
    places = [(key,) for key in whole]
    places += [(key, inner) for key in ("memory", "point") for inner in whole[key]]
    for *outer, key in places:
        rewritten(path, lambda header: (header[outer[0]] if outer else header).pop(key))  # noqa: B023
        with pytest.raises(ValueError, match=r"run.state is (damaged|not a saved)"):
            load(path, edensch, jac=True)


@pytest.mark.parametrize("cause", Cause)
def test_a_cause_is_kept_in_a_way_that_release_0_2_can_read(path, cause):
    save(after(1).failed(cause), path)
    assert load(path, edensch, jac=True).monitor.cause is cause
    with np.load(path) as archive:
        watch = json.loads(archive["header"].item())["watch"]
    assert set(watch) == {"njev", "f", "g_norm", "cause", "diagnoses"}
    assert watch["cause"] in (
        None,
        "WRONG_GRADIENT",
        "NOISE",
        "KINK",
        "PRECISION",
        "OTHER_FUNCTION",
    )


def test_a_link_is_written_through(path):
    save(after(1), path)
    path.chmod(0o600)
    (link := path.with_name("latest")).symlink_to(path)
    save(after(2), link)
    assert (link.is_symlink(), load(path, edensch, jac=True).nit) == (True, 2)
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_file_object():
    save(after(2), file := io.BytesIO())
    file.seek(0)
    assert load(file, edensch, jac=True).nit == 2
    with pytest.raises(TypeError, match="binary mode"):
        save(after(2), io.StringIO())


def test_a_folder_that_cannot_be_written_is_named_by_the_users_path(path, monkeypatch):
    def refused(self, mode):  # a real read-only folder would not stop the superuser
        raise PermissionError(errno.EACCES, "Permission denied", str(self))

    monkeypatch.setattr(type(path), "open", refused)
    with pytest.raises(PermissionError) as raised:
        save(after(1), path)
    assert raised.value.filename == str(path)


def test_a_pickled_state_goes_on_bit_for_bit(version):
    state = after(5, version=version)
    copied = pickle.loads(pickle.dumps(state))
    np.testing.assert_array_equal(resume(copied).x, resume(state).x)
