"""
Unmixing a scene
================

Each pixel of a simulated scene mixes three of the 150 spectra in a library. Coding it
over the hull gives abundances that are non-negative and sum to 1. Ten dead bands are
marked as NaN and left out.

The spectra are nearly parallel. Backward selection prunes the exact code, and finds the
true three. The default starts from the spectrum nearest to the pixel, which for an even
mixture is often another one.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.special import softmax

from skpursuit import PursuitCoder

rng = np.random.default_rng(0)
library = np.exp(gaussian_filter1d(rng.standard_normal((150, 100)), 3))
fields = gaussian_filter(rng.standard_normal((3, 40, 40)), (0, 4, 4))
abundances = softmax(10 * fields, axis=0).reshape(3, -1).T
pixels = abundances @ library[:3] + 0.005 * rng.standard_normal((1600, 100))
pixels[:, 40:50] = np.nan

coder = PursuitCoder(library, domain="hull", n_nonzero_coefs=3, selection="backward")
maps = {"True": abundances, "Backward": coder.transform(pixels)}
maps["Default"] = coder.set_params(selection="gradient").transform(pixels)

fig, axes = plt.subplots(3, 3, figsize=(8, 7), layout="constrained")
for row, (name, codes) in zip(axes, maps.items(), strict=True):
    for index, ax in enumerate(row):
        image = ax.imshow(codes[:, index].reshape(40, 40), vmin=0, vmax=1)
        ax.set(title=f"{name}, spectrum {index}", xticks=[], yticks=[])
fig.colorbar(image, ax=axes, label="Abundance")
plt.show()
