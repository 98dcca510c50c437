"""The worked port. CI grades it whole, both ways."""

import shutil

from .support import ROOT, conformance

PORT = ROOT / "docs" / "examples" / "jax_port"


def test_it_imports_nothing_of_ours():
    sources = [path.read_text(encoding="utf-8") for path in PORT.glob("*.py")]
    assert len(sources) == 5
    assert not any("fbfgs_ref" in source or "fbfgs_conformance" in source for source in sources)


def test_a_planted_sign_error_is_traced_to_its_stage_and_requirement(tmp_path):
    solver = shutil.copytree(PORT, tmp_path / "port") / "fast_bfgs.py"
    solver.write_bytes(solver.read_bytes().replace(b"residual = g - ", b"residual = g + "))
    run = conformance(
        "--impl", "port/adapter.py:Adapter", "--only", "*/vector/float64-*", cwd=tmp_path
    )
    assert run.code == 1
    assert run.text.splitlines()[1] == "First wrong stage: escape (DIR-2, DIR-3)"
