"""Total-variation denoising in a million variables, beside SciPy's L-BFGS-B.

python denoise.py [PICTURE.png]
"""

import sys
import time
import tracemalloc

import numpy as np
import scipy.optimize
from matplotlib.figure import Figure

import fbfgs_ref

SIDE, WEIGHT, SMOOTHING = 1000, 0.15, 0.02
# The Hessian is at least I, so at ‖g‖ < 0.1 the average pixel is within 1e-4 of its best value.
GTOL = 0.1

down, across = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
clean = 0.3 + 0.15 * across + 0.4 * (np.hypot(across + 0.35, down + 0.3) < 0.45)
clean += 0.35 * (np.maximum(abs(across - 0.4), abs(down - 0.4)) < 0.4) * (np.sin(40 * across) > 0)
noisy = clean + 0.2 * np.random.default_rng(0).standard_normal(clean.shape)


def energy(x: np.ndarray) -> tuple[float, np.ndarray]:
    image = x.reshape(SIDE, SIDE)
    gradient = image - noisy
    value = np.vdot(gradient, gradient) / 2
    for picture, slopes in [(image, gradient), (image.T, gradient.T)]:
        jump = picture[1:] - picture[:-1]
        size = np.sqrt(jump * jump + SMOOTHING**2)
        value += WEIGHT * size.sum()
        jump *= WEIGHT / size
        slopes[1:] += jump
        slopes[:-1] -= jump
    return value, gradient.ravel()


def lbfgsb() -> tuple[np.ndarray, int]:
    """Run L-BFGS-B. It has no test on the gradient's 2-norm, so a callback applies ours."""
    norms = []

    def watched(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = energy(x)
        norms.append(np.linalg.norm(gradient))
        return value, gradient

    def stop_when_solved(x: np.ndarray) -> None:
        if norms[-1] < GTOL:
            raise StopIteration

    settings = {"callback": stop_when_solved, "options": {"maxcor": 8, "gtol": 0, "ftol": 0}}
    result = scipy.optimize.minimize(
        watched, noisy.ravel(), jac=True, method="L-BFGS-B", **settings
    )
    return result.x, result.nfev


def ours(version: str) -> tuple[np.ndarray, int]:
    result = fbfgs_ref.minimize(energy, noisy.ravel(), jac=True, version=version, gtol=GTOL)
    return np.asarray(result.x), result.nfev


tracemalloc.start()
for name in ("SciPy L-BFGS-B", "version B", "version C", "version L"):
    tracemalloc.reset_peak()
    held, start = tracemalloc.get_traced_memory()[0], time.perf_counter()
    x, evaluations = lbfgsb() if name.startswith("SciPy") else ours(name[-1])
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1] - held
    error = np.sqrt(np.mean((x - clean.ravel()) ** 2))
    print(
        f"{name:15} {evaluations:4} evaluations {seconds:5.1f} s {peak / 1e6:4.0f} MB",
        f" error in a pixel {error:.4f}",
    )
    assert np.linalg.norm(energy(x)[1]) < GTOL

figure = Figure(figsize=(7, 3.7), layout="constrained")
for axes, title, image in zip(
    figure.subplots(1, 2), ["noisy", "denoised"], [noisy, x], strict=True
):
    axes.imshow(image.reshape(SIDE, SIDE), cmap="gray", vmin=0, vmax=1, interpolation="nearest")
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "denoise.png", dpi=80)
