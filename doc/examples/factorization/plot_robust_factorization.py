"""
Factorizing data with outliers
==============================

One pixel in twenty of the handwritten digits is stuck at a huge value. The squared loss
spends its components on those pixels; the Student-t loss discounts them.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

from skpursuit import ConditionalGradientFactorization

clean = load_digits().data[:400]
X = np.where(np.random.default_rng(0).random(clean.shape) < 0.05, 100, clean)

rows = {"Clean": clean, "Corrupted": X}
for name, loss in ("Squared", "squared_error"), ("Student-t", "student_t"):
    model = ConditionalGradientFactorization(10, loss=loss)
    rebuilt = model.inverse_transform(model.fit_transform(X))
    error = np.linalg.norm(rebuilt - clean) / np.linalg.norm(clean)
    rows[f"{name} loss\nerror {error:.0%}"] = rebuilt

fig, axes = plt.subplots(4, figsize=(8, 3.4), layout="constrained")
for ax, (name, images) in zip(axes, rows.items(), strict=True):
    ax.imshow(np.hstack(images[:10].reshape(10, 8, 8)), cmap="gray_r", vmin=0, vmax=20)
    ax.set(xticks=[], yticks=[])
    ax.set_ylabel(name, rotation=0, ha="right", va="center")
plt.show()
