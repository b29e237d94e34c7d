"""
Blended pursuit with many true features
=======================================

Of 2000 generated features, 100 matter, and there are only 500 rows. Orthogonal matching
pursuit refits every coefficient whenever a feature enters. Blended pursuit takes only
gradient steps, and finds models that are about as small and as accurate.
"""

import matplotlib.pyplot as plt
import numpy as np

from skpursuit import BlendedPursuitRegressor, MatchingPursuitRegressor

rng = np.random.default_rng(0)
X = rng.standard_normal((1000, 2000))
y = X[:, :100] @ rng.standard_normal(100) + 0.05 * rng.standard_normal(1000)

models = {
    "Orthogonal matching pursuit": MatchingPursuitRegressor(150),
    "Blended pursuit": BlendedPursuitRegressor(150),
}
_, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
for name, model in models.items():
    path = model.path(X[:500], y[:500])
    errors = X[500:] @ path.coef.T + path.intercept - y[500:, None]
    ax.semilogy(np.square(errors).mean(axis=0), label=name)
ax.set(xlabel="Maximum number of features", ylabel="Mean squared error on new rows")
ax.legend()
plt.show()
