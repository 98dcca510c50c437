"""Converting between the user's x, which is an array or a tree of arrays, and flat vectors."""

import math
from typing import Any, NamedTuple

from .._libraries import Array, library_of, namespace
from . import trees

EPS_OF_FLOAT32, EPS_OF_FLOAT64 = 2.0**-23, 2.0**-52


class Layout(NamedTuple):
    """The form of x0. If any of its arrays is float64, the whole flat vector is float64."""

    outline: trees.Node | None  # None if x0 is one array
    shapes: tuple[tuple[int, ...], ...]  # of each array, without the batch's axis
    float32: tuple[bool, ...]
    # The device of each array, if `for_products` has moved the flat vectors to another.
    devices: tuple[object, ...] = ()
    local_shapes: tuple[tuple[int, ...], ...] = ()  # if a process holds only a part of each array

    @property
    def eps(self) -> float:
        """The coarsest precision among the arrays."""
        return EPS_OF_FLOAT32 if any(self.float32) else EPS_OF_FLOAT64

    @property
    def is_flat(self) -> bool:
        return self.outline is None and len(self.shapes[0]) == 1 and not self.devices

    @property
    def paths(self) -> list[str]:
        return list(trees.leaves(self.outline, self.tree(list(self.shapes)), ""))

    def user_form(self, w: Array) -> Any:
        """The flat w in x0's form, in arrays that the user may mark for autograd."""
        return library_of(w).detached(w) if self.is_flat else self.tree(self.parts(w))

    def tree(self, arrays: list[Any]) -> Any:
        return trees.filled(self.outline, iter(arrays))

    def parts(self, w: Array) -> list[Array]:
        library, parts, start = library_of(w), [], 0
        for i, shape in enumerate(self.local_shapes or self.shapes):
            stop = start + math.prod(shape)
            part = w[..., start:stop] if len(self.shapes) > 1 else w
            part = _reshaped(part, (*w.shape[:-1], *shape))
            part = (
                library.xp.astype(part, library.xp.float32, copy=False) if self.float32[i] else part
            )
            part = library.placed(part, self.devices[i]) if self.devices else part
            parts.append(library.detached(part))
            start = stop
        return parts

    def flat(self, arrays: list[Array], batch: tuple[int, ...]) -> Array:
        """The entries of the arrays, which have the shapes of x0's, as one vector (..., n)."""
        library, xp = library_of(arrays[0]), namespace(arrays[0])
        if self.devices:
            arrays = list(map(library.for_products, arrays, self.devices))
        dtype, flat = xp.float32 if all(self.float32) else xp.float64, []
        for array, shape in zip(arrays, self.local_shapes or self.shapes, strict=True):
            array = _reshaped(array, (*batch, math.prod(shape)))
            flat.append(array if array.dtype == dtype else xp.astype(array, dtype))
        return xp.concat(flat, axis=-1) if len(flat) > 1 else flat[0]


def layout_of(outline: trees.Node | None, arrays: list[Array], batch: tuple[int, ...]) -> Layout:
    shapes = tuple(tuple(array.shape[len(batch) :]) for array in arrays)
    return Layout(outline, shapes, tuple(one.dtype == namespace(one).float32 for one in arrays))


def _reshaped(array: Array, shape: tuple[int, ...]) -> Array:
    return array if array.shape == shape else namespace(array).reshape(array, shape)
