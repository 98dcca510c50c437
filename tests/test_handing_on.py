"""A state's `memory` can start many runs, and the SciPy and torch layers never copy theirs."""

import numpy as np
import pytest
import scipy.optimize

from fbfgs_ref import init, scipy_method, step
from fbfgs_ref._libraries import to_numpy
from fbfgs_ref._runtime.columns import Columns

from .support import edensch, uneven
from .test_torch import fitting, network


def after(steps, state):
    for _ in range(steps):
        state = step(state)
    return state


def test_a_memory_starts_many_runs_and_its_donor_goes_on(backend, version):
    def start(x, **more):
        return init(edensch, x, jac=True, version=version, m=2, **more)

    x0 = backend.asarray(uneven)
    donor = after(3, start(x0))
    x, memory = donor.x, donor.memory
    first = after(3, start(x, memory=memory))
    np.testing.assert_array_equal(to_numpy(after(3, donor).x), to_numpy(after(6, start(x0)).x))
    second = after(3, start(x, memory=memory))
    np.testing.assert_array_equal(to_numpy(first.x), to_numpy(second.x))
    assert first.fun != after(3, start(x)).fun


def test_the_layers_copy_no_memory(monkeypatch, version):
    monkeypatch.delattr(Columns, "copy")
    optimizer, closure = fitting(network(), version=version, max_iter=2)
    assert optimizer.step(closure) > optimizer.step(closure) > optimizer.step(closure)
    options = {"version": version}
    result = scipy.optimize.minimize(
        lambda x: edensch(x)[0], uneven, method=scipy_method, options=options
    )
    assert result.success


def test_a_memory_of_another_kind_names_the_difference():
    memory = step(init(edensch, uneven, jac=True, version="C", m=3)).memory
    with pytest.raises(ValueError, match="differs in version and m"):
        init(edensch, uneven, jac=True, memory=memory)
