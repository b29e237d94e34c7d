"""
Filling missing values in a table
=================================

A fifth of the breast cancer measurements are removed. Their units differ by five orders
of magnitude, and the imputer takes them as they are. It is fitted on some patients, and
fills the missing values of others.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer

from skpursuit import MatrixPursuitImputer
from skpursuit.plotting import ValidationDisplay

rng = np.random.default_rng(0)
X = rng.permutation(load_breast_cancer().data)
incomplete = np.where(rng.random(X.shape) < 0.2, np.nan, X)
imputer = MatrixPursuitImputer().fit(incomplete[:400])

missing = np.isnan(incomplete[400:])
true, filled = (
    ((table - X.mean(axis=0)) / X.std(axis=0))[missing]
    for table in (X[400:], imputer.transform(incomplete[400:]))
)
fig, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
ValidationDisplay.from_estimator(imputer, ax=left)
right.scatter(true, filled, s=6, alpha=0.5)
right.axline((0, 0), slope=1, color="black", linewidth=0.6)
left.set_title("Choosing the rank")
right.set_title("New patients, in standard deviations")
right.set(xlabel="True value", ylabel="Filled value")
plt.show()
