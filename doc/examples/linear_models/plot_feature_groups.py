"""
Selecting whole categories
==========================

Of eight generated categorical columns, the first two affect the target. One-hot
encoding gives each six columns. Selected one by one, only the levels with the largest
effects enter. With ``feature_groups`` a category enters whole, or not at all.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.preprocessing import OneHotEncoder

from skpursuit import MatchingPursuitRegressor

rng = np.random.default_rng(0)
levels = rng.integers(0, 6, (300, 8))
effects = rng.standard_normal((2, 6))
y = effects[0, levels[:, 0]] + effects[1, levels[:, 1]] + rng.standard_normal(300)

encoder = OneHotEncoder()
X = encoder.fit_transform(levels)
groups = np.repeat(list("ABCDEFGH"), [len(each) for each in encoder.categories_])

models = {
    "Single columns": MatchingPursuitRegressor(),
    "With feature_groups": MatchingPursuitRegressor(feature_groups=groups),
}
fig, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    coef = model.fit(X, y).coef_
    ax.bar(np.arange(48), coef, color=[f"C{j // 6}" for j in range(48)])
    ax.axhline(0, color="black", linewidth=0.5)
    ax.set_xticks(np.arange(2.5, 48, 6), groups[::6])
    ax.set(title=name, xlabel="Category")
axes[0].set_ylabel("Coefficient of each level")
plt.show()
