"""
Which features can be trusted?
==============================

A model that is tuned to predict keeps any feature that seems to help, and some of those
help only by luck. Stability selection refits on random halves of the rows, and keeps
the features that are chosen again and again.
"""

# %%
# The data is generated, so the answer is known. Of 500 correlated features, five have
# an effect, and there are only 200 rows.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.linalg import cholesky, toeplitz
from sklearn.linear_model import LassoCV

from skpursuit import PursuitSelector, StabilitySelector
from skpursuit.plotting import CoefficientDisplay

rng, true = np.random.default_rng(0), [50, 150, 250, 350, 450]
X = rng.standard_normal((200, 500)) @ cholesky(toeplitz(0.6 ** np.arange(500)))
y = X[:, true] @ [1, -1, 0.8, -0.8, 0.6] + rng.standard_normal(200)
names = [f"true {j}" if j in true else f"noise {j}" for j in range(500)]
X = pd.DataFrame(X, columns=names)

# %%
# The selector sets its threshold so that at most one false feature is to be expected.
selector = StabilitySelector().fit(X, y)
CoefficientDisplay.from_estimator(selector, max_bars=12)
plt.show()

# %%
# The summary has the same frequencies, and the bound.
selector.summary(max_rows=8)

# %%
# Cross-validation gives no such bound. The lasso in particular keeps many features of
# noise, since a penalty that removed them would shrink the true ones too much.
kept = {
    "LassoCV": X.columns[LassoCV(eps=0.02).fit(X, y).coef_ != 0],
    "PursuitSelector": PursuitSelector().fit(X, y).get_feature_names_out(),
    "StabilitySelector": selector.get_feature_names_out(),
}
for method, features in kept.items():
    n_true = sum(name.startswith("true") for name in features)
    print(f"{method:18} {n_true} true, {len(features) - n_true:2} false")
