"""The same generated calls go through both forms, which must agree in outcome, error and cost."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

from fbfgs_ref import Status, _backends, minimize, parallel, resume, scipy_method, step
from fbfgs_ref._libraries import to_numpy

from . import hard_problems as hard
from .parallel_support import ask_and_tell
from .support import bowl

SMOOTH = [hard.regression, hard.classification, hard.valleys]
WALLED = [hard.entropy, hard.square_roots]
KINKED = [hard.lasso, hard.least_deviations]
HOPELESS = [hard.wrong_sign, hard.endless_slope, hard.nowhere_finite, hard.ignores_x]
# Each form of x is a pair of functions: from a vector to that form, and back.
FORMS = [
    (lambda w: w, lambda x: x),
    (lambda w: w.reshape(2, -1).T, lambda x: x.T.reshape(-1)),
    (lambda w: {"w": w[1:], "b": (w[0],)}, lambda x: np.append(x["b"][0], x["w"])),
]
BAD_ARGUMENTS = [
    *({"m": m} for m in (0, 2.5)),
    *({"gtol": gtol} for gtol in (-1, np.nan)),
    *({"jac": jac} for jac in ("2-point", 3)),
    *({"x0": x0} for x0 in ([], {}, "1", [[1], [1, 2]], np.ones(2, np.float16))),
    *({"bounds": bounds} for bounds in ((1, 0), (np.nan, 1), (np.inf, None), [(0, 1)] * 3, 5)),
    *({"bounds": bounds} for bounds in ((np.zeros(7), None), ("low", None), ({"w": 0}, 1))),
    {"version": "B", "bounds": (0, 1)},
    {"version": "D"},
    {"max_iter": -1},
    {"max_eval": 0},
    {"fun": None},
]
BAD_ANSWERS = [
    lambda f, g: f,
    lambda f, g: (f, g, g),
    lambda f, g: ((f, {}), g),
    lambda f, g: (g, g),
    lambda f, g: (None, g),
    lambda f, g: (1j, g),
    lambda f, g: (f, None),
    lambda f, g: (f, np.ones(11)),
    lambda f, g: (f, {"v": g}),
]


def generated(seed):
    """A problem's kind, and the arguments of a right call."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    kind = pick(*SMOOTH, *SMOOTH, *WALLED, *KINKED, *HOPELESS)
    problem, x0 = kind(rng, pick(2, 4, 8))
    dtype, (shaped, flat) = pick("float64", "float32"), pick(*FORMS)
    inside = pick(dtype, dtype, dtype, "float32")  # a model may be coarser than its parameters
    backend = _backends.load(pick("numpy", "numpy", "numpy", "torch"))
    as_number = pick(lambda f: f, np.asarray, lambda f: np.full(1, f))

    def each(change, tree):
        if isinstance(tree, dict):
            return {"w": change(tree["w"]), "b": (change(tree["b"][0]),)}
        return change(tree)

    def users(w):
        return each(lambda part: backend.upload(np.array(part)), shaped(w))

    def both(x, scale):
        with np.errstate(all="ignore"):
            f, g = problem(flat(each(to_numpy, x)).astype(inside))
        return as_number(scale * f), users(scale * g)

    call = {"fun": both, "jac": True, "x0": users(x0.astype(dtype)), "args": pick((2,), 2)}
    if rng.random() < 0.3:
        call |= {"fun": lambda *given: both(*given)[0], "jac": lambda *given: both(*given)[1]}
    # A tolerance is well within reach, or far out of it. In between, rounding would decide.
    call |= {"gtol": pick(0.05 if inside == "float32" else 1e-5, 1e-25), "m": pick(3, 8)}
    call |= {"version": pick("A", "B", "L", "auto"), "bounds": pick(None, (None, np.inf))}
    if kind in WALLED:
        call |= {"version": "auto", "bounds": (0, pick(None, 50))}
    elif kind in SMOOTH and rng.random() < 0.4:
        lower = pick(-0.5, shaped(rng.uniform(-2, 0, len(x0))))
        call |= {"version": pick(None, "L", "auto"), "bounds": (lower, pick(None, 0.7))}
    return kind, call


def outcome(solve, call):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            result = solve(**call)
        except (TypeError, ValueError) as error:
            return type(error), str(error)
    status, said = Status(int(result.status)), [str(one.message) for one in seen]
    calls = int(getattr(result, "njev", result.nfev))
    return SimpleNamespace(status=status, f=float(result.fun), calls=calls, warnings=said)


@pytest.mark.parametrize("seed", range(150))
def test_a_right_call_ends_alike_at_a_like_cost(seed):
    kind, call = generated(seed)
    serial, ours = outcome(minimize, call), outcome(parallel.minimize, call)
    # A run whose gtol is out of reach may still land on a gradient of exactly 0.
    endings = {Status.CONVERGED, Status.PRECISION_LIMIT} if call["gtol"] < 1e-20 else set()
    assert ours.status == serial.status or {ours.status, serial.status} == endings
    assert ours.warnings == serial.warnings
    # Beside a bound, a loose test of the projected gradient says little of f.
    if kind in SMOOTH or (kind in WALLED and call["gtol"] < 1e-3):
        assert ours.f == pytest.approx(serial.f, rel=1e-4, abs=call["gtol"] + 1e-4)
    # The searches differ, and a last search that fails may take 80 calls in one form alone. The
    # serial form also spends calls on finding the cause of a failure, and on proving a kink.
    assert ours.calls <= 3 * serial.calls + 80
    assert serial.calls <= 3 * ours.calls + 80 or kind in KINKED


@pytest.mark.parametrize("slip", range(len(BAD_ARGUMENTS + BAD_ANSWERS)))
@pytest.mark.parametrize("turn", range(3))
def test_a_slip_gets_the_same_error(slip, turn):
    call, mistake = generated(3 * slip + turn)[1], (BAD_ARGUMENTS + BAD_ANSWERS)[slip]
    if callable(mistake):
        fun, jac = call["fun"], call["jac"]
        both = fun if jac is True else lambda *given: (fun(*given), jac(*given))
        mistake = {"fun": lambda *given, spoil=mistake: spoil(*both(*given)), "jac": True}
    serial, ours = (outcome(solve, call | mistake) for solve in (minimize, parallel.minimize))
    assert ours == serial
    assert issubclass(serial[0], Exception)


each_form = pytest.mark.parametrize("solve", [minimize, parallel.minimize], ids=["serial", "masks"])


@each_form
@pytest.mark.parametrize("lower", [np.full(3, 2.0), np.full((2, 1), 2), np.full((1, 1, 1), 2.0)])
def test_bounds_broadcast(solve, backend, lower):
    result = solve(bowl, backend.asarray(np.zeros((2, 3))), jac=True, bounds=(lower, None))
    np.testing.assert_array_equal(to_numpy(result.x), 2)


@each_form
def test_infinite_bounds_suit_every_version(solve, backend):
    x0, upper = backend.asarray([3, 4]), backend.asarray([np.inf, np.inf])
    assert solve(bowl, x0, jac=True, version="B", bounds=(None, upper)).success


@each_form
@pytest.mark.parametrize("jac", [None, True, lambda x: x])
def test_an_auxiliary_output_is_not_blamed_on_jac(solve, jac):
    def fun(x):
        return ((x @ x, {"note": 1}), x) if jac is True else (x @ x, {"note": 1})

    x0 = _backends.load("torch").asarray([3, 4])
    with pytest.raises(TypeError, match="auxiliary output") as error:
        solve(fun, x0, jac=jac)
    assert "jac=True" not in str(error.value)
    with pytest.raises(TypeError, match="pass jac=True"):
        solve(bowl, x0)


@pytest.mark.parametrize("go_on", [resume, step, parallel.ask])
def test_a_result_is_no_state(go_on):
    with pytest.raises(TypeError, match="got a Result"):
        go_on(minimize(bowl, [3.0], jac=True))


@pytest.mark.parametrize("version", ["A", "B", "L"])
@pytest.mark.parametrize("coarse", ["f", "g"])
def test_the_precision_of_either_answer_counts(version, coarse):
    fun, x0 = hard.classification(np.random.default_rng(0), 8)

    def model(w):
        f, g = fun(w.astype(np.float32))
        return (f, np.float64(g)) if coarse == "f" else (float(f), g)

    options = {"version": version, "gtol": 1e-3}
    serial, ours = (
        solve(model, x0, jac=True, **options) for solve in (minimize, parallel.minimize)
    )
    assert (bool(ours.success), ours.nfev <= 1.5 * serial.nfev) == (True, True)
    assert ask_and_tell(parallel.init(x0, **options), model).nfev == ours.nfev


@pytest.mark.parametrize("lower", [4e-7, np.array([0, 7e-7 - 1e-9, 7e-7])])
def test_bounds_that_pass_every_point_are_pointed_out(backend, lower):
    x0, bounds = backend.asarray(np.full((2, 3), 7e-7)), (lower, 7e-7)
    with pytest.warns(UserWarning, match="too narrow") as seen:
        parallel.init(x0, bounds=bounds, batch=True)
    assert seen[0].filename == __file__
    parallel.init(x0, bounds=bounds, batch=True, gtol=1e-12)  # a warning would be an error


def by_scipy(fun, x0, jac, **options):
    return optimize.minimize(fun, x0, jac=jac, method=scipy_method, options=options)


@pytest.mark.parametrize(
    ("solve", "jac"),
    [(minimize, True), (parallel.minimize, True), (by_scipy, True), (by_scipy, None)],
)
def test_the_functions_stop_iteration_reaches_the_caller_from_any_call(solve, jac):
    problem, x0 = hard.regression(np.random.default_rng(0), 2)

    def solved_within(budget):
        left = iter(range(budget))
        fun = lambda x: (next(left), problem(x))[1][slice(2) if jac else 0]  # noqa: E731
        solve(fun, x0.astype(np.float32), jac=jac, version="B", gtol=0)
        return budget - len(list(left))

    for budget in range(solved_within(10**4)):
        with pytest.raises(StopIteration):
            solved_within(budget)
