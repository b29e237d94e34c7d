"""
Decays without starting values
==============================

Left: a simulated decay with three lifetimes, and 4% of its samples far off. The number
of terms is found from the data. Right: the variance that is left in the handwritten
digits after each principal component, summarized by two rates.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA

from skpursuit import ExponentialSumRegressor

rng = np.random.default_rng(0)
time = np.geomspace(0.02, 40, 200)[:, None]
signal = np.exp(-time / [0.2, 1.5, 12]) @ [50, 20, 5] + rng.normal(0, 0.05, 200)
signal[12::25] += rng.uniform(10, 60, 8)

counts = np.arange(1, 41)[:, None]
left = 1 - PCA(40).fit(load_digits().data).explained_variance_ratio_.cumsum()

fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ax, x, y, n_terms in (axes[0], time, signal, "auto"), (axes[1], counts, left, 2):
    model = ExponentialSumRegressor(n_terms).fit(x, y)
    ax.plot(x, y, ".", color="0.6", label="Data")
    ax.plot(x, model.predict(x), "k", label="Fit")
    for amplitude, rate in zip(model.amplitudes_, model.rates_, strict=True):
        label = f"{amplitude:.3g} exp(-x / {1 / rate:.3g})"
        ax.plot(x, amplitude * np.exp(-rate * x), "--", label=label)
    ax.set(yscale="log", ylim=(y.min() / 2, y.max() * 1.5))
axes[0].legend(loc="lower left")
axes[1].legend(loc="upper right")
axes[0].set(xscale="log", xlabel="Time", ylabel="Signal", title="Simulated decay")
axes[1].set(xlabel="Components", ylabel="Fraction of variance left", title="Digits")
plt.show()
