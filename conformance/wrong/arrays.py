"""Mistakes with arrays, which change no number."""

from collections.abc import Callable
from dataclasses import replace

from array_api_compat import array_namespace, device

from fbfgs_ref._runtime.arrays import to_numpy

from ..adapter import Array, Function, Options
from ..oracles.functions import Vector
from ..right.plain import Memory
from .base import Wrong


class StoresY(Wrong):
    """The steps are right, but every ỹ is kept too, so nothing is saved."""

    caught_by = "table-1/one_vector_for_each_unit_of_m"
    changes_a_number = False

    def add(self, memory: Memory, s: Vector, y: Vector, options: Options) -> Memory:
        new = super().add(memory, s, y, options)
        return new if options.version == "C" else replace(new, Y=[y, *memory.Y][: options.m])


class KeepsTheGradientBuffer(Wrong):
    """The gradient is not copied, so y = 0 if the function reuses its buffer."""

    caught_by = "referee"
    changes_a_number = False

    def own(self, g: Vector) -> Vector:
        return g


class SolvesOnTheHost(Wrong):
    """Every vector goes to NumPy and back."""

    backends = ("torch", "strict")
    caught_by = "arrays/no_vector_visits_the_host"
    changes_a_number = False

    def minimize(self, fun: Function, x0: Array, options: Options, callback: Callable) -> dict:
        def upload(w: Vector) -> Array:
            return array_namespace(x0).asarray(w, device=device(x0))

        def on_host(x: Vector) -> tuple[float, Vector]:
            f, g = fun(upload(x))
            return f, to_numpy(g)

        result = super().minimize(on_host, to_numpy(x0), options, lambda x: callback(upload(x)))
        return result | {"x": upload(result["x"]), "jac": upload(result["jac"])}
