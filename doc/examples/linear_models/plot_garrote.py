"""
The garrote against the lasso
=============================

Ten of 60 generated features matter. The lasso shrinks all of its coefficients toward
zero, and makes up for that with more features. The garrote penalizes a feature less
the stronger it is, so it keeps fewer, at nearly their true size.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LassoCV

from skpursuit import NonNegativeGarroteRegressor

rng = np.random.default_rng(0)
true = np.zeros(60)
true[:10] = np.linspace(3, 0.75, 10) * np.tile([1, -1], 5)
X = rng.standard_normal((150, 60))
y = X @ true + 2 * rng.standard_normal(150)

models = {"Lasso": LassoCV(), "Garrote": NonNegativeGarroteRegressor()}
fig, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    coef = model.fit(X, y).coef_
    used, error = np.flatnonzero(coef), np.linalg.norm(coef - true)
    ax.bar(np.arange(60), true, color="lightgrey", label="True")
    ax.plot(used, coef[used], "o", markersize=4, label="Fitted, if not zero")
    ax.set(title=f"{name}: {len(used)} features, error {error:.2f}", xlabel="Feature")
axes[0].set_ylabel("Coefficient")
axes[1].legend()
plt.show()
