"""Find every minimum of Himmelblau's function from 40,000 starts, in one compiled JAX program."""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

from fbfgs_ref import parallel

jax.config.update("jax_enable_x64", True)
SIDE, REACH = 200, 5


def himmelblau(point: jax.Array) -> jax.Array:
    x, y = point[..., 0], point[..., 1]
    return (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2


@jax.jit
def search(starts: jax.Array) -> parallel.Result:
    return parallel.minimize(himmelblau, starts, version="auto", m=3, batch=True)


axis = jnp.linspace(-REACH, REACH, SIDE)
starts = jnp.stack(jnp.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
start = time.perf_counter()
ends = jax.block_until_ready(search(starts))
seconds = time.perf_counter() - start
print(f"{ends.success.sum()} of {len(starts)} runs converged in {seconds:.1f} s, with compiling")

minima, basins = np.unique(np.round(ends.x, 2), axis=0, return_inverse=True)
for minimum, count in zip(minima, np.bincount(basins), strict=True):
    print(f"{count:6} ended at {minimum}")
assert ends.success.all()
assert len(minima) == 4

figure = Figure(figsize=(4.6, 4.4), layout="constrained")
axes, extent = figure.subplots(), (-REACH, REACH, -REACH, REACH)
axes.imshow(basins.reshape(SIDE, SIDE), origin="lower", extent=extent, cmap="Set2", vmax=8)
heights = np.log1p(himmelblau(starts)).reshape(SIDE, SIDE)
axes.contour(axis, axis, heights, levels=12, colors="black", linewidths=0.4)
axes.plot(*minima.T, "k*", markersize=10)
axes.set_title("each start, in the colour of the minimum it reached", fontsize=10)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "multistart.png", dpi=80)
