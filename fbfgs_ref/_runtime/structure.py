"""Conversion between the user's tree of arrays and the solver's single n-vector."""

import math
from collections.abc import Callable
from functools import partial
from itertools import accumulate, count, pairwise
from typing import Any, NamedTuple

from array_api_compat import device, is_array_api_obj

from . import trees
from .array_types import Array
from .arrays import epsilon_of, namespace, on_device_of
from .box import Box, box_for, is_one_bound, sides_of
from .inputs import checked_pair, checked_vector, describe, same_device, starting_point
from .objective import Functions
from .trees import Node


class Structure(NamedTuple):
    """The layout of x0's tree. If any of its arrays is float64, the whole vector is float64."""

    outline: Node | None
    shapes: list[tuple[int, ...]]
    dtypes: list[object]
    eps: float  # the coarsest precision among the arrays

    def parts(self, w: Array) -> list[Array]:
        xp, edges = namespace(w), pairwise(accumulate(map(math.prod, self.shapes), initial=0))
        return [
            xp.astype(xp.reshape(w[start:stop], shape), dtype, copy=False)
            for (start, stop), shape, dtype in zip(edges, self.shapes, self.dtypes, strict=True)
        ]

    def tree(self, w: Array) -> Any:
        return trees.filled(self.outline, iter(self.parts(w)))

    def vector(self, name: str, tree: Any, x: Array) -> Array:
        """The user's gradient or Hessian product as an n-vector. Its arrays must match x's."""
        found = zip(trees.leaves(self.outline, tree, name).items(), self.parts(x), strict=True)
        return _joined([checked_vector(path, w, part) for (path, w), part in found])

    def box(self, bounds: Any, x: Array) -> Box | None:
        """The bounds as n-vectors. A number or None applies to all arrays in its container."""
        if bounds is None:
            return None
        lower, upper = (
            trees.leaves(self.outline, side, "", is_one_bound) for side in sides_of(bounds)
        )
        xp, lows, highs = namespace(x), [], []
        for path, part in zip(lower, self.parts(x), strict=True):
            try:
                box = box_for((lower[path], upper[path]), part) if math.prod(part.shape) else None
            except (TypeError, ValueError) as error:
                raise type(error)(f"at x0{path}, {error}") from None
            low, high = box or (-math.inf, math.inf)
            zeros = xp.zeros_like(xp.reshape(part, (-1,)))
            lows.append(zeros + low)
            highs.append(zeros + high)
        return box_for((_joined(lows), _joined(highs)), x)

    def flat(self, functions: Functions) -> Functions:
        """The user's functions, wrapped to take and return n-vectors.

        A value that is not callable is passed on as it is, so that `Objective` can report it.
        """
        fun, jac, hessp, args = functions

        def wrapped(wrapper: Callable[..., Any], function: Any) -> Any:
            return partial(wrapper, function) if callable(function) else function

        fun = wrapped(self._pair if jac is True else self._value, fun)
        return Functions(fun, wrapped(self._gradient, jac), wrapped(self._product, hessp), args)

    def described(self) -> dict[str, Any]:
        """The structure in JSON's types. `outline` is None if JSON cannot represent it."""
        paths = list(trees.leaves(self.outline, trees.filled(self.outline, count()), ""))
        single = ["32" in str(dtype) for dtype in self.dtypes]
        outline = trees.described(self.outline)
        return {"outline": outline, "paths": paths, "shapes": self.shapes, "float32": single}

    def _value(self, fun: Callable[..., Any], x: Array, *args: Any) -> Any:
        return fun(self.tree(x), *args)

    def _pair(self, fun: Callable[..., Any], x: Array, *args: Any) -> tuple[Any, Array]:
        f, g = checked_pair(fun(self.tree(x), *args))
        return f, self.vector("the gradient", g, x)

    def _gradient(self, jac: Callable[..., Any], x: Array, *args: Any) -> Array:
        return self.vector("the gradient", jac(self.tree(x), *args), x)

    def _product(self, hessp: Callable[..., Any], x: Array, w: Array, *args: Any) -> Array:
        return self.vector("hessp's result", hessp(self.tree(x), self.tree(w), *args), x)


def structured(
    x0: Any, name: str = "x0", may_be_empty: bool = False
) -> tuple[Structure | None, Array]:
    """x₀'s structure, if it is a tree, and its entries as one floating-point array."""
    if not trees.is_tree(x0):
        return None, starting_point(x0, name, may_be_empty)
    outline = trees.outline(x0)
    named = trees.leaves(outline, x0, name)
    arrays = in_one_library(named, partial(starting_point, may_be_empty=True))
    if not (any(math.prod(array.shape) for array in arrays) or (arrays and may_be_empty)):
        raise ValueError(f"{name} is empty: it holds no number")
    shapes, dtypes = [tuple(one.shape) for one in arrays], [one.dtype for one in arrays]
    with on_device_of(arrays[0]):
        return Structure(outline, shapes, dtypes, max(map(epsilon_of, arrays))), _joined(arrays)


def structure_from(described: dict[str, Any], x: Array, like: Structure | None) -> Structure:
    """Rebuild a structure from the result of `described`, in x's library.

    If JSON could not represent the containers, they are taken from `like`.
    """
    shapes = [tuple(shape) for shape in described["shapes"]]
    if described["outline"]:
        outline = trees.outline_from(described["outline"])
    elif like and (like.described()["paths"], like.shapes) == (described["paths"], shapes):
        outline = like.outline
    else:
        raise ValueError(
            "x was saved from containers of your own: pass like=x0, or another such tree, with "
            f"the shapes {dict(zip(described['paths'], shapes, strict=True))}"
        )
    if sum(map(math.prod, shapes)) != x.shape[0] or len(described["float32"]) != len(shapes):
        raise ValueError("the saved structure does not fit the saved x")
    xp = namespace(x)
    dtypes = [xp.float32 if single else x.dtype for single in described["float32"]]
    return Structure(outline, shapes, dtypes, max(float(xp.finfo(one).eps) for one in dtypes))


def in_one_library(named: dict[str, Any], as_floats: Callable[[Any, str], Array]) -> list[Array]:
    """The leaves as floating-point arrays, which must share one library and one device.

    Plain numbers and integer arrays are converted to match the first floating-point array.
    """
    arrays = {path: as_floats(leaf, path) for path, leaf in named.items()}
    placed = [path for path, leaf in named.items() if _is_array(leaf)]
    floating = [path for path in placed if named[path].dtype == arrays[path].dtype]
    if not placed:
        return list(arrays.values())
    first = arrays[first_path := (floating or placed)[0]]
    xp = namespace(first)
    for path, array in arrays.items():
        if path not in placed:
            numbers = array.tolist()  # type: ignore[attr-defined]  # it is a NumPy array
            arrays[path] = xp.asarray(numbers, dtype=first.dtype, device=_one_device(first))
        elif namespace(array) is not xp:
            both = f"{first_path} is {describe(first)} and {path} is {describe(array)}"
            raise TypeError(f"the arrays must come from one library, but {both}")
        elif not same_device(array, first):
            both = f"{first_path} is on {device(first)} and {path} on {device(array)}"
            raise ValueError(f"the arrays must share one device, but {both}")
        elif path not in floating:
            arrays[path] = xp.astype(array, first.dtype)
    return list(arrays.values())


def _one_device(array: Array) -> object:
    """The array's device, or None if it is sharded, as its layout would not fit another shape."""
    return None if hasattr(device(array), "device_set") else device(array)


def _is_array(value: Any) -> bool:
    return is_array_api_obj(value) and not isinstance(value, float)


def _joined(arrays: list[Array]) -> Array:
    xp = namespace(arrays[0])
    return xp.concat([xp.reshape(array, (-1,)) for array in arrays])
