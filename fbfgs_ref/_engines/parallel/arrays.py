"""Making arrays for a batch. `__init__.py` explains the shapes."""

from ..._libraries import Array, Mask, library_of, namespace


def place_of(array: Array) -> object:
    """The `device` for a new array that will be used with this one."""
    return library_of(array).device_for(array)


def cast(array: Array, like: Array) -> Array:
    """The array in the dtype of `like`."""
    return array if array.dtype == like.dtype else namespace(array).astype(array, like.dtype)


def indicator(mask: Mask, like: Array) -> Array:
    """1 where the mask is true and 0 elsewhere, in the dtype of `like`."""
    return namespace(mask).astype(mask, like.dtype)


def widened(array: Array) -> Array:
    """The array in the precision of the m×m algebra, which is float64 if the device has it."""
    return namespace(array).astype(array, library_of(array).widest_float(array), copy=False)


def zeros_from(like: Array, *shape: int) -> Array:
    """Zeros of the shape (*like.shape, *shape), with the device and the sharding of `like`."""
    more = namespace(like).zeros(shape, dtype=like.dtype, device=place_of(like))
    return library_of(like).zeros_from(like)[(..., *(None,) * len(shape))] + more


def zero_scalars(x: Array) -> Array:
    """Zeros of the shape (...), for x of the shape (..., n)."""
    return namespace(x).sum(zeros_from(x), axis=-1)


def zero_rows(x: Array, m: int) -> Array:
    """Zeros of the shape (..., m, n), for x of the shape (..., n)."""
    column = namespace(x).zeros((m, 1), dtype=x.dtype, device=place_of(x))
    return zeros_from(x)[..., None, :] + column
