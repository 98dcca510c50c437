import json

import numpy as np
import pytest
import torch

from fbfgs_ref import problems
from fbfgs_ref._libraries import to_numpy
from fbfgs_ref.problems._tables import CELLS, TABLES

from .support import DATA

VALUES = json.loads((DATA / "problem_values.json").read_text())["problems"]


def test_all_are_there():
    assert [row["name"] for row in VALUES] == list(problems.PROBLEMS)
    assert (len(VALUES), len(CELLS), sum(cell.stable for cell in CELLS)) == (28, 252, 88)
    assert (len(TABLES[2]), len(TABLES[3])) == (140, 168)


@pytest.mark.parametrize("row", VALUES, ids=lambda row: row["name"])
def test_recorded_values(row):
    problem = problems.get(row["name"])
    x0 = np.array(problem.start())
    assert problem.n == row["n"] == len(x0)
    for name, x in [("x0", x0), ("x1", x0 + 0.1 * np.sin(np.arange(1, len(x0) + 1)))]:
        f, g = problem.fun(x)
        # Sums of 1,000 terms, in an order of their own.
        assert f == pytest.approx(row[f"f_{name}"], rel=1e-11)
        assert np.linalg.norm(g) == pytest.approx(row[f"gradient_norm_{name}"], rel=1e-11)


@pytest.mark.parametrize("problem", problems.PROBLEMS.values(), ids=problems.PROBLEMS)
def test_gradient_against_autodiff(problem):
    for n in (max(problem.min_n, problem.multiple), 12):
        x = torch.tensor(np.random.default_rng(n).uniform(0.5, 1.5, n), requires_grad=True)
        f, g = problem.fun(x)
        torch.testing.assert_close(g, torch.autograd.grad(f, x)[0], rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("problem", problems.PROBLEMS.values(), ids=problems.PROBLEMS)
def test_float32_is_kept(problem, backend):
    x = backend.asarray(problem.start(12), "float32")
    f, g = problem.fun(x)
    assert f.dtype == g.dtype == x.dtype
    expected = problem.fun(np.array(problem.start(12)))[1]
    np.testing.assert_allclose(to_numpy(g), expected, atol=1e-5 * np.linalg.norm(expected))


def test_invalid_size():
    with pytest.raises(ValueError, match="WOODS must be at least 4 and a multiple of 4, got 10"):
        problems.get("woods").start(10)
