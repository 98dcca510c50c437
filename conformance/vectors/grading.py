"""Whether an answer is right. vectors.schema.json describes each kind of expectation."""

from typing import Any

import numpy as np

from ..adapter import box_of, options_from
from ..oracles import margins
from ..oracles.tolerances import Mismatch, at_most
from ..referee.following import follow
from . import Json, function

UNUSED = "no run uses this answer, as MEM-6 skips the pair"


def is_unused(vector: Json) -> bool:
    """Whether no run could tell a port with another answer from one with the stored answer."""
    inputs = vector["inputs"]
    return vector["stage"] == "rescale" and not np.dot(inputs["s"], inputs["y"]) > 0


@np.errstate(all="ignore")
def grade(vector: Json, given: Json, dtype: str) -> None:
    """Raise an AssertionError that says what is wrong, unless `given` answers `vector`."""
    for name, expected in vector["expected"].items():
        assert name in given, f"the answer has no {name}"
        got, rule = given[name], expected if isinstance(expected, dict) else {}
        tolerance = vector["tolerance"][dtype].get(name, 0)
        if other := rule.get("same_as"):
            what = f"STOP-5: {name} is {got}, but {other} is {given.get(other)}"
            assert got == given.get(other), what
        elif "none_of" in rule:
            _assert_none_of(name, got, rule["none_of"])
        elif "value_at" in rule:
            x = _numbers("x", given.get("x"), np.shape(vector["inputs"]["x"]))
            value = np.array(function(vector["inputs"]["function"])(x)[name == "jac"])
            error = _distance(name, got, value, value) / max(1e-300, float(np.linalg.norm(value)))
            at_most(f"STOP-6: {name} against its value at x", error, tolerance)
        elif "follows" in rule:
            _assert_follows(vector["inputs"], given, dtype)
        elif expected is None or isinstance(expected, str):
            assert got == expected, f"{name} is {got}, expected {expected}"
        else:
            start, end = np.array(rule.get("between", [expected, expected]), dtype=float)
            if not (error := _distance(name, got, start, end)) <= tolerance:
                worst = "" if "between" in rule else _worst_entry(name, np.array(got, float), start)
                raise Mismatch(name, error, tolerance, worst)
            # τ and the counts need only lie in an interval, and gtol limits a converged run's x.
            if start.ndim and vector["expected"].get("status") != "CONVERGED":
                margins.record(error, tolerance)


def _worst_entry(name: str, got: np.ndarray, expected: np.ndarray) -> str:
    at = np.unravel_index(np.argmax(np.abs(got - expected)), got.shape)
    entry = name + "".join(f"[{index}]" for index in at)
    return f"; {entry} is {got[at]:.12g}, expected {expected[at]:.12g}"


def _assert_none_of(name: str, got: Any, excluded: list[Any]) -> None:
    if isinstance(excluded[0], str):
        assert isinstance(got, str), f"{name} is not a word"
    else:
        got = _numbers(name, got, np.shape(excluded[0])).tolist()
        assert np.isfinite(got).all(), f"{name} is {got}"
    assert got not in excluded, f"{name} is {got}, which it cannot be here"


def _assert_follows(inputs: Json, given: Json, dtype: str) -> None:
    options, x0, nit = options_from(inputs["options"]), np.array(inputs["x"]), given.get("nit")
    assert nit in range(options.max_iter + 1), f"STOP-3: nit is {nit}"
    shape = (int(nit), len(x0)) if nit else (0,)
    iterates = [np.clip(x0, *box_of(options)), *_numbers("iterates", given["iterates"], shape)]
    assert np.isfinite(iterates).all(), "the iterates are not all finite"
    x = _numbers("x", given.get("x"), x0.shape)
    assert np.array_equal(x.astype(dtype), iterates[-1].astype(dtype)), (
        "STOP-6: x is not the last of the iterates"
    )
    follow(function(inputs["function"]), iterates, options, dtype)


def _numbers(name: str, got: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        numbers = np.array(got, dtype=float)
    except (OverflowError, TypeError, ValueError):
        raise AssertionError(f"{name} is not an array of numbers of shape {shape}") from None
    assert numbers.shape == shape, f"{name} has shape {numbers.shape}, expected {shape}"
    return numbers


def _distance(name: str, got: Any, start: np.ndarray, end: np.ndarray) -> float:
    """From `got` to the nearest point of the segment from `start` to `end`."""
    got = _numbers(name, got, start.shape)
    if got.ndim == 0:
        return float(abs(got - np.clip(got, start, end)))
    along = end - start
    share = np.sum((got - start) * along) / np.sum(along**2) if along.any() else 0
    error = got - start - np.clip(share, 0, 1) * along
    largest = np.max(np.abs(error))  # divided out, so that no square overflows or underflows
    return float(largest and largest * np.linalg.norm(error / largest))
