"""
Pure spectra from mixtures
==========================

Photon counts from 300 simulated mixtures of three substances over a known background.
Non-negative matrix factorization recovers the spectrum of each substance. The
Kullback-Leibler loss suits counts, and the background is a fixed component.
"""

import matplotlib.pyplot as plt
import numpy as np

from skpursuit import GreedyNMF
from skpursuit.plotting import ComponentsDisplay

rng = np.random.default_rng(0)
wavelengths = np.linspace(400, 700, 150)
peaks = np.array([[450, 600], [500, 530], [570, 660]])
pure = np.exp(-(((wavelengths - peaks[..., None]) / 12) ** 2)).sum(axis=1)
background = np.linspace(1, 0.2, 150)
amounts = rng.exponential(40, (300, 3)) * (rng.random((300, 3)) < 0.6)
counts = rng.poisson(amounts @ pure + rng.uniform(2, 6, (300, 1)) * background)

model = GreedyNMF(4, beta_loss="kullback-leibler", fixed_components=[background])
display = ComponentsDisplay.from_estimator(model.fit(counts), positions=wavelengths)
titles = "Background (given)", "Substance 1", "Substance 2", "Substance 3"
for ax, title in zip(display.axes_, titles, strict=True):
    ax.set_title(title, fontsize="medium")
display.figure_.supxlabel("Wavelength (nm)", fontsize="medium")
display.figure_.supylabel("Relative intensity", fontsize="medium")
plt.show()
