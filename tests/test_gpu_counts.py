"""What a GPU would pay for an iteration, as far as that shows with neither CuPy nor CUDA."""

import re

import jax
import jax.numpy as jnp
import pytest
import torch

from benchmarks.gpu_counts import complaints
from benchmarks.on_an_a100 import counts_in
from fbfgs_conformance.subjects.meter import Meter, watch
from fbfgs_ref import _backends as backends
from fbfgs_ref import parallel

from .parallel_support import KINDS, name_of, springs

each_kind = pytest.mark.parametrize("kind", KINDS, ids=name_of)


def flags_in(kind, shape, platform):
    """The branches, and the loops of unknown length, in the program of a whole solve."""
    solve = jax.jit(lambda x: parallel.minimize(springs, x, jac=True, batch=x.ndim > 1, **kind).x)
    lowered = solve.trace(jax.ShapeDtypeStruct(shape, jnp.float32))
    text = lowered.lower(lowering_platforms=(platform,)).as_text()
    # A loop of known length compares its counter with a constant, and does nothing else.
    counted = r"cond \{\s+(%\w+) = stablehlo.constant .*\s+.* stablehlo.compare +LT, %\w+, \1\b"
    loops = text.count("stablehlo.while") - len(re.findall(counted, text))
    # The choice by platform is a branch on a constant, or on the result of such a branch. The
    # compiler removes both.
    chosen = r'(%\w+) = "stablehlo.case"\(%c.*\n(?:.*\n){1,6}?.*"stablehlo.case"\(\1\)'
    branches = len(re.findall(r'stablehlo.(?:case|if)"\((?!%c)', text))
    return loops + branches - len(re.findall(chosen, text))


@each_kind
@pytest.mark.parametrize("shape", [(1000,), (50, 40)], ids=["one", "batch"])
def test_a_compiled_round_has_one_flag_on_an_accelerator(kind, shape):
    assert flags_in(kind, shape, "cuda") == 1


def test_a_cpu_keeps_the_branches_that_save_it_work():
    assert flags_in({"version": "B"}, (1000,), "cpu") > 3


@each_kind
def test_one_uncompiled_problem_costs_no_more_than_a_batch_of_one(kind, monkeypatch):
    # On the host, the solver looks at its masks to skip work, which it cannot do on a GPU.
    monkeypatch.setattr("fbfgs_ref._libraries.torch.LIBRARY.is_on_the_host", lambda x: False)

    def operations(x0):
        with watch(backends.load("torch"), meter := Meter()):
            parallel.minimize(springs, x0, jac=True, batch=x0.ndim > 1, max_iter=8, **kind)
        return meter.operations

    x0 = torch.linspace(-1, 2, 40, dtype=torch.float64)
    assert operations(x0) <= operations(x0[None])


PROGRAM = """
%yes (p: f32[]) -> f32[] {
  %p = f32[] parameter(0)
  %a = f32[] fusion(%p), kind=kLoop, calls=%fused
  ROOT %b = f32[] copy(%a)
}
%no (p: f32[]) -> f32[] {
  ROOT %p = f32[] parameter(0)
}
%test (p: f32[]) -> pred[] {
  ROOT %t = pred[] fusion(%p), kind=kLoop, calls=%fused
}
%body (p: f32[]) -> f32[] {
  %c = f32[] conditional(%i, %p, %p), branch_computations={%no, %yes}
  %w = f32[] while(%c), condition=%test, body=%yes, backend_config={"known_trip_count":{"n":"5"}}
  ROOT %u = f32[] while(%w), condition=%test, body=%no
}
ENTRY %main (p: f32[]) -> f32[] {
  %before = f32[] copy(%p)
  ROOT %loop = f32[] while(%before), condition=%test, body=%body
}
"""


def test_the_counts_of_a_program_follow_its_branches_and_loops():
    # The branch, the counted loop, the two tests of the other loop, and the main loop's own test.
    assert counts_in(PROGRAM) == {"kernels": 2 + 5 * 2 + 2 + 1, "host reads": 1 + 0 + 2 + 1}


def test_only_a_rise_of_our_own_counts_is_a_complaint():
    before = {"ours": {"kernels": 10, "host reads": 1}, "XLA: optax": {"kernels": 1}}
    now = {"ours": {"kernels": 9, "host reads": 2}, "XLA: optax": {"kernels": 2}, "new": {}}
    assert complaints(before, now) == [
        "ours: host reads rose from 1 to 2",
        "new: this case is not in gpu_counts.json",
    ]
