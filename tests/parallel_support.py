"""Functions for one problem or for a batch, and ways to compare and to step parallel states."""

import numpy as np
from array_api_compat import array_namespace

from fbfgs_ref import parallel
from fbfgs_ref._libraries import to_numpy

VERSIONS = ["A", "B", "L", "auto"]
KINDS = [{"version": version} for version in VERSIONS]
KINDS += [{"version": version, "bounds": (-0.5, 0.9)} for version in ("L", "auto")]
STARTS = np.random.default_rng(0).uniform(-1, 2, (4, 6))


def name_of(kind):
    return kind["version"] + "-bounds" * ("bounds" in kind)


def springs(x):
    """f and ∇f, with the minimum at x = 1. A run takes more steps than a small memory holds."""
    xp, u, pull = array_namespace(x), x - 1, x[..., 1:] - x[..., :-1]
    forces = xp.concat([-pull[..., :1], pull[..., :-1] - pull[..., 1:], pull[..., -1:]], axis=-1)
    f = xp.sum(u * u + u * u * u * u, axis=-1) + 4 * xp.sum(pull * pull, axis=-1)
    return f, 2 * u + 4 * u * u * u + 8 * forces


def ask_and_tell(state, fun=springs, times=10**6):
    """The state after `times` calls of `fun`, or fewer if every member is done sooner."""
    for _ in range(times):
        if to_numpy(state.done).all():
            break
        state = parallel.tell(state, *fun(parallel.ask(state)))
    return state


def arrays_in(tree):
    tree = (tree.x, tree.done, tree.run) if isinstance(tree, parallel.State) else tree
    parts = tree.values() if isinstance(tree, dict) else tree
    is_container = isinstance(tree, tuple | list | dict)
    return [one for part in parts for one in arrays_in(part)] if is_container else [tree]


def assert_same(one, other):
    """Assert that two trees of arrays are equal to the last bit."""
    for a, b in zip(arrays_in(one), arrays_in(other), strict=True):
        np.testing.assert_array_equal(to_numpy(a), to_numpy(b), strict=True)


def result_of(state):
    return parallel.Result(*(getattr(state, name) for name in parallel.Result._fields))
