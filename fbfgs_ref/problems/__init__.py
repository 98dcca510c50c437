"""The 28 test problems, in the forms from which the paper's tables were made."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from .._libraries import Array
from .._runtime.spelling import match
from . import _formulas as formulas

__all__ = ["PROBLEMS", "Problem", "get"]


@dataclass(frozen=True)
class Problem:
    """A problem of any size. `fun(x)` gives (f, ∇f) in x's library, and `n` is the paper's size."""

    name: str
    fun: Callable[[Array], tuple[Array, Array]]
    n: int
    pattern: tuple[float, ...]  # x₀ is `head`, followed by this pattern over and over
    head: tuple[float, ...] = ()
    min_n: int = 2
    multiple: int = 1  # n must be a multiple of this

    def start(self, n: int | None = None) -> list[float]:
        """x₀ in n variables, as a list that any array library can take."""
        n = self.n if n is None else n
        smallest = max(self.min_n, self.multiple)
        if n < smallest or n % self.multiple:
            rule = f" and a multiple of {self.multiple}" if self.multiple > 1 else ""
            raise ValueError(f"n for {self.name} must be at least {smallest}{rule}, got {n}")
        return [float(value) for value in (self.head + self.pattern * n)[:n]]


def _dixmaan(name: str, beta: float, gamma: float, delta: float) -> Problem:
    fun = partial(formulas.dixmaan, beta=beta, gamma=gamma, delta=delta)
    return Problem(name, fun, 1500, (2,), multiple=3)


PROBLEMS = {
    problem.name: problem
    for problem in [
        Problem("ARWHEAD", formulas.arwhead, 1024, (1,)),
        Problem("BDQRTIC", formulas.bdqrtic, 1024, (1,), min_n=5),
        Problem("BDEXP", formulas.bdexp, 1024, (1,), min_n=3),
        Problem("COSINE", formulas.cosine, 1024, (1,)),
        _dixmaan("DIXMAANE", 0, 1 / 8, 1 / 8),
        _dixmaan("DIXMAANF", 1 / 16, 1 / 16, 1 / 16),
        _dixmaan("DIXMAANG", 1 / 8, 1 / 8, 1 / 8),
        Problem("DQRTIC", formulas.dqrtic, 1000, (2,), min_n=1),
        Problem("EDENSCH", formulas.edensch, 1000, (0,)),
        Problem("ENGVAL1", formulas.engval1, 1000, (2,)),
        Problem("EG2", formulas.eg2, 1000, (0,)),
        Problem("EXTROSNB", partial(formulas.valley, weight=100), 1000, (1.5,)),
        Problem("FLETCHER", formulas.fletcher, 100, (0,)),
        Problem("FREUROTH", formulas.freuroth, 1000, (0,), head=(0.5, -2)),
        Problem("GENROSE", formulas.srosenbr, 1000, (-1.2, 1), multiple=2),
        Problem("HIMMELBG", formulas.himmelbg, 1000, (1.5,), multiple=2),
        Problem("HIMMELH", formulas.himmelh, 1000, (1.5,), multiple=2),
        Problem("LIARWHD", formulas.liarwhd, 1000, (4,), min_n=1),
        Problem("NONDIA", formulas.nondia, 1000, (-1,), min_n=1),
        Problem("NONDQUAR", formulas.nondquar, 1000, (1, -1), min_n=3),
        Problem("NONSCOMP", partial(formulas.valley, weight=4), 1000, (3,)),
        Problem("POWELLSG", formulas.powellsg, 1000, (3, -1, 0, 1), multiple=4),
        Problem("SCHMVETT", formulas.schmvett, 1000, (3,), min_n=3),
        Problem("SINQUAD", formulas.sinquad, 1000, (0.1,), min_n=3),
        Problem("SROSENBR", formulas.srosenbr, 1000, (-1.2, 1), multiple=2),
        Problem("TOINTGSS", formulas.tointgss, 1000, (3,), min_n=3),
        Problem("TQUARTIC", formulas.tquartic, 1000, (0.1,)),
        Problem("WOODS", formulas.woods, 1000, (-3, -1), multiple=4),
    ]
}


def get(name: str) -> Problem:
    """The problem of that name, in any letter case."""
    return PROBLEMS[match("problem", name, PROBLEMS)]
