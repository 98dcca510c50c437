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
    # Which arrays are complex. Such an array counts as a real one with a last axis of 2 more.
    complex: tuple[int, ...] = ()

    @property
    def eps(self) -> float:
        """The coarsest precision among the arrays."""
        return EPS_OF_FLOAT32 if any(self.float32) else EPS_OF_FLOAT64

    @property
    def is_flat(self) -> bool:
        return (
            self.outline is None and len(self.shapes[0]) == 1 and not (self.devices or self.complex)
        )

    @property
    def paths(self) -> list[str]:
        return list(trees.leaves(self.outline, trees.filled(self.outline, iter(self.shapes)), ""))

    @property
    def users_shapes(self) -> list[tuple[int, ...]]:
        return [shape[:-1] if i in self.complex else shape for i, shape in enumerate(self.shapes)]

    def user_form(self, w: Array) -> Any:
        """The flat w in x0's form, in arrays that the user may mark for autograd."""
        return library_of(w).detached(w) if self.is_flat else self.tree(self.parts(w))

    def tree(self, arrays: list[Any]) -> Any:
        """The tree in x0's form that has these `parts`."""
        if self.complex:
            arrays = [
                _from_pairs(one) if i in self.complex else one for i, one in enumerate(arrays)
            ]
        return trees.filled(self.outline, iter(arrays))

    def parts(self, w: Array, detach: bool = True) -> list[Array]:
        library, parts, start = library_of(w), [], 0
        for i, shape in enumerate(self.local_shapes or self.shapes):
            stop = start + math.prod(shape)
            part = w[..., start:stop] if len(self.shapes) > 1 else w
            part = _reshaped(part, (*w.shape[:-1], *shape))
            part = (
                library.xp.astype(part, library.xp.float32, copy=False) if self.float32[i] else part
            )
            part = library.placed(part, self.devices[i]) if self.devices else part
            parts.append(library.detached(part) if detach else part)
            start = stop
        return parts

    def flat(self, arrays: list[Array], batch: tuple[int, ...]) -> Array:
        """The entries of the arrays, which have the shapes of x0's, as one vector (..., n)."""
        library, xp = library_of(arrays[0]), namespace(arrays[0])
        arrays = list(map(as_real, arrays)) if self.complex else arrays
        if self.devices:
            arrays = list(map(library.for_products, arrays, self.devices))
        dtype, flat = xp.float32 if all(self.float32) else xp.float64, []
        for array, shape in zip(arrays, self.local_shapes or self.shapes, strict=True):
            array = _reshaped(array, (*batch, math.prod(shape)))
            flat.append(array if array.dtype == dtype else xp.astype(array, dtype))
        return xp.concat(flat, axis=-1) if len(flat) > 1 else flat[0]


def layout_of(outline: trees.Node | None, arrays: list[Array], batch: tuple[int, ...]) -> Layout:
    which = tuple(i for i, array in enumerate(arrays) if is_complex(array))
    arrays = list(map(as_real, arrays))
    shapes = tuple(tuple(array.shape[len(batch) :]) for array in arrays)
    float32 = tuple(one.dtype == namespace(one).float32 for one in arrays)
    return Layout(outline, shapes, float32, complex=which)


def is_complex(array: Array) -> bool:
    xp = namespace(array)  # the usual case is tested first, as `isdtype` is slow
    return array.dtype not in (xp.float64, xp.float32) and xp.isdtype(
        array.dtype, "complex floating"
    )


def as_real(array: Array) -> Array:
    """A real array as it is, and a complex one as pairs of its real and imaginary parts."""
    xp = namespace(array)
    return xp.stack([xp.real(array), xp.imag(array)], axis=-1) if is_complex(array) else array


def _from_pairs(pairs: Array) -> Array:
    with library_of(pairs).quiet():  # an infinite part makes a NaN
        return pairs[..., 0] + pairs[..., 1] * 1j


def _reshaped(array: Array, shape: tuple[int, ...]) -> Array:
    return array if array.shape == shape else namespace(array).reshape(array, shape)
