"""Nested containers of arrays: dicts, lists, tuples, and whatever else JAX knows as a pytree.

optree could do part of this, but it would add a compiled dependency to the solver.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from .._libraries import libraries_in_use
from .errors import describe


class Node(NamedTuple):
    """A container. Its children are nodes, or None where it holds an array."""

    # How to rebuild the container: an empty dict of the same type, or the type of a list or a
    # tuple, or JAX's tree definition.
    kind: Any
    children: tuple[tuple[Any, "Node | None"], ...]  # each with its key or index, in order

    def __hash__(self) -> int:
        return hash(self.children)  # layouts are keys of a cache, and a dict has no hash

    def __eq__(self, other: object) -> bool:
        # Empty dicts are equal even if their types differ.
        is_alike = isinstance(other, Node) and type(self.kind) is type(other.kind)
        return is_alike and tuple.__eq__(self, other)


_KINDS = {
    "dict": {},
    "OrderedDict": OrderedDict(),
    "list": list,
    "tuple": tuple,
    "None": type(None),
}


def is_tree(x0: Any) -> bool:
    """Whether x0 is a container of arrays, and not a single array.

    A list of numbers counts as a single array, and so does a list of NumPy arrays of one shape.
    """
    if type(x0) is list and x0 and all(isinstance(one, np.ndarray) for one in x0):
        return len({one.shape for one in x0}) > 1
    return x0 is not None and _as_container(x0) is not None


def outline(tree: Any) -> Node | None:
    """The tree's containers without their arrays, or None if the tree is a single array."""
    if (opened := _as_container(tree)) is None:
        return None
    kind, children = opened
    return Node(kind, tuple((key, outline(child)) for key, child in children.items()))


def leaves(
    node: Node | None, tree: Any, name: str, applies_to_all: Callable[[Any], bool] = lambda _: False
) -> dict[str, Any]:
    """The values in `tree` at the places where `node` has arrays, keyed by paths like `x['w'][0]`.

    Each path begins with `name`. If `tree` has a single value where `node` has a container, and
    `applies_to_all` is true of that value, it is used for every array in the container.
    """
    if node is None:
        return {name: tree}
    keys = [key for key, _ in node.children]
    if applies_to_all(tree):
        children = dict.fromkeys(keys, tree)
    elif isinstance(tree, (list, tuple)):
        children = dict(enumerate(tree))
    else:
        children = opened[1] if (opened := _as_container(tree)) else {Ellipsis: tree}
    if len(children) != len(keys) or not all(key in children for key in keys):
        found = f"the keys {list(tree)}" if isinstance(tree, Mapping) else describe(tree)
        wanted = f"the entries {keys}" if keys else "no array"
        raise ValueError(f"{name} must have x0's structure, with {wanted} there, got {found}")
    paths = ((f"{name}[{key!r}]", child, children[key]) for key, child in node.children)
    return {
        path: leaf
        for where, child, value in paths
        for path, leaf in leaves(child, value, where, applies_to_all).items()
    }


def filled(node: Node | None, arrays: Iterator[Any]) -> Any:
    """The tree of that outline, with these arrays in it."""
    if node is None:
        return next(arrays)
    kind, children = node.kind, {key: filled(one, arrays) for key, one in node.children}
    if isinstance(kind, dict):
        (container := _copy(kind)).update(children)
        return container
    if not isinstance(kind, type):
        return kind.unflatten(children.values())
    if kind is type(None):
        return None
    return kind(*children.values()) if hasattr(kind, "_fields") else kind(children.values())


def described(node: Node | None) -> Any:
    """The outline in JSON's types: "array", or [kind, [key, child], ...].

    The result is None if JSON cannot represent one of the containers or keys.
    """
    if node is None:
        return "array"
    same = (name for name, kind in _KINDS.items() if type(kind) is type(node.kind))
    name = next((name for name in same if _KINDS[name] == node.kind), None)
    children = [[key, described(child)] for key, child in node.children]
    if name and all(type(key) in (str, int) and child for key, child in children):
        return [name, *children]
    return None


def outline_from(description: Any) -> Node | None:
    if description == "array":
        return None
    name, *children = description
    return Node(_KINDS[name], tuple((key, outline_from(child)) for key, child in children))


def _as_container(tree: Any) -> tuple[Any, dict[Any, Any]] | None:
    """The kind and the children of a container, or None for anything else."""
    if tree is None:
        return type(None), {}  # None holds no array, as in JAX
    if hasattr(tree, "__dlpack__"):
        # An array is tested for first, because torch's compiler cannot trace the calls below.
        return None
    if isinstance(tree, dict):
        (empty := _copy(tree)).clear()
        return empty, tree
    if isinstance(tree, (list, tuple)):
        is_vector = tree and not hasattr(tree, "_fields") and _holds_numbers(tree)
        return None if is_vector else (type(tree), dict(enumerate(tree)))
    for library in libraries_in_use():
        if opened := library.opened(tree):
            return opened[0], dict(enumerate(opened[1]))
    return ({}, dict(tree)) if isinstance(tree, Mapping) else None


def _copy(container: dict[Any, Any]) -> dict[Any, Any]:
    # torch's compiler can trace `dict(...)`, but not `copy`.
    return dict(container) if type(container) is dict else copy(container)


def _holds_numbers(value: Any) -> bool:
    if isinstance(value, (list, tuple)):
        return all(map(_holds_numbers, value))
    return isinstance(value, (Number, np.generic, str))
