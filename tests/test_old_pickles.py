"""What each release pickled still opens, and goes on. data/make_pickles.py wrote the files."""

import io
import pickle
import pickletools

import numpy as np
import pytest
import torch
from scipy import optimize

import fbfgs_ref
from fbfgs_ref import init, parallel, published, step, stored
from fbfgs_ref.interop import old_pickles
from fbfgs_ref.problems import PROBLEMS

from .parallel_support import ask_and_tell, assert_same, result_of
from .support import DATA, edensch, python

RELEASES = ["0.1.0", "0.2.0", "0.3.0", "0.4.0"]
each_release = pytest.mark.parametrize("release", RELEASES)
since_release_2 = pytest.mark.parametrize("release", RELEASES[1:])
each_module = pytest.mark.parametrize("module", [pickle, old_pickles], ids=["plain", "old_pickles"])


def unpickled(name, module=pickle):
    return module.loads((DATA / f"{name}.pickle").read_bytes())


def loaded_by_torch(file, module=pickle):
    options = {} if module is pickle else {"pickle_module": module}
    return torch.load(file, weights_only=False, **options)


def goes_on_to(optimizer, expected):
    (weight,) = optimizer.param_groups[0]["params"]

    def closure():
        optimizer.zero_grad()
        loss = edensch(weight[0])[0]
        loss.backward()
        return loss

    optimizer.step(closure)
    # Sums may be taken in another order now, and difference products magnify that rounding.
    np.testing.assert_allclose(weight[0].detach(), expected, atol=1e-6)


@each_release
@each_module
@pytest.mark.parametrize("saved_again", [False, True])
def test_an_optimizer_with_its_model(release, module, saved_again):
    cases = loaded_by_torch(DATA / f"optimizers-{release}.pt", module)
    if saved_again:
        torch.save(cases, file := io.BytesIO())
        assert b"_old_names" not in file.getvalue()
        cases = loaded_by_torch(io.BytesIO(file.getvalue()))
    assert len(cases) >= 9
    for (_, steps), case in cases.items():
        goes_on_to(case["optimizer"], case["next"])
        assert case["optimizer"].state[case["model"].weight]["n_iter"] == 2 * steps + 2


@each_release
@each_module
def test_an_optimizer_pickled_without_torch_save(release, module):
    goes_on_to(*unpickled(f"optimizer-{release}", module))
    with (DATA / f"optimizer-{release}.pickle").open("rb") as file:
        goes_on_to(*module.load(file))


@each_release
@each_module
def test_the_format_in_which_torch_fills_the_tensors_in_last(release, module):
    goes_on_to(*loaded_by_torch(DATA / f"optimizer-{release}-unzipped.pt", module))


@each_release
@each_module
def test_a_memory(release, module):
    for version, run in unpickled(f"runs-{release}", module).items():
        memory = pickle.loads(pickle.dumps(run["memory"]))
        state = init(edensch, run["x"], jac=True, version=version, m=3, memory=memory)
        np.testing.assert_allclose(step(state).x, run["next"], atol=1e-6)


@since_release_2
def test_a_state(release):
    for run in unpickled(f"runs-{release}").values():
        np.testing.assert_allclose(step(run["state"]).x, run["next"], atol=1e-6)


@each_release
@each_module
def test_results_problems_and_functions(release, module):
    kept = unpickled(f"results-{release}", module)
    result, problem = kept["result"], kept["problem"]
    assert type(result) is fbfgs_ref.Result
    assert (result.success, result.history[-1].nit) == (True, result.nit)
    assert problem.fun(result.x)[0] == pytest.approx(result.fun)
    np.testing.assert_array_equal(problem.start(6), PROBLEMS["DIXMAANE"].start(6))
    assert kept["published"].mark == str(kept["published"].iterates)
    functions = [fbfgs_ref.minimize, fbfgs_ref.load, fbfgs_ref.scipy_method, published.run]
    assert kept["functions"] == functions
    assert type(kept["error"]) is fbfgs_ref.StaleStateError


@since_release_2
@pytest.mark.parametrize("pickled_again", [False, True])
def test_the_inverse_hessian_of_scipy_method(release, pickled_again):
    kept = unpickled(f"results-{release}")
    if pickled_again:
        kept = pickle.loads(pickle.dumps(kept))
    results = [value for name, value in kept.items() if name.startswith("scipy")]
    assert len(results) >= 2
    for result, dense in results:
        np.testing.assert_allclose(result.hess_inv.todense(), dense, atol=1e-12 * abs(dense).max())


@each_release
def test_a_process_that_has_imported_nothing(release, tmp_path):
    code = """
import pickle, sys
with open(sys.argv[1], "rb") as file:
    kept = pickle.load(file)
for name in kept:
    if name.startswith("scipy"):
        result, dense = kept[name]
        assert abs(result.hess_inv.todense() - dense).max() <= 1e-12 * abs(dense).max()
print(kept["result"].status.name, "torch" in sys.modules)
"""
    run = python("-c", code, DATA / f"results-{release}.pickle", cwd=tmp_path)
    assert run.stdout == "CONVERGED False\n", run.stderr


def test_old_pickles_is_reached_from_the_package_without_torch(tmp_path):
    code = (
        "import sys, fbfgs_ref; fbfgs_ref.interop.old_pickles.loads; print('torch' in sys.modules)"
    )
    assert python("-c", code, cwd=tmp_path).stdout == "False\n"


@pytest.mark.parametrize("release", RELEASES[2:])
@pytest.mark.parametrize("pickled_again", [False, True])
def test_a_parallel_state_and_its_result(release, pickled_again):
    def fun(x):
        f, g = map(np.array, zip(*map(edensch, np.hstack([x["w"], x["b"]])), strict=True))
        return f, {"w": g[:, :4], "b": g[:, 4:]}

    for content in unpickled(f"parallel-{release}").values():
        state, result, asked = pickle.loads(content)
        state, result = (
            pickle.loads(pickle.dumps((state, result))) if pickled_again else (state, result)
        )
        assert (isinstance(state, parallel.State), type(result)) == (True, parallel.Result)
        assert_same(result_of(state), result)
        found = parallel.ask(ask_and_tell(state, fun, times=4))
        np.testing.assert_allclose(found["w"], asked["w"], atol=1e-6)


def test_a_new_pickle_names_nothing_private():
    state = step(init(edensch, np.ones(4), jac=True, version="auto", bounds=(0, 3)))
    kept = [state.memory, fbfgs_ref.resume(state.copy(), history=True), fbfgs_ref.minimize]
    kept += [step(init(optimize.rosen, np.zeros(2), jac=optimize.rosen_der))]
    kept += [parallel.init({"a": np.ones(2)}), parallel.minimize(edensch, np.ones(4), jac=True)]
    kept += [fbfgs_ref.scipy_method(edensch, np.ones(4), jac=True, version="L").hess_inv]
    optimizer = unpickled("optimizer-0.3.0")[0]
    words = [str(word) for _, word, _ in pickletools.genops(pickle.dumps([*kept, optimizer]))]
    assert {word for word in words if word.startswith("fbfgs_ref")} == {
        "fbfgs_ref",
        "fbfgs_ref.interop.torch",
        "fbfgs_ref.parallel",
        "fbfgs_ref.stored",
    }
    assert not any(name.startswith("_") for name in optimizer.__getstate__())


def test_a_pickle_of_a_later_release_asks_for_an_upgrade():
    with pytest.raises(ValueError, match="upgrade"):
        stored.restore("memory", 99)


def test_pickling_other_things_is_as_it_was(tmp_path):
    code = """
import pickle, sys, fbfgs_ref
from scipy.special import expit
print([name for name, one in sys.modules.items() if "fbfgs_ref." in name and not one.__file__])
pickle.loads(open(sys.argv[1], "rb").read())
pickle.dumps(expit)
print("torch" in sys.modules)
"""
    run = python("-c", code, DATA / "results-0.2.0.pickle", cwd=tmp_path)
    assert run.stdout == "[]\nFalse\n", run.stderr
