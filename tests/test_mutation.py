"""The machinery of `nox -s mutants`, on a few mutants. The session itself takes too long for CI."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pytest

from fbfgs_conformance.right import plain
from fbfgs_conformance.tools.mutation.__main__ import summary
from fbfgs_conformance.tools.mutation.fates import Fate, fate
from fbfgs_conformance.tools.mutation.mutants import mutants

SOURCE = Path(plain.__file__).read_text(encoding="utf-8")


def test_each_kind_of_mutant_is_made():
    made = mutants("def f(a):\n    b = abs(a) < 2.0\n    a = 0\n    return b\n")
    assert made.keys() >= {
        "f: b = abs(a) <= 2.0",
        "f: b = abs(a) < 20.0",
        "f: b = abs(a) < 200.0",
        "f: b = abs(a) < 0.02",
        "f: b = np.positive(a) < 2.0",
        "f: WITHOUT a = 0",
        "f: a = 0 BEFORE b = abs(a) < 2.0",
    }


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("1e-4, 0.9", "1e-5, 0.9", Fate.VECTORS),
        ("L[-1, -1] += 1", "L[9, -1] += 1", Fate.BROKE),
        (".astype(g.dtype)", "", Fate.ARRAYS),
    ],
)
def test_the_fate_of_a_mutant(old, new, expected):
    assert SOURCE.count(old) == 1
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert pool.submit(fate, SOURCE.replace(old, new)).result() is expected


def test_every_survivor_is_listed_and_every_listed_mutant_survives():
    fates = {f"killed {k}": Fate.VECTORS for k in range(19)} | {"late": Fate.CHECKS}
    figures, faults = summary(fates | {"harmless": Fate.SURVIVED}, {"harmless": "free"})
    assert faults == []
    assert figures[-1] == "The vectors alone kill 19 (95.0%) of the 20 that change a number."
    assert summary(fates | {"new": Fate.SURVIVED}, {"late": "free"})[1] == [
        "survives, and is not listed: new",
        "is listed, but does not survive: late",
        "the vectors kill less than 95%",
    ]
