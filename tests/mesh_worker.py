"""Solves on four CPU devices, with explicit axes and inside `shard_map`. It prints what held."""

import io
import json
from contextlib import nullcontext

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, PartitionSpec

import fbfgs_ref
from fbfgs_ref import parallel

ROWS = PartitionSpec("rows")
CENTRES = np.linspace(-1, 2, 8 * 40, dtype=np.float32).reshape(8, 40)


def bowls(x, centres):
    return jnp.cosh(x - centres).sum(-1), jnp.sinh(x - centres)


def is_solved(x, like=None):
    is_placed = like is None or x.sharding.is_equivalent_to(like.sharding, like.ndim)
    return bool(np.allclose(x, CENTRES, atol=1e-2) and is_placed)


def saved(save, state):
    save(state, file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def with_explicit_axes(is_set):
    mesh = jax.make_mesh((4,), ("rows",), axis_types=(AxisType.Explicit,))
    centres = jax.device_put(CENTRES, jax.NamedSharding(mesh, ROWS))
    x0, options = 0 * centres, {"version": "auto", "gtol": 1e-2}

    def total(x):
        return bowls(x, centres)[0].sum()

    with jax.set_mesh(mesh) if is_set and hasattr(jax, "set_mesh") else nullcontext():
        yield is_solved(fbfgs_ref.minimize(total, x0, bounds=(x0 - 5, 5), **options).x, x0)
        tree = fbfgs_ref.minimize(
            lambda x: total(x["a"]) + x["b"] ** 2, {"a": x0, "b": 1.0}, **options
        )
        yield is_solved(tree.x["a"], x0)
        file = saved(fbfgs_ref.save, fbfgs_ref.step(fbfgs_ref.init(total, x0, gtol=1e-2)))
        yield is_solved(fbfgs_ref.resume(fbfgs_ref.load(file, total, like=x0)).x, x0)
        state = parallel.init(x0, batch=True, bounds=(-5, None), **options)
        state = parallel.load(saved(parallel.save, state), like=x0)
        while not state.done.all():
            state = parallel.tell(state, *bowls(parallel.ask(state), centres))
        yield is_solved(state.x, x0)
        halves = [parallel.take(state, rows) for rows in (slice(4), slice(4, 8))]
        yield is_solved(parallel.join(halves).x, x0) and parallel.take(state, [1]).x.shape[0] == 1


def inside_shard_map():
    """The start is the same on every device, and only the data vary."""

    def batch(centres):
        fun = lambda x: bowls(x, centres)[0]  # noqa: E731
        return parallel.minimize(fun, jnp.zeros(centres.shape), gtol=1e-2, batch=True).x

    def one(centres):
        fun = lambda x: (bowls(x, centres)[0].sum(), bowls(x, centres)[1])  # noqa: E731
        return parallel.minimize(
            fun, jnp.zeros(centres.shape), jac=True, gtol=1e-2, bounds=(-5, 5)
        ).x

    mesh = jax.sharding.Mesh(jax.devices(), "rows")
    for solve in (batch, one) if hasattr(jax, "shard_map") else ():
        yield is_solved(
            jax.jit(jax.shard_map(solve, mesh=mesh, in_specs=ROWS, out_specs=ROWS))(CENTRES)
        )


if __name__ == "__main__":
    found = [
        *with_explicit_axes(is_set=False),
        *with_explicit_axes(is_set=True),
        *inside_shard_map(),
    ]
    print(json.dumps(dict(enumerate(found))))
