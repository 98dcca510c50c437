"""Tests of the packaging: the built files, the public modules, and the optional dependencies."""

import re
import shutil
import tarfile
import zipfile

import pytest

import fbfgs_ref

from .support import ROOT, python

FOLDERS = ("fbfgs_ref", "conformance", "benchmarks", "clients", "docs", "tests", ".ci", ".github")


def files_in(*folders):
    found = (path for folder in folders for path in (ROOT / folder).rglob("*"))
    wanted = (path for path in found if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(ROOT).as_posix() for path in wanted}


def test_the_sdist_and_the_wheel_are_whole(tmp_path):
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, tmp_path / folder)
    at_the_top = {"pyproject.toml", "MANIFEST.in", "noxfile.py", "CITATION.cff"}
    at_the_top |= {"README.md", "CONTRIBUTING.md", "CHANGELOG.md", ".pre-commit-config.yaml"}
    for name in at_the_top:
        shutil.copy(ROOT / name, tmp_path)
    run = python("-m", "build", "--no-isolation", cwd=tmp_path)  # the wheel is made from the sdist
    assert run.returncode == 0, run.stdout + run.stderr

    stem = tmp_path / "dist" / f"fbfgs_ref-{fbfgs_ref.__version__}"
    with tarfile.open(f"{stem}.tar.gz") as sdist:
        assert files_in(*FOLDERS) | at_the_top <= {n.partition("/")[2] for n in sdist.getnames()}
    with zipfile.ZipFile(f"{stem}-py3-none-any.whl") as wheel:
        held = {n.removeprefix("fbfgs_") for n in wheel.namelist() if not n.startswith(stem.name)}
        (page,) = (name for name in wheel.namelist() if name.endswith("/specification.md"))
        assert wheel.read(page) == (tmp_path / "docs" / "specification.md").read_bytes()
    assert held == {name.removeprefix("fbfgs_") for name in files_in("fbfgs_ref", "conformance")}


@pytest.mark.parametrize("command", ["fbfgs_ref", "fbfgs_conformance"])
def test_version(tmp_path, command):
    run = python("-m", command, "--version", cwd=tmp_path)
    assert (run.returncode, run.stdout) == (0, f"fbfgs-ref {fbfgs_ref.__version__}\n")


def test_the_changelog_has_this_version_first():
    text = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert text.replace("## Unreleased", "").partition("\n## ")[2].startswith(fbfgs_ref.__version__)


def test_the_citation_has_this_version():
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert f"version: {fbfgs_ref.__version__}" in lines


def test_every_module_is_private_or_listed_as_public():
    listed = {*re.findall(r"`([\w.]+)`", fbfgs_ref.__doc__), "interop", "interop.scipy"}
    package = ROOT / "fbfgs_ref"
    paths = (path.relative_to(package).with_suffix("") for path in package.rglob("*.py"))
    modules = {".".join(path.parts).removesuffix(".__init__") for path in paths}
    public = {name for name in modules if not any(part[0] == "_" for part in name.split("."))}
    assert "parallel" in public
    assert {name for name in public - listed if not name.startswith("method.")} == set()


def test_importing_loads_no_framework(tmp_path):
    code = "import sys, fbfgs_ref; print({'scipy', 'torch', 'jax', 'cupy'} & set(sys.modules))"
    assert python("-c", code, cwd=tmp_path).stdout == "set()\n"


@pytest.mark.parametrize(
    ("missing", "extra", "code"),
    [
        ("torch", "torch", "fbfgs_ref.interop.torch"),
        ("scipy", "scipy", "fbfgs_ref.scipy_method(abs, [1.0])"),
        ("scipy", "scipy", "fbfgs(['evaluations', '--problem=arwhead'])"),
        ("jax", "jax", "fbfgs(['solve', 'arwhead', '--backend=jax'])"),
        ("array_api_strict", "strict", "suite(['--backend=strict'])"),
        ("cupy", "cupy", "suite(['--backend=cupy'])"),
        ("pytest", "conformance", "suite([])"),
        ("psutil", "conformance", "suite([])"),
        ("threadpoolctl", "conformance", "suite([])"),
        ("jsonschema", "conformance", "suite(['--answers=answers.json'])"),
    ],
)
def test_a_missing_extra_gives_its_command(tmp_path, missing, extra, code):
    start = (
        f"import sys; sys.modules[{missing!r}] = None; import fbfgs_ref\n"
        "from fbfgs_ref._cli import main as fbfgs\n"
        "from fbfgs_conformance.cli import main as suite\n"
    )
    run = python("-c", start + code, cwd=tmp_path)
    assert f'pip install "fbfgs-ref[{extra}]"' in run.stdout + run.stderr


@pytest.mark.parametrize("command", ["recorded", "recorded.study --help", "mutation --help"])
def test_a_tool_still_runs_under_its_old_name(tmp_path, command):
    run = python("-m", *f"fbfgs_conformance.{command}".split(), cwd=tmp_path)
    assert (run.returncode, bool(run.stdout)) == (0, True), run.stderr
