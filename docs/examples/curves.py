"""Fit a decaying wave to each of 5,000 noisy signals at once, on NumPy."""

import sys
import time

import numpy as np
from matplotlib.figure import Figure

from fbfgs_ref import parallel

CURVES, NOISE = 5000, 0.05
rng = np.random.default_rng(0)
t = np.linspace(0, 4, 60)


def model(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's curve, and its derivatives by the height, the rate of decay and the frequency."""
    height, rate, frequency = parameters.T[..., None]
    decay, angle = np.exp(-rate * t), frequency * t
    wave = decay * np.cos(angle)
    return height * wave, np.stack([wave, -t * height * wave, -t * height * decay * np.sin(angle)])


def misfit(parameters: np.ndarray, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    curves, derivatives = model(parameters)
    residuals = curves - signals
    return np.sum(residuals**2, axis=1) / 2, np.sum(derivatives * residuals, axis=2).T


truth = rng.uniform([1, 0.3, 2], [3, 1.2, 4], (CURVES, 3))
signals = model(truth)[0] + NOISE * rng.standard_normal((CURVES, len(t)))

start = time.perf_counter()
fits = parallel.minimize(
    misfit,
    np.tile([2.0, 1.0, 3.0], (CURVES, 1)),
    jac=True,
    args=(signals,),
    bounds=([0, 0, 1], [10, 5, 5]),  # for the three parameters of every curve
    version="auto",
    batch=True,
)
seconds = time.perf_counter() - start
converged, evaluations = np.asarray(fits.success), np.asarray(fits.nfev)
print(f"{converged.sum()} of {CURVES} fits converged in {seconds:.1f} s,", end=" ")
print(f"with {evaluations.min()} to {evaluations.max()} evaluations each")
# A least-squares fit is at least as close to its signal as the true curve is.
assert converged.all()
assert np.all(np.asarray(fits.fun) <= misfit(truth, signals)[0])

figure = Figure(figsize=(9, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
for signal, curve in zip(signals[:4], model(fits.x[:4])[0], strict=True):
    (line,) = left.plot(t, curve)
    left.plot(t, signal, ".", color=line.get_color(), markersize=3)
left.set(xlabel="t", title="four of the signals, and their fits")
right.plot(truth[:, 2], fits.x[:, 2], ".", markersize=1)
right.set(xlabel="true frequency", ylabel="fitted frequency", title=f"all {CURVES:,}")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "curves.png", dpi=80)
