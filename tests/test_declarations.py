"""A fused port, or one with a largest size, can pass. The verdict says so, and it is no way out."""

import json

import numpy as np
import pytest

from fbfgs_conformance import wrong
from fbfgs_conformance.cli import main
from fbfgs_conformance.right.plain_batch import PlainBatch
from fbfgs_conformance.right.plain_l import PlainL

from .support import first_failure

RUNS = ["--only=large/large_runs/float64-L-[01]", "--only=batches/members/float64-L-[02]"]
port = None  # the adapter that `graded` names


@pytest.fixture
def graded(tmp_path, capsys, monkeypatch):
    """The exit code, the text and the report of the command, for a port with these attributes."""

    def grade(base, *only, **attributes):
        monkeypatch.setitem(globals(), "port", type("Port", (base,), attributes))
        monkeypatch.setattr("fbfgs_conformance.runner.grading.retry", lambda *_: None)
        code = main([f"--impl={__name__}:port", f"--report={tmp_path / 'report.json'}", *only])
        return code, capsys.readouterr().out, json.loads((tmp_path / "report.json").read_bytes())

    return grade


def test_a_fused_port_passes_for_whole_runs_and_is_told_what_was_not_checked(graded):
    only = "--only=vectors-grow", "--only=vectors-run/*/*-b-*", "--only=equivalence/*/*-12-B"
    code, text, report = graded(PlainBatch, *only)
    assert (code, report["scope"]["stages"]) == (0, False)
    assert "PASS for whole runs: " in text
    assert "Not checked: vectors-grow. Checked only in part: equivalence." in text


def test_without_the_declaration_the_stages_are_missing(graded):
    assert graded(PlainBatch, "--only=vectors-grow", "--only=counts", stages=True)[0] == 3


def test_a_fused_port_needs_whole_runs(graded):
    assert graded(object, "--only=vectors-grow", "--only=counts", stages=False)[0] == 3


@pytest.mark.parametrize("name", ["NoRescaling", "MissingEET", "PublishedSign", "NoConjugation"])
def test_a_wrong_stage_shows_in_whole_runs(name):
    assert first_failure(type(name, (getattr(wrong, name),), {"stages": False})(), "referee")


def test_a_port_is_tried_at_its_largest_sizes_and_no_further(graded):
    shapes = []

    def batch(self, x0, options):
        shapes.append(x0.shape)
        return PlainBatch.batch(self, x0, options)

    only = [*RUNS, "--only=budgets/*/*DIXMAANE-L"]
    code, text, report = graded(PlainBatch, *only, batch=batch, largest_n=100, largest_batch=40)
    assert (code, list(np.max(shapes, axis=0))) == (0, [40, 100])
    assert "PASS for whole runs, n up to 100, batches of up to 40: " in text
    assert report["scope"] == {"stages": False, "largest_n": 100, "largest_batch": 40}


def test_a_largest_n_that_would_avoid_the_small_runs_is_incomplete(graded):
    assert graded(PlainL, "--only=referee/runs/float64-A-*", largest_n=10)[0] == 3


def test_a_largest_batch_of_one_passes_no_case_of_several_members(graded):
    outcomes = [one["outcome"] for one in graded(PlainBatch, *RUNS, largest_batch=1)[2]["results"]]
    assert outcomes == ["passed"] * 2 + ["not implemented (optional)"] * 2


@pytest.mark.parametrize("size", [0, -1, 2.5, "64", True])
def test_a_largest_size_must_be_a_count(graded, capsys, size):
    with pytest.raises(SystemExit, match="2"):
        graded(PlainBatch, *RUNS, largest_n=size)
    assert "largest_n must be a whole number from 1" in capsys.readouterr().err


@pytest.mark.parametrize("axis", [0, 1])
def test_a_size_may_not_be_refused_unless_it_is_declared(graded, axis):
    def batch(self, x0, options):
        if x0.shape[axis] > (1, 1000)[axis]:
            raise NotImplementedError("too large")
        return PlainBatch.batch(self, x0, options)

    assert graded(PlainBatch, *RUNS, batch=batch)[0] == 1


def test_a_batch_may_lack_an_optional_version_but_not_a_required_one(graded):
    def lacking(version):
        def batch(self, x0, options):
            if options.version == version:
                raise NotImplementedError
            return PlainBatch().batch(x0, options)

        return graded(PlainL, "--only=batches/members/float64-[BL]-3", "--only=counts", batch=batch)

    code, text, _ = lacking("L")
    assert (code, lacking("B")[0]) == (0, 3)
    assert "the port lacks batch with version L" in text


def test_a_batch_that_is_listed_must_be_there(graded):
    assert graded(PlainL, *RUNS, extensions=("L", "batch"))[0] == 3
