"""Draw the figures of recipes.md from the page's own code. Run it from anywhere."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

HERE = Path(__file__).parent
text = (HERE.parent / "recipes.md").read_text(encoding="utf-8")
exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), page := {})

solve, grids = page["solve_on_a_grid"], [31, 63, 127, 255]
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
figure.colorbar(left.imshow(solve(127).x, extent=(0, 1, 0, 1)), label="u")
for label, is_on in [("no preconditioner", False), ("the inverse Laplacian", True)]:
    right.loglog(grids, [solve(k, is_on).nfev for k in grids], "o-", label=label)
right.minorticks_off()
right.set_xticks(grids, [f"{k}²" for k in grids])
right.set(xlabel="grid", ylabel="evaluations", ylim=(5, 2000))
right.legend()
figure.savefig(HERE / "recipe-pde.png", dpi=90)

loss, logs, path = page["held_out_loss"], np.linspace(-4, 5, 60), [4.0]
start = page["jnp"].asarray(path[0])
page["minimize"](loss, start, version="auto", callback=lambda state: path.append(float(state.x)))
figure, axes = plt.subplots(figsize=(5, 3), layout="constrained")
axes.semilogx(np.exp(logs), [loss(one) for one in logs])
axes.plot(np.exp(path), [loss(one) for one in path], "o", label="iterates of the outer run")
axes.set(xlabel="penalty", ylabel="held-out loss")
axes.legend()
figure.savefig(HERE / "recipe-tuning.png", dpi=90)
