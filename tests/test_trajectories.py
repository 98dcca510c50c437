"""The lettered versions take the steps that data/trajectories.json records, in both forms.

The specification leaves choices free, such as the later trials of a search, so the conformance
suite would not notice if they changed. Users who compare releases would. To record the steps again
after mending a fault, run `python -m tests.test_trajectories`, and say so in the changelog.
"""

import json

import numpy as np
import pytest

from fbfgs_ref import init, parallel, step

from .support import DATA, edensch, rosenbrock, uneven

FILE = DATA / "trajectories.json"


def barrier(x):
    """f is NaN for x ≤ 0, so a search must step back."""
    with np.errstate(all="ignore"):
        return np.sum(20 * x - np.log(x)) + x @ x, 20 - 1 / x + 2 * x


def shallow(x):
    """The minimum is far away, so a search must lengthen its step."""
    u = x / 50 - 9
    return np.sum(np.sqrt(1 + u * u)), u / np.sqrt(1 + u * u) / 50


def raised(x):
    """Rounding hides every change in f, so a search must go by the slopes."""
    f, g = edensch(x)
    return f + 1e4 / np.finfo(x.dtype).eps, g


PROBLEMS = {
    "rosenbrock": (rosenbrock, [-1.2, 1, 0.5, -0.3]),
    "edensch": (edensch, uneven[:6]),
    "barrier": (barrier, [0.5, 0.3, 0.9, 0.1, 2]),
    "shallow": (shallow, [0, 100, 300, -200]),
    "raised": (raised, uneven[3:8]),
}
BOTH = {version: {"version": version} for version in "ABL"}
BOTH["L-bounds"] = {"version": "L", "bounds": (0.06, [0.9, 480, 400, 500, 0.7, 3])}
KINDS = {f"parallel-{name}": options for name, options in BOTH.items()}
KINDS |= {f"serial-{name}": options for name, options in BOTH.items()}
KINDS["serial-C"] = {"version": "C"}
KINDS["serial-B-reorder-secant_fit"] = {"version": "B", "reorder": True, "secant_fit": True}
CASES = [
    f"{kind} {name} {dtype}"
    for kind in KINDS
    for name in PROBLEMS
    for dtype in ("float64", "float32")
]


def trajectory(case):
    """A row for each iterate: the calls so far, and then x."""
    kind, name, dtype = case.split()
    (fun, x0), options = PROBLEMS[name], KINDS[kind] | {"m": 3, "gtol": 1e-3}
    x0, options["max_iter"] = np.array(x0, dtype), 10 if dtype == "float64" else 4
    if "bounds" in options:
        options["bounds"] = options["bounds"][0], options["bounds"][1][: len(x0)]
    if kind.startswith("serial"):
        state = init(fun, x0, jac=True, **options)
    else:
        state = parallel.init(x0, **options)
    rows = []
    while not state.done:
        if kind.startswith("serial"):
            state = step(state)
        else:
            state = parallel.tell(state, *fun(parallel.ask(state)))
        if state.nit > len(rows):
            rows.append([int(state.nfev), *state.x.tolist()])
    return rows


@pytest.mark.parametrize("case", CASES)
def test_the_steps_are_the_recorded_ones(case):
    found, recorded = np.array(trajectory(case)), np.array(json.loads(FILE.read_bytes())[case])
    assert found[:, 0].tolist() == recorded[:, 0].tolist()
    # Another machine adds in another order. Each step magnifies that rounding, and a difference of
    # gradients, which A and B take, has only half the digits to begin with.
    eps = np.finfo(case.split()[-1]).eps
    tolerance = 100 * eps ** (0.5 if case.split("-")[1][0] in "AB" else 0.8)
    np.testing.assert_allclose(found, recorded, rtol=0, atol=tolerance * abs(recorded[:, 1:]).max())


if __name__ == "__main__":
    lines = (f"{json.dumps(case)}: {json.dumps(trajectory(case))}" for case in CASES)
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
