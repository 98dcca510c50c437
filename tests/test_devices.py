"""The stand-ins' rules, several GPUs and broken ones. The mock of CuPy needs its own process."""

import json
import os
import shutil

import numpy as np
import pytest
import torch

from fbfgs_ref import _backends as backends

from .support import ROOT, conformance, python, with_outcome

NO_KERNEL = "cudaErrorNoKernelImageForDevice: no kernel image is available for execution"
OUT_OF_MEMORY = "Out of memory allocating 1,000,000,000 bytes (allocated so far: 5 bytes)."


FAULT = """
import itertools
from fbfgs_conformance.stand_ins import cupy_mock

__name__ = "cupy.kernels"  # only an error that a library raises can be the device's
working, calls = cupy_mock.{name}, itertools.count(1)

def faulty(*args, **keywords):
    if {first} <= next(calls) <= {last}:
        raise RuntimeError({message!r})
    return working(*args, **keywords)

cupy_mock.{name} = faulty
"""


@pytest.fixture
def at_start(tmp_path, monkeypatch):
    """Give it code, which each process that the test starts then runs first."""
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, [tmp_path, ROOT])))
    return (tmp_path / "sitecustomize.py").write_text


def fault(name, message, first=1, last=10**9):
    """Code that makes those calls of a part of the mock raise."""
    return FAULT.format(name=name, message=message, first=first, last=last)


THE_RULES = """
import numpy as np, pytest
from array_api_compat import array_namespace, is_cupy_array
from fbfgs_ref import _backends as backends

mock = backends.load("cupy-mock")
x, wide = (mock.asarray([1e-40, 2e-38], dtype) for dtype in ("float32", "float64"))
xp = array_namespace(x)
assert is_cupy_array(x) and xp.__name__ == "array_api_compat.cupy"
with pytest.raises(ValueError, match="different from the current device"):
    x + 1
with mock.active():
    for refused in (np.asarray, np.exp, lambda x: x + np.ones(2), lambda x: np.ones(2) @ x):
        with pytest.raises(TypeError):
            refused(x)
    assert (x > 0).tolist() == [False, True] and not (x / 2).get().any()
    assert xp.astype(wide, xp.float32).get()[0] == 0 == float(xp.ones_like(x)[0] * 1e-40)
    assert xp.concat([x, x]).get().all() and (wide * 1e-280).get().all()
with pytest.raises(backends.BackendUnavailable, match="cupy-mock is in use"):
    backends.load("cupy")
"""


def test_the_mock_has_cupys_rules_and_cannot_pass_for_it(tmp_path):
    run = python("-Werror", "-c", THE_RULES, cwd=tmp_path)
    assert (run.returncode, run.stderr) == (0, "")


def test_the_mock_does_not_replace_a_cupy_that_is_in_use(tmp_path):
    (tmp_path / "cupy.py").touch()
    code = "import cupy, fbfgs_ref._backends; fbfgs_ref._backends.load('cupy-mock')"
    assert "CuPy itself is in use" in python("-c", code, cwd=tmp_path).stderr


def test_torch_meta_has_the_rules_of_a_cuda_tensor():
    backend, on_host = backends.load("torch-meta"), torch.ones(2, dtype=torch.float64)
    x = backend.asarray([1, 2])
    with backend.active():
        for refused in (torch.Tensor.numpy, np.asarray):
            with pytest.raises(TypeError, match="cpu"):
                refused(x)
        for mixed in (lambda: x + torch.ones(2), lambda: torch.stack([x[0], on_host[0]])):
            with pytest.raises(RuntimeError, match="same device"):
                mixed()
        moved = [on_host.to(x), on_host.to(x.device), torch.asarray(on_host, device=x.device)]
        for one in [*moved, torch.ones(2, device=x.device), x.new_ones(2)]:
            one *= x[torch.tensor([1, 0])] * on_host[0]
            assert one.to("cpu").numpy().tolist() == [2, 1]
        x.cpu().zero_()
    assert (on_host.numpy().tolist(), x.tolist()) == ([1, 1], [1, 2])


@pytest.mark.parametrize(
    ("removed", "backend", "words"),
    [
        (".cpu()", "torch-meta", "can't convert a meta tensor"),
        (".to(like)", "torch-meta", "on the same device"),
        (".get()", "cupy-mock", "Implicit conversion"),
    ],
)
def test_a_stand_in_fails_if_the_solver_forgets_a_transfer(tmp_path, removed, backend, words):
    shutil.copytree(ROOT / "fbfgs_ref", tmp_path / "fbfgs_ref")
    module = tmp_path / "fbfgs_ref" / "_libraries" / f"{backend.partition('-')[0]}.py"
    module.write_bytes(module.read_bytes().replace(removed.encode(), b""))
    code = f"import fbfgs_ref._backends; fbfgs_ref._backends.load({backend!r})"
    assert words in python("-c", code, cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("backend", "download"),
    [("cupy-mock", "x.get()"), ("cupy-mock", "x.tolist()"), ("torch-meta", "x.to('cpu')")],
)
def test_a_vector_that_visits_the_host_is_seen(tmp_path, backend, download):
    (tmp_path / "port.py").write_text(
        "from fbfgs_conformance.reference import Reference\n"
        "class Port(Reference):\n"
        "    def minimize(self, fun, x, *rest):\n"
        f"        return super().minimize(fun, ({download}, x)[1], *rest)\n"
    )
    only = "--only=*/arrays/no_vector_visits_the_host/float32-B"
    run = conformance("--impl=port:Port", f"--backend={backend}", only, cwd=tmp_path)
    assert (run.code, "500 numbers went to the host" in run.text) == (1, True), run.text


def test_the_report_says_where_transfers_cannot_be_watched(tmp_path):
    # Under its module's name, this stand-in is a library that the suite knows nothing of.
    only = "--only=*/arrays/*/float32-B"
    run = conformance("--backend=fbfgs_conformance.stand_ins.reordered", only, cwd=tmp_path)
    assert (
        "the suite cannot watch the transfers of fbfgs_conformance.stand_ins.reordered" in run.text
    )


ON_THE_SECOND_CARD = """
import numpy as np
from fbfgs_conformance.stand_ins import cupy_mock
from fbfgs_ref import init, load, minimize, published, resume, save, step
from tests.support import bowl, edensch, uneven

cupy = cupy_mock.install()
with cupy.cuda.Device(1):
    x0, integers = cupy.asarray(uneven), cupy.asarray(np.arange(6).reshape(2, 3).T)
ends = [minimize(bowl, integers, jac=True).x, published.run(edensch, x0, "BFGS").x]
for version in "ABCL":
    state = step(step(init(edensch, x0, jac=True, version=version)))
    save(state, "state.npz")
    results = [
        resume(load("state.npz", edensch, jac=True)),
        resume(load("state.npz", edensch, jac=True, like=x0)),
        resume(init(edensch, x0, jac=True, version=version, memory=state.copy().memory)),
        resume(state),
    ]
    assert all(result.success for result in results)
    ends += [w for result in results for w in (result.x, result.jac)]
print({end.device for end in ends}, cupy.cuda.Device())
"""


def test_a_run_stays_on_the_card_that_it_started_on(tmp_path, at_start):
    run = python("-c", ON_THE_SECOND_CARD, cwd=tmp_path)
    assert run.stdout == "{<mock CUDA Device 1>} <mock CUDA Device 0>\n", run.stderr


AS_A_REAL_CARD = """
from fbfgs_conformance.stand_ins import cupy_mock

runtime, cupy_mock.__name__ = cupy_mock.install().cuda.runtime, "cupy"
runtime.getDeviceProperties = lambda i: {"name": b"V10%d" % i, "major": 7, "minor": 0}
runtime.driverGetVersion, runtime.runtimeGetVersion = lambda: 13000, lambda: 12090
cupy_mock.__version__ = "14.0"
"""


def test_the_suite_runs_on_a_named_card_and_records_it(tmp_path, at_start):
    at_start(AS_A_REAL_CARD)
    run = conformance("--backend", "CuPy:1", "--only=arrays", cwd=tmp_path)
    assert run.code == 0, run.text
    described = run.report["backends"]["cupy:1"]
    assert described.pop("driver").endswith(", for CUDA 13.0")
    assert described == {
        "library": "cupy 14.0",
        "device": "<mock CUDA Device 1>",
        "hardware": "V101",
        "dtypes": "float64 float32",
        "compute_capability": "7.0",
        "build": "CUDA 12.9",
    }


PRODUCT, START = "ndarray.__matmul__", "cuda.runtime.getDeviceCount"


@pytest.mark.parametrize(
    ("backend", "code", "words"),
    [
        (
            "cupy",
            fault(PRODUCT, NO_KERNEL),
            [
                "a product in float64 fails on V100 (compute capability 7.0, driver",
                "with cupy 14.0 (CUDA 12.9)",
                "no kernel image",
                "Install a build for this card",
            ],
        ),
        ("cupy", fault(PRODUCT, 'Failure finding "libcublasLt.so.12"'), ["extra [ctk]"]),
        (
            "cupy",
            fault("ndarray.astype", "unheard of"),
            ["a copy in", "unheard", "installed whole"],
        ),
        ("cupy", fault(START, "CUDA driver version is insufficient for CUDA"), ["update it"]),
        ("cupy", fault(START, "no CUDA-capable device is detected"), ["CUDA_VISIBLE_DEVICES"]),
        ("cupy:2", "", ["there is no device 2: CuPy finds 2"]),
    ],
    ids=["kernels", "toolkit", "unknown", "driver", "no-card", "index"],
)
def test_a_broken_set_up_gets_one_line(tmp_path, at_start, backend, code, words):
    at_start(AS_A_REAL_CARD + code)
    run = conformance("--backend", "numpy", "--backend", backend, cwd=tmp_path)
    assert (run.code, run.report, run.text.count("\n")) == (2, None, 1), run.text
    assert [one for one in words if one not in run.text] == []


@pytest.mark.parametrize("claim", ["vectors-grow", "growing-form"])  # the second draws its cases
def test_running_out_of_memory_is_no_failure_and_the_run_goes_on(tmp_path, at_start, claim):
    at_start(AS_A_REAL_CARD + fault(PRODUCT, OUT_OF_MEMORY, 150, 150))
    run = conformance("--backend", "cupy", "--only", claim, cwd=tmp_path)
    assert (run.code, run.report["unfinished"]) == (3, 1), run.text
    assert run.report["totals"].keys() == {"passed", "not run"}
    assert "Cases on cupy not run: 1, after a device error on V100" in run.text
    assert "The device is out of memory" in run.text


def test_a_device_that_stops_working_is_given_up_and_the_others_go_on(tmp_path, at_start):
    at_start(fault(PRODUCT, "words that no library has used yet", first=50))
    run = conformance("--backend=cupy-mock", "--backend=numpy", "--only=vectors-grow", cwd=tmp_path)
    assert (run.code, run.report["first_wrong_stage"]) == (3, None), run.text
    assert {result["backend"] for result in with_outcome(run.report, "not run")} == {"cupy-mock"}
    assert run.report["totals"].keys() == {"passed", "not run"}
    assert "after a device error, which ended its run: a product in float64 fails" in run.text


def apart(folder, *arguments, device_test="pass"):
    """What `nox -s gpu` runs, with one claim and one device test."""
    (folder / "test_it.py").write_text(f"import os\ndef test_it():\n    {device_test}\n")
    fixed = "--only=vectors-rescale", "--report=gpu.json", "--device-tests=test_it.py"
    run = python("-m", "fbfgs_conformance.gpu", *arguments, *fixed, cwd=folder)
    return run.returncode, json.loads((folder / "gpu.json").read_bytes())


def test_the_joined_report_is_the_one_that_a_single_process_writes(tmp_path):
    both = "--backend=numpy", "--backend=cupy-mock", "--note=once"
    code, joined = apart(tmp_path, *both, "--jobs=2", "--form=serial")
    whole = conformance(*both, "--only=vectors-rescale", cwd=tmp_path).report
    assert (code, list(joined.pop("device_tests"))) == (0, ["numpy", "cupy-mock"])
    for report in (joined, whole):
        del report["date"], report["command"]
        report["results"] = {result["id"]: result["repeat"] for result in report["results"]}
    assert joined == whole


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (fault(START, "no CUDA-capable device is detected"), "No such GPU is visible"),
        (fault(PRODUCT, "", 10).replace("raise RuntimeError('')", "os._exit(9)"), "exit code"),
    ],
    ids=["at the start", "in mid-run"],
)
def test_a_broken_library_costs_the_others_no_results(tmp_path, at_start, code, words):
    at_start(f"import os\n{code}")
    code, report = apart(tmp_path, "--backend=cupy-mock", "--backend=numpy")
    assert (code, report["verdict"]) == (3, "INCOMPLETE")
    assert "numpy" in {result["backend"] for result in with_outcome(report, "passed")}
    assert any("cupy-mock" in note and words in note for note in report["notes"])


def test_a_device_test_that_fails_on_one_backend_fails_the_whole(tmp_path):
    test = "assert os.environ['FBFGS_DEVICE'] == 'numpy'"
    code, report = apart(tmp_path, "--backend=reordered", "--backend=numpy", device_test=test)
    assert (code, report["verdict"], list(report["totals"])) == (1, "FAIL", ["passed"])
    assert [summary[:8] for summary in report["device_tests"].values()] == ["1 failed", "1 passed"]
