"""
Unmixing a scene
================

Each pixel of a simulated scene mixes three of the twelve spectra in a library. Coding
it over the hull gives abundances that are non-negative and sum to 1. Ten dead bands are
marked as NaN and left out.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.special import softmax

from skpursuit import PursuitCoder

rng = np.random.default_rng(0)
library = np.exp(3 * gaussian_filter1d(rng.standard_normal((12, 100)), 4))
fields = gaussian_filter(rng.standard_normal((3, 40, 40)), (0, 4, 4))
abundances = softmax(30 * fields, axis=0)
pixels = abundances.reshape(3, -1).T @ library[:3] + 0.1 * rng.standard_normal(
    (1600, 100)
)
pixels[:, 40:50] = np.nan

found = PursuitCoder(library, domain="hull", n_nonzero_coefs=3).transform(pixels)

fig, axes = plt.subplots(2, 3, figsize=(7, 4.2), layout="constrained")
for row, name, maps in zip(axes, ["True", "Found"], [abundances, found.T], strict=True):
    for index, ax in enumerate(row):
        image = ax.imshow(maps[index].reshape(40, 40), vmin=0, vmax=1)
        ax.set(title=f"{name}, spectrum {index}", xticks=[], yticks=[])
fig.colorbar(image, ax=axes, label="Abundance")
plt.show()
