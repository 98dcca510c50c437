"""Quick tests of the example ports in docs/examples. CI also runs the conformance suite on them."""

import json
import re
import shutil

import pytest

from fbfgs_conformance import vectors

from .support import ROOT, conformance, python, with_outcome

PORT = ROOT / "docs" / "examples" / "jax_port"
JS_PORT = ROOT / "docs" / "examples" / "js_port"


def test_the_jax_port_imports_nothing_of_ours():
    sources = [path.read_text(encoding="utf-8") for path in PORT.glob("*.py")]
    assert len(sources) == 5
    assert not any("fbfgs_ref" in source or "fbfgs_conformance" in source for source in sources)


def test_the_javascript_port_imports_no_package():
    source = "\n".join(path.read_text(encoding="utf-8") for path in JS_PORT.glob("*.mjs"))
    imported = set(re.findall(r"""\b(?:from|import|require)\s*\(?["']([^"']+)["']""", source))
    own = {f"./{path.name}" for path in JS_PORT.glob("*.mjs")}
    assert imported & own
    assert all(name.startswith("node:") for name in imported - own), imported - own


@pytest.mark.parametrize("vector_set", range(1, vectors.LATEST_SET + 1))
def test_the_jax_port_answers_the_set_that_it_is_given(tmp_path, vector_set):
    few = vectors.load(vector_set)[:1]
    (tmp_path / "1-rescale.json").write_text(vectors.file_text("rescale", vector_set, few))
    run = python(PORT / "answers.py", ".", "answers.json", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert json.loads((tmp_path / "answers.json").read_bytes())["set"] == vector_set
    report = conformance("--answers", "answers.json", cwd=tmp_path).report
    assert len(with_outcome(report, "passed")) == 1


def test_a_planted_sign_error_is_traced_to_its_stage_and_requirement(tmp_path):
    solver = shutil.copytree(PORT, tmp_path / "port") / "fast_bfgs.py"
    solver.write_bytes(solver.read_bytes().replace(b"residual = g - ", b"residual = g + "))
    # Each size and method is compiled anew, so all the vectors would take a minute.
    chosen = [vector["id"] for vector in vectors.load(1) if vector["stage"] != "run"]
    only = [f"--only=*/vector/float64-{name}" for name in chosen]
    run = conformance("--impl", "port/adapter.py:Adapter", *only, cwd=tmp_path)
    assert run.code == 1
    assert run.text.splitlines()[1] == "First wrong stage: escape (DIR-2, DIR-3)"
