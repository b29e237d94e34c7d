"""
Decays without starting values
==============================

Two simulated curves, each fitted by a sum of exponentials whose number of terms is
found from the data.

Left: a decay with lifetimes of 0.2, 1.5 and 12, in which 4% of the samples are
outliers. Right: the concentration of a drug that is absorbed with a lifetime of 0.8
hours, and eliminated with one of 6 hours. Its rise needs a negative term.
"""

import matplotlib.pyplot as plt
import numpy as np

from skpursuit import ExponentialSumRegressor

rng = np.random.default_rng(0)
time = np.geomspace(0.02, 40, 200)[:, None]
signal = np.exp(-time / [0.2, 1.5, 12]) @ [50, 20, 5] + rng.normal(0, 0.05, 200)
signal[12::25] += rng.uniform(10, 60, 8)
decay = ExponentialSumRegressor().fit(time, signal)

hours = np.linspace(0, 24, 49)[:, None]
concentration = np.exp(-hours / [0.8, 6]) @ [-10, 10] + rng.normal(0, 0.1, 49)
drug = ExponentialSumRegressor(positive=False).fit(hours, concentration)

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ax, x, y, model in (left, time, signal, decay), (right, hours, concentration, drug):
    ax.plot(x, y, ".", color="0.6", label="Data")
    ax.plot(x, model.predict(x), "k", label="Fit")
    for amplitude, rate in zip(model.amplitudes_, model.rates_, strict=True):
        label = f"Lifetime {1 / rate:.2g}"
        ax.plot(x, amplitude * np.exp(-rate * x), "--", label=label)
left.set(xscale="log", yscale="log", ylim=(0.1, 150))
left.set(title="A decay with outliers", xlabel="Time", ylabel="Signal")
left.legend(loc="lower left", fontsize="small")
right.set(title="A rise and a fall", xlabel="Hours", ylabel="Concentration")
right.legend(loc="lower right", fontsize="small")
plt.show()
