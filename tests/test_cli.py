import json

import pytest

from fbfgs_ref import minimize
from fbfgs_ref._cli import main, table
from fbfgs_ref.problems import PROBLEMS


def as_json(capsys, command):
    code = main([*command.split(), "--json"])
    data = json.loads(capsys.readouterr().out)
    assert (data["format_version"], code) == (1, 0 if data["success"] else 1)
    return data


def test_solve_shows_true_counts(capsys):
    expected = minimize(PROBLEMS["WOODS"].fun, PROBLEMS["WOODS"].start(8), jac=True, m=4)
    data = as_json(capsys, "solve woods -n 8 -m 4 --version b")
    assert (data["nit"], data["nfev"], data["fun"]) == (expected.nit, expected.nfev, expected.fun)
    assert main(["solve", "Woods", "--n", "8", "--m", "4"]) == 0
    assert f"evaluations    {expected.nfev}\n" in capsys.readouterr().out


def test_solve_on_each_backend(capsys, backend):
    command = f"solve edensch -n 9 --backend {backend.name.upper()} --dtype float32 --gtol"
    assert as_json(capsys, f"{command} 1e-2")["success"]
    assert as_json(capsys, f"{command} 1e-12")["status"] == "PRECISION_LIMIT"


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solve arwhed", "did you mean ARWHEAD"),
        ("solve woods --backend troch", "did you mean torch"),
        ("solve woods -n 7", "multiple of 4"),
        ("solve woods -m 0", "m must be"),
        ("solve woods --backend torch-cuda", "built without CUDA"),
        ("table 4", "invalid choice"),
    ],
)
def test_mistakes(capsys, monkeypatch, command, words):
    monkeypatch.setattr("torch.backends.cuda.is_built", lambda: False)
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert words in capsys.readouterr().err


def test_table_shows_each_cell_beside_the_printed_one(capsys):
    assert main(["table", "2", "--problem", "edensch"]) == 0
    out, err = capsys.readouterr()
    assert "EDENSCH 1000 59/59* 86/86* 52/52* 42/42* 23/23*" in " ".join(out.split())
    assert "[1/1] EDENSCH" in err
    cells = as_json(capsys, "table 3 --problem arwhead")["cells"]
    assert [(cell["method"], cell["m"]) for cell in cells] == [
        (v, m) for m in (2, 4, 8) for v in "AB"
    ]
    assert (cells[-1]["computed"], cells[-1]["evaluations"]) == ("16", 90)


def test_table_fails_if_a_stable_cell_moves(capsys, monkeypatch):
    monkeypatch.setattr("fbfgs_ref.published._loop.GTOL", 1e-3)
    assert main(["table", "2", "--problem", "edensch"]) == 1
    assert "/23!" in capsys.readouterr().out
    assert "iterates" in table.LEGEND


def test_evaluations_over_scipy(capsys):
    """These are counts, not times, so a test may hold them to their targets."""
    data = as_json(capsys, "evaluations")
    solved = {v: sum(row[v]["solved"] for row in data["problems"].values()) for v in "ABCL"}
    assert (solved["B"], solved["C"], solved["L"]) == (28, 28, 28)
    assert solved["A"] >= 26
    assert data["over_scipy"]["B"] <= 2.8
    assert data["over_scipy"]["C"] <= 1.0
