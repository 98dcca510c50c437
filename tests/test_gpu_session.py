"""What `nox -s gpu` installs, or says, for each answer of a mock nvidia-smi."""

import os
import sys
from types import SimpleNamespace

import pytest

import noxfile
from fbfgs_conformance.gpu import __main__ as gpu_command
from fbfgs_ref import _backends as backends

from .support import ROOT, python

LINUX, ARM, WINDOWS = noxfile.packages.LINUX, noxfile.packages.ARM, noxfile.packages.WINDOWS
K80, P100, V100 = "Tesla K80=3.7", "Tesla P100-PCIE-16GB=6.0", "Tesla V100-SXM2-16GB=7.0"
T4, H100, RTX = "Tesla T4=7.5", "NVIDIA H100=9.0", "NVIDIA GeForce RTX 5090=12.0"
B300 = "NVIDIA B300=10.3"
CUPY_12, CUPY_13 = "cupy-cuda12x[ctk]>=14", "cupy-cuda13x[ctk]>=14"
FOR_13, FOR_12_8, FOR_12_4 = (
    [CUPY_13, "torch==2.13.0"],
    [CUPY_12, "torch==2.10.0"],
    [CUPY_12, "torch==2.6.0"],
)


def nvidia_smi(cuda, *cards):
    """A script that lists each card, with one MIG instance, as NAME=CAPABILITY gives it."""
    names, capabilities = zip(*(card.split("=") for card in cards), strict=True)
    listed = "".join(
        f"GPU {i}: {name} (UUID: GPU-{i}abc-77)\\n  MIG 1g.5gb  Device  0: (UUID: MIG-{i}def-88)\\n"
        for i, name in enumerate(names)
    )
    label = "CUDA UMD Version" if cuda == "13.3" else "CUDA Version"
    return (
        f"case $1 in -L) printf '{listed}';; --query*) printf '%s\\n' {' '.join(capabilities)};;"
        f" *) echo '| NVIDIA-SMI 580.65.06   Driver Version: 580.65.06   {label}: {cuda} |';; esac"
    )


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def set_up(script, where=LINUX, python=(3, 11), tegra=False, **environment):
        if script:
            (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / "nvidia-smi").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.path.dirname(sys.executable)}")
        monkeypatch.setattr(noxfile.packages, "this_platform", lambda: where)
        monkeypatch.setattr(noxfile, "sys", SimpleNamespace(version_info=python))
        monkeypatch.setattr(noxfile.cards, "TEGRA_RELEASE", tmp_path if tegra else tmp_path / "no")
        for name in ("VISIBLE_DEVICES", "DEVICE_ORDER"):
            monkeypatch.delenv(f"CUDA_{name}", raising=False)
            if name in environment:
                monkeypatch.setenv(f"CUDA_{name}", environment[name])

    return set_up


class Session:
    """It notes what would be installed and run."""

    venv_backend, bin = "virtualenv", ".nox/gpu/bin"

    def __init__(self, *posargs):
        self.posargs, self.env, self.installed, self.commands = list(posargs), {}, [], []
        self.logged = []

    def log(self, message):
        self.logged.append(message)

    def install(self, project, *packages):
        self.installed += packages

    def run(self, *command):
        self.commands.append(" ".join(command))

    def error(self, message):
        assert self.installed == []
        assert "\n" not in message
        raise RuntimeError(message)


def gpu(*posargs):
    noxfile.gpu.func(session := Session(*posargs))
    return session


@pytest.mark.parametrize(
    ("script", "more", "expected"),
    [
        (nvidia_smi("13.0", T4), {}, FOR_13),
        (nvidia_smi("13.3", RTX), {}, FOR_13),
        (nvidia_smi("14.1", H100), {}, FOR_13),
        (nvidia_smi("13.0", H100), {"where": ARM}, FOR_13),
        (nvidia_smi("13.0", B300), {"python": (3, 14)}, FOR_13),
        (nvidia_smi("12.2", T4), {}, FOR_12_8),
        (nvidia_smi("12.8", RTX), {}, FOR_12_8),
        (nvidia_smi("13.0", V100), {}, FOR_12_8),
        (nvidia_smi("13.0", P100), {}, FOR_12_4),
        (nvidia_smi("12.8", P100), {}, FOR_12_4),
        (nvidia_smi("13.0", P100, H100), {}, FOR_12_4),
        (nvidia_smi("13.0", P100, H100), {"VISIBLE_DEVICES": "1"}, FOR_13),
        (nvidia_smi("13.0", P100, H100), {"VISIBLE_DEVICES": "1, 0"}, FOR_13),
        (nvidia_smi("13.0", P100, H100), {"VISIBLE_DEVICES": "GPU-1a"}, FOR_13),
        (nvidia_smi("13.0", P100, H100), {"VISIBLE_DEVICES": "MIG-1def-88"}, FOR_13),
        (nvidia_smi("13.0", H100, V100), {"DEVICE_ORDER": "FASTEST_FIRST"}, FOR_12_8),
    ],
)
def test_the_packages_suit_the_card_and_the_driver(machine, script, more, expected):
    machine(script, **more)
    assert gpu().installed == expected


@pytest.mark.parametrize(
    ("script", "more", "words"),
    [
        (None, {}, "nvidia-smi is not on the PATH.*--rehearsal"),
        ("echo No devices were found; exit 6", {}, "No devices were found.*Reinstall"),
        ("echo Failed to initialize NVML: Driver/library version mismatch; exit 18", {}, "Reboot"),
        (nvidia_smi("11.4", T4), {}, "has CUDA 11, and 12 is needed: install driver 525"),
        (nvidia_smi("12.2", "Card=N/A"), {}, "no compute capability.*--no-venv"),
        (nvidia_smi("12.2", K80), {}, r"No build .* Tesla K80 \(compute capability 3.7\)"),
        (nvidia_smi("13.0", T4), {"VISIBLE_DEVICES": ""}, "CUDA_VISIBLE_DEVICES='' leaves 0"),
        (nvidia_smi("13.0", T4), {"VISIBLE_DEVICES": "-1,0"}, "leaves 0"),
        (nvidia_smi("13.0", T4, T4), {"VISIBLE_DEVICES": "GPU-"}, "leaves 0"),
        (nvidia_smi("13.0", P100, RTX), {"DEVICE_ORDER": "FASTEST_FIRST"}, "No one build"),
        (nvidia_smi("13.0", RTX), {"where": WINDOWS}, r"torch==2.13.0 .*/cu130 .*cuda13x.*no-venv"),
        (nvidia_smi("12.8", RTX), {"where": WINDOWS}, r"torch==2.10.0 .*/cu128 .*cuda12x"),
        (nvidia_smi("12.8", H100), {"where": ARM}, r"torch==2.10.0 .*/cu128 "),
        (nvidia_smi("13.0", RTX), {"where": WINDOWS}, "nox -s gpu -- --backend cupy"),
        (nvidia_smi("12.8", H100), {"where": ARM}, "nox -s gpu -- --backend cupy"),
        (nvidia_smi("12.9", B300), {}, "install driver 580.*--backend cupy"),
        (nvidia_smi("13.0", V100, B300), {"DEVICE_ORDER": "FASTEST_FIRST"}, "No one build"),
        (nvidia_smi("13.0", H100), {"python": (3, 15)}, "no wheel for Python 3.15.* 3.14 or"),
        (nvidia_smi("13.0", T4), {"where": ARM}, "--backend cupy"),
        (nvidia_smi("13.0", P100), {"python": (3, 14)}, r"torch==2.13.0 .*/cu126 .*cuda12x"),
        (nvidia_smi("12.6", "Orin (nvgpu)=8.7"), {"where": ARM}, "A Jetson needs"),
        (None, {"where": ARM, "tegra": True}, "A Jetson needs.*--no-venv"),
    ],
)
def test_a_set_up_that_cannot_work_gets_one_line_before_any_download(machine, script, more, words):
    machine(script, **more)
    with pytest.raises(RuntimeError, match=words):
        gpu()


def test_one_library_and_one_card_can_be_asked_for(machine):
    machine(nvidia_smi("13.0", H100, V100), where=WINDOWS)
    session = gpu("--backend", "cupy:1", "--full")
    assert session.installed == [CUPY_12]
    assert session.env["CUDA_DEVICE_ORDER"] == "PCI_BUS_ID"
    assert session.commands == [
        "python -m fbfgs_conformance.gpu --device-tests=tests/test_on_device.py "
        "--backend=numpy --backend=cupy:1 --report=reports/gpu.json --full "
        "--note torch-CUDA was not asked for, and so was not tested."
    ]
    with pytest.raises(RuntimeError, match="There is no GPU 2: this machine has 2"):
        gpu("--backend=cupy:2")


@pytest.mark.parametrize(
    ("script", "python"), [(nvidia_smi("12.9", B300), (3, 11)), (nvidia_smi("13.0", T4), (3, 15))]
)
def test_cupy_alone_runs_where_torch_cannot(machine, script, python):
    machine(script, python=python)
    assert gpu("--backend=cupy").installed == [CUPY_12]


def test_the_rehearsal_asks_for_no_torch_that_has_no_wheel(machine):
    machine(None, python=(3, 15))
    with pytest.raises(RuntimeError, match=r"no wheel for Python 3\.15"):
        gpu("--rehearsal")


def test_without_a_venv_or_the_project_the_message_gives_the_command(
    machine, monkeypatch, tmp_path
):
    machine(nvidia_smi("13.0", H100))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(Session, "venv_backend", "none")
    with pytest.raises(RuntimeError, match=r'first run: pip install "\.\[conformance'):
        gpu()


@pytest.mark.parametrize(
    ("name", "posargs", "expected"),
    [("docs", [], False), ("bench", [], False), ("bench", ["--backend=torch"], True)],
)
def test_torch_is_installed_only_where_it_runs(monkeypatch, tmp_path, name, posargs, expected):
    monkeypatch.chdir(tmp_path)
    getattr(noxfile, name).func(session := Session(*posargs))
    assert (noxfile.TORCH in session.installed) == expected


def test_the_session_says_where_its_command_is(machine):
    machine(nvidia_smi("13.0", H100))
    assert gpu().logged == ["To repeat a case, use the fbfgs-conformance in .nox/gpu/bin"]


def test_the_benchmarks_on_cupy_get_their_peer(machine):
    machine(nvidia_smi("13.0", H100))
    assert gpu("--backend=cupy", "--bench").installed == FOR_13


def test_the_session_never_passes_without_a_gpu(machine, tmp_path):
    machine(nvidia_smi("12.4", T4), VISIBLE_DEVICES="")
    few = "--backend=cupy", "--only=vectors-rescale", f"--report={tmp_path / 'gpu.json'}"
    run = python("-m", "nox", "--no-venv", "-s", "gpu", "--", *few, cwd=ROOT)
    assert run.returncode == 1
    assert "numpy: the suite is PASS, and the device tests PASS" in run.stdout
    assert "backend cupy" in (tmp_path / "gpu.json").read_text()


def test_nox_has_the_same_list_of_backends():
    listed = [*noxfile.CPU_BACKENDS, *noxfile.GPU_BACKENDS, *noxfile.STAND_INS]
    assert listed == list(backends.NAMES)


def test_a_failure_of_the_parallel_form_alone_fails_the_session(monkeypatch, tmp_path):
    def verdict(arguments, backend):
        return {"verdict": "FAIL" if gpu_command.PARALLEL in arguments else "PASS", "notes": []}

    monkeypatch.setattr(gpu_command, "run_suite", verdict)
    monkeypatch.setattr(gpu_command, "run_device_tests", lambda file, backend: verdict([], backend))
    words = ["gpu", "--backend=numpy", "--device-tests=-", f"--report={tmp_path / 'gpu.json'}"]
    for more, code in [
        ([], 1),
        (["--form=parallel"], 1),
        (["--form=serial"], 0),
        (["--impl=a:B"], 0),
    ]:
        monkeypatch.setattr("sys.argv", words + more)
        assert gpu_command.main() == code
        assert ("FAIL" in (tmp_path / "gpu.json").read_text()) == bool(code)
        assert (tmp_path / "gpu-parallel.json").exists() == (more == [])


def test_the_cuda_port_is_graded_on_the_real_cupy_alone(monkeypatch, tmp_path, capsys):
    def verdict(arguments, backend):
        return {"verdict": "FAIL" if gpu_command.CUDA_PORT in arguments else "PASS", "notes": []}

    def code(*words):
        monkeypatch.setattr("sys.argv", ["gpu", "--device-tests=-", f"--report={report}", *words])
        return gpu_command.main()

    report = tmp_path / "gpu.json"
    monkeypatch.setattr(gpu_command, "run_suite", verdict)
    monkeypatch.setattr(gpu_command, "run_device_tests", lambda file, backend: verdict([], backend))
    assert code("--backend=numpy", "--backend=cupy:1") == 1
    assert "FAIL" in (tmp_path / "gpu-cuda.json").read_text()
    assert code("--backend=cupy-mock") == 0
    assert not (tmp_path / "gpu-cuda.json").exists()
    with pytest.raises(SystemExit):
        code("--backend=cupy-mock", "--form=cuda")
    assert "--form cuda needs the backend cupy" in capsys.readouterr().err
