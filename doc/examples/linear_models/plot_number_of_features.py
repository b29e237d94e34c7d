"""
Choosing the number of features
===============================

Of 200 generated features, 30 matter, and each less than the one before.
Cross-validation keeps those that help to predict. The extended BIC keeps only those
with strong evidence, which gives a smaller model.
"""

import matplotlib.pyplot as plt
import numpy as np

from skpursuit import MatchingPursuitRegressor

rng = np.random.default_rng(0)
X = rng.standard_normal((3200, 200))
y = X[:, :30] @ 0.88 ** np.arange(30) + rng.standard_normal(3200)
train, test = slice(200), slice(200, None)

path = MatchingPursuitRegressor(60).path(X[train], y[train])
errors = np.square(X @ path.coef.T + path.intercept - y[:, None])
_, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
ax.plot(errors[train].mean(axis=0), "--", color="grey", label="Greedy, training rows")
ax.plot(errors[test].mean(axis=0), color="grey", label="Greedy, new rows")
for rule in "auto", "ebic":
    model = MatchingPursuitRegressor(rule).fit(X[train], y[train])
    error = np.square(model.predict(X[test]) - y[test]).mean()
    ax.plot(model.n_nonzero_coefs_, error, "o", label=f'"{rule}", new rows')
ax.set(xlabel="Number of features", ylabel="Mean squared error")
ax.legend()
plt.show()
