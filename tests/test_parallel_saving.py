"""A parallel state is saved, loaded and pickled, and goes on as it would have."""

import io
import pickle
from collections import namedtuple

import numpy as np
import pytest

import fbfgs_ref
from fbfgs_ref import _backends as backends
from fbfgs_ref import parallel
from fbfgs_ref._libraries import to_numpy

from .parallel_support import KINDS, STARTS, ask_and_tell, assert_same, name_of, springs
from .support import DATA, ROOT

Pair = namedtuple("Pair", "left right")


def saved(state):
    parallel.save(state, file := io.BytesIO())
    file.seek(0)
    return file


@pytest.mark.parametrize("kind", KINDS, ids=name_of)
@pytest.mark.parametrize("calls", [0, 11, 12, 13])
def test_it_goes_on_from_any_stage(kind, calls):
    state = ask_and_tell(parallel.init(STARTS, batch=True, m=2, **kind), times=calls)
    for again in (parallel.load(saved(state)), pickle.loads(pickle.dumps(state))):
        assert_same(ask_and_tell(again), ask_and_tell(state))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_it_moves_between_libraries(backend, dtype):
    bounds = (None, np.linspace(0.5, 2, 6))
    state = ask_and_tell(parallel.init(STARTS[0].astype(dtype), bounds=bounds), times=4)
    moved = parallel.load(saved(state), like=backend.asarray([], dtype))
    assert type(moved.x) is type(backend.asarray([], dtype))
    assert_same(moved, state)
    assert_same(parallel.load(saved(moved), like=np.empty(0, dtype)), state)


def test_a_tree_comes_back_and_own_containers_need_like():
    tree = {"w": STARTS[:, :4].reshape(4, 2, 2), "b": (STARTS[:, 4],)}
    state = parallel.init(tree, batch=True, bounds=(0, None))
    assert_same(parallel.load(saved(state)), state)
    assert parallel.load(saved(state)).x.keys() == tree.keys()

    own = parallel.init(Pair(STARTS[0], STARTS[1]))
    with pytest.raises(ValueError, match="pass like=x0"):
        parallel.load(saved(own))
    assert type(parallel.load(saved(own), like=own.x).x) is Pair


@pytest.mark.parametrize("kind", ["1-A", "1-B", "1-L", "1-auto-bounds", "2-A", "2-auto-bounds"])
def test_each_format_opens_and_goes_on(kind):
    state = parallel.load(DATA / f"parallel-state-v{kind}.npz")
    assert state.nfev.tolist() == [7] * 4
    end = ask_and_tell(state)
    np.testing.assert_allclose(to_numpy(end.x), 0.9 if "bounds" in kind else 1, atol=1e-5)


def test_a_pickle_of_the_first_release_opens_and_goes_on():
    for state in pickle.loads((DATA / "parallel-states-v1.pickle").read_bytes()):
        assert ask_and_tell(state).success.all()


def test_damage_and_the_other_forms_files_are_named(tmp_path):
    path = tmp_path / "run.npz"
    parallel.save(ask_and_tell(parallel.init(STARTS, batch=True), times=5), path)
    with pytest.raises(ValueError, match=r"run\.npz is a state for fbfgs_ref\.parallel\.load"):
        fbfgs_ref.load(path, springs, jac=True)
    with pytest.raises(ValueError, match=r"is a state for fbfgs_ref\.load"):
        parallel.load(DATA / "state-v1-B.npz")

    whole, expected = path.read_bytes(), parallel.load(path)
    for place in np.random.default_rng(0).integers(len(whole), size=60):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            assert_same(parallel.load(path), expected)  # the zip format ignores some bytes
        except ValueError as error:
            assert "run.npz" in str(error)  # noqa: PT017


@pytest.mark.parametrize("kind", KINDS, ids=name_of)
@pytest.mark.parametrize("library", ["numpy", "torch"])
def test_arrays_in_any_order_of_memory_resume_bit_for_bit(kind, library):
    def by_columns(array):
        return backends.load(library).asarray(to_numpy(array).T).T

    def end(saves):
        x0 = np.random.default_rng(0).uniform(-1, 2, (5, 20))
        bounds = kind.get("bounds") and (by_columns(x0 - 3), 0.9)
        state = parallel.init(by_columns(x0), batch=True, **kind | {"bounds": bounds})
        for call in range(30):
            f, g = springs(parallel.ask(state))
            state = parallel.tell(state, f, by_columns(g), overwrite=True)
            state = parallel.load(saved(state)) if saves and call % 10 == 3 else state
        return state

    assert_same(end(saves=True), end(saves=False))


def test_the_manual_names_every_array_of_a_file():
    page = (ROOT / "docs" / "parallel.md").read_text(encoding="utf-8")
    names = {name for kind in KINDS for name in np.load(saved(parallel.init(STARTS, **kind)))}
    assert {name for name in names if f"`{name}`" not in page} == set()
