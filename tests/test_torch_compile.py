"""`torch.compile` leaves the solver's Python alone, and what the user compiled stays compiled."""

import pytest
import torch

from fbfgs_ref import init, minimize, resume, step
from fbfgs_ref.interop.torch import FastBFGS


def loss(x):
    return (x - 1).cosh().sum()


def by_the_optimizer(fun, x):
    optimizer = FastBFGS([x := x.clone().requires_grad_()])

    def closure():
        optimizer.zero_grad()
        value = fun(x)
        value.backward()
        return value

    return lambda: (optimizer.step(closure), x.detach())[1]


WAYS = {
    "optimizer": by_the_optimizer,
    "minimize": lambda fun, x: lambda: minimize(fun, x).x,
    "step": lambda fun, x: lambda: step(step(init(fun, x))).x,
    "resume": lambda fun, x: lambda: resume(init(fun, x)).x,
}


class Graphs(list):
    """A backend of the compiler, which keeps the graphs that it is given and counts their runs."""

    runs = 0

    def backend(self, graph, inputs):
        self.append(graph)

        def run(*args):
            self.runs += 1
            return graph(*args)

        return run


@pytest.mark.filterwarnings("ignore:The .grad attribute")  # the compiler reads it from the loss
@pytest.mark.parametrize("way", WAYS)
def test_only_the_users_function_is_compiled(way):
    torch.compiler.reset()
    outer, inner, x0 = Graphs(), Graphs(), torch.linspace(-1, 0, 3, dtype=torch.float64)
    run = WAYS[way](torch.compile(loss, backend=inner.backend), x0)
    x = torch.compile(run, backend=outer.backend)()
    assert torch.equal(x, WAYS[way](loss, x0)())
    assert not any("matmul" in graph.code for graph in outer)
    assert inner.runs > 2


def test_a_warning_points_at_the_users_line():
    x = torch.zeros(2, requires_grad=True)
    with pytest.warns(RuntimeWarning, match="ignores lr") as seen:
        FastBFGS([x], lr=0).step(lambda: ((value := loss(x)).backward(), value)[1])
    assert seen[0].filename == __file__
