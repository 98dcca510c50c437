"""An adapter's batch as the checks see it, and a `minimize` that is made from a batch of one."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace, device, is_array_api_obj, is_writeable_array

from fbfgs_ref._libraries import computing_on, library_of, to_numpy

from ..adapter import Array, Batch, Function, Options
from ..oracles.functions import Matrix, Vector
from .errors import Refusal, call_port

if TYPE_CHECKING:
    from .subject import Subject

RUNNING = "RUNNING"


class Standing(NamedTuple):
    """A batch's result so far, on the host. Each field has an entry for each member."""

    x: Matrix
    fun: Vector
    jac: Matrix
    status: Vector
    nit: Vector
    nfev: Vector


class OpenBatch:
    """A batch that the port has begun. It is given NumPy arrays, and gives them back."""

    def __init__(self, subject: "Subject", x0: Matrix, options: Options) -> None:
        self.subject, self._x0, self._given = subject, x0, subject.array(x0)
        self._batch = subject.call("batch", self._given, options)

    def ask(self) -> Matrix:
        return self._rows("the result of ask", self._call("ask"))

    def tell(self, f: Vector, g: Matrix) -> None:
        told = self.subject.array(f), self.subject.array(g)
        self._call("tell", *told)
        for array in told:  # ARR-3 lets the caller reuse them
            if bool(is_writeable_array(array)):
                with self.subject.backend.active():
                    array[...] = np.nan

    def standing(self) -> Standing:
        result, count = self._call("result"), len(self._x0)
        x, g = (self._rows(f"the result's {name}", result[name]) for name in ("x", "jac"))
        f, nit, nfev = (_numbers(name, result[name], count) for name in ("fun", "nit", "nfev"))
        status = np.array(list(map(str, result["status"])))
        assert status.shape == (count,), f"BATCH-1: {count} members have {len(status)} statuses"
        return Standing(x, f, g, status, nit, nfev)

    def check_x0(self) -> None:
        is_intact = np.array_equal(self.subject.read("x₀", self._given), self._x0)
        assert is_intact, "ARR-3: the batch has written to x₀"

    def _rows(self, what: str, rows: Any) -> Matrix:
        read = self.subject.read
        is_a_list = isinstance(rows, list | tuple)
        values = np.array([read(what, row) for row in rows]) if is_a_list else read(what, rows)
        wanted = self._x0.shape
        assert values.shape == wanted, f"BATCH-1: {what} has the shape {values.shape}, not {wanted}"
        return values

    def _call(self, name: str, *args: Any) -> Any:
        try:
            with self.subject.backend.active():
                return call_port(name, getattr(self._batch, name), args)
        except Refusal as refusal:
            raise AssertionError(f"a batch that has begun may refuse nothing: {refusal}") from None


def minimize_in_a_batch_of_one(
    batch: Callable[[Array, Options], Batch],
    fun: Function,
    x0: Array,
    options: Options,
    callback: Callable[[Array], None],
) -> dict[str, Any]:
    """An adapter's `minimize`, made from its `batch`. No vector leaves the device."""
    xp = array_namespace(x0)

    def own(rows: Any) -> Array:
        """A copy of the one row, as the batch may write to its arrays in the next round."""
        with computing_on(x0):
            row = rows[0] if isinstance(rows, list | tuple) else rows[0, :]
            return library_of(row).copy(row)

    with computing_on(x0):
        member, nit = batch(xp.expand_dims(x0, axis=0), options), 0
    while True:
        f, g = fun(own(member.ask()))
        with computing_on(x0):
            f = xp.full((1,), float(f), dtype=x0.dtype, device=device(x0))
            member.tell(f, xp.expand_dims(g, axis=0))
        result = member.result()
        if (steps := _numbers("nit", result["nit"], 1)[0]) > nit:
            nit = steps
            callback(own(result["x"]))
        if (status := str(result["status"][0])) != RUNNING:
            numbers = {name: _numbers(name, result[name], 1)[0] for name in ("fun", "nit", "nfev")}
            return numbers | {"x": own(result["x"]), "jac": own(result["jac"]), "status": status}


def _numbers(name: str, values: Any, count: int) -> Vector:
    numbers = to_numpy(values) if is_array_api_obj(values) else np.array(list(map(float, values)))
    what = f"BATCH-1: the result's {name} has the shape {numbers.shape}, not {(count,)}"
    assert numbers.shape == (count,), what
    return numbers.astype(float)
