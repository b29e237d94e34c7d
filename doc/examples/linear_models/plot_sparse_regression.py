"""
Sparse regression: paths and sizes
==================================

Which measurements predict the progress of diabetes, and how many are worth keeping?
"""

# %%
# One pursuit gives the model of every size, and one in each fold gives the whole
# validation curve.
import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.model_selection import cross_val_score

from skpursuit import (
    BlendedPursuitRegressor,
    FrankWolfeRegressor,
    MatchingPursuitRegressor,
    NonNegativeGarroteRegressor,
    NonNegativeMatchingPursuitRegressor,
    PursuitCV,
)
from skpursuit.plotting import ConvergenceDisplay, PathDisplay, ValidationDisplay

X, y = load_diabetes(return_X_y=True, as_frame=True)
search = PursuitCV(MatchingPursuitRegressor(), one_standard_error=True).fit(X, y)

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
PathDisplay.from_estimator(MatchingPursuitRegressor(10), X, y, ax=left)
ValidationDisplay.from_estimator(search, ax=right)
plt.show()

# %%
# The regressors differ in how they keep a model small.
for model in [
    MatchingPursuitRegressor(),
    NonNegativeMatchingPursuitRegressor(),
    BlendedPursuitRegressor(),
    FrankWolfeRegressor(radius=1500),
    NonNegativeGarroteRegressor(),
]:
    score, names = (
        cross_val_score(model, X, y).mean(),
        X.columns[model.fit(X, y).support_],
    )
    print(f"{type(model).__name__:36} R2 {score:.3f}  {' '.join(names)}")

# %%
# The solvers differ in how they correct the coefficients when a feature enters.
least = MatchingPursuitRegressor(None).fit(X, y).loss_curve_[-1]
ConvergenceDisplay.from_estimator(
    MatchingPursuitRegressor(8),
    X,
    y,
    solvers=["plain", "blended", "fully_corrective"],
    minimum=least,
)
plt.show()
