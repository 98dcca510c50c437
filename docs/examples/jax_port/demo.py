"""Solve a batch of Rosenbrock problems in one compiled call."""

import jax
import jax.numpy as jnp
from fast_bfgs import Result, Status, minimize
from jax import Array

jax.config.update("jax_enable_x64", True)


def rosenbrock(x: Array, steepness: Array) -> Array:
    return jnp.sum(steepness * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


@jax.jit
def solve(steepness: Array) -> Result:
    fun = jax.value_and_grad(lambda x: rosenbrock(x, steepness))
    return minimize(fun, jnp.zeros(10), gtol=1e-8)


steepnesses = jnp.array([1.0, 10.0, 30.0, 100.0])
batch = jax.jit(jax.vmap(solve))(steepnesses)

for steepness, x, f, _, code, nit, nfev in zip(steepnesses, *batch, strict=True):
    status = Status(int(code))
    print(f"steepness {steepness:3.0f}: {status.name}, f = {f:.1e}, nit = {nit}, nfev = {nfev}")
    assert status is Status.CONVERGED
    # Batched sums round differently, so the iterates differ and only the solutions agree.
    assert jnp.allclose(x, solve(steepness).x, rtol=0, atol=1e-6)
