"""Nested containers of arrays: dicts, lists, tuples, and whatever else JAX knows as a pytree."""

import sys
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from .inputs import describe


class Node(NamedTuple):
    """A container. Its children are nodes, or None where it holds an array."""

    kind: Any  # an empty dict of its type, a list's or a tuple's type, or JAX's description
    children: dict[Any, "Node | None"]  # by key or by index


NOTHING = Node(type(None), {})  # None holds no array, as in JAX
_KINDS = {
    "dict": {},
    "OrderedDict": OrderedDict(),
    "list": list,
    "tuple": tuple,
    "None": type(None),
}


def is_tree(x0: Any) -> bool:
    """A list of numbers is one array, and so is a list of NumPy arrays that can be stacked."""
    if type(x0) is list and x0 and all(isinstance(one, np.ndarray) for one in x0):
        return len({one.shape for one in x0}) > 1
    return x0 is not None and _opened(x0) is not None


def outline(tree: Any) -> Node | None:
    if (opened := _opened(tree)) is None:
        return None
    kind, children = opened
    return Node(kind, {key: outline(child) for key, child in children.items()})


def leaves(
    node: Node | None, tree: Any, name: str, spreads: Callable[[Any], bool] = lambda _: False
) -> dict[str, Any]:
    """What `tree` holds where `node` has its arrays, by paths such as `name['w'][0]`.

    A value that `spreads` stands for each array of the container in whose place it is.
    """
    if node is None:
        return {name: tree}
    if spreads(tree):
        children = dict.fromkeys(node.children, tree)
    elif isinstance(tree, (list, tuple)):
        children = dict(enumerate(tree))
    else:
        children = opened[1] if (opened := _opened(tree)) else {Ellipsis: tree}
    if children.keys() != node.children.keys():
        found = f"the keys {list(tree)}" if isinstance(tree, Mapping) else describe(tree)
        wanted = f"the entries {list(node.children)}" if node.children else "no array"
        raise ValueError(f"{name} must have x0's structure, with {wanted} there, got {found}")
    paths = ((f"{name}[{key!r}]", child, children[key]) for key, child in node.children.items())
    return {
        path: leaf
        for where, child, value in paths
        for path, leaf in leaves(child, value, where, spreads).items()
    }


def filled(node: Node | None, arrays: Iterator[Any]) -> Any:
    """The tree of that outline, with these arrays in it."""
    if node is None:
        return next(arrays)
    kind, children = node.kind, {key: filled(one, arrays) for key, one in node.children.items()}
    if isinstance(kind, dict):
        (container := _copy(kind)).update(children)
        return container
    if not isinstance(kind, type):
        return kind.unflatten(children.values())
    if kind is NOTHING.kind:
        return None
    return kind(*children.values()) if hasattr(kind, "_fields") else kind(children.values())


def described(node: Node | None) -> Any:
    """As JSON: "array", or [kind, [key, child], ...]. None if some part of it has no such name."""
    if node is None:
        return "array"
    same = (name for name, kind in _KINDS.items() if type(kind) is type(node.kind))
    name = next((name for name in same if _KINDS[name] == node.kind), None)
    children = [[key, described(child)] for key, child in node.children.items()]
    if name and all(type(key) in (str, int) and child for key, child in children):
        return [name, *children]
    return None


def outline_from(description: Any) -> Node | None:
    if description == "array":
        return None
    name, *children = description
    return Node(_KINDS[name], {key: outline_from(child) for key, child in children})


def _opened(tree: Any) -> tuple[Any, dict] | None:
    """The kind and the children of a container, or None for anything else."""
    if tree is None:
        return NOTHING
    if hasattr(tree, "__dlpack__"):
        return None  # an array. This test comes first, as torch's compiler cannot follow JAX's
    if isinstance(tree, dict):
        (empty := _copy(tree)).clear()
        return empty, tree
    if isinstance(tree, (list, tuple)):
        is_vector = tree and not hasattr(tree, "_fields") and _holds_numbers(tree)
        return None if is_vector else (type(tree), dict(enumerate(tree)))
    if jax := sys.modules.get("jax"):
        children, kind = jax.tree_util.tree_flatten(tree, is_leaf=lambda one: one is not tree)
        if not (len(children) == 1 and children[0] is tree):
            return kind, dict(enumerate(children))
    return ({}, dict(tree)) if isinstance(tree, Mapping) else None


def _copy(container: dict) -> dict:
    return dict(container) if type(container) is dict else copy(container)  # torch traces the first


def _holds_numbers(value: Any) -> bool:
    if isinstance(value, (list, tuple)):
        return all(map(_holds_numbers, value))
    return isinstance(value, (Number, np.generic, str))
