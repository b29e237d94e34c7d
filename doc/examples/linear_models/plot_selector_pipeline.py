"""
Selecting features for another model
====================================

Nearest neighbours suffer from features that are irrelevant, or that repeat each other.
``PursuitSelector`` picks each feature for what it adds to those before it. A univariate
test scores each alone, and so picks near copies of one.
"""

# %%
# The wines have 13 measurements. We add 50 columns of noise, and five noisy copies of
# the best single measurement.
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpursuit import MatchingPursuitClassifier, PursuitSelector

X, y = load_wine(return_X_y=True, as_frame=True)
rng = np.random.default_rng(0)
noise = {f"noise {j}": rng.standard_normal(len(X)) for j in range(50)}
copies = {f"copy {j}": rng.normal(X["flavanoids"], 0.1) for j in range(5)}
X = X.assign(**noise, **copies)


# %%
# The selector is a step of the pipeline, so each fold selects on its own training rows.
# To select on all rows first would flatter the score.
def accuracy(selector):
    pipeline = make_pipeline(selector, StandardScaler(), KNeighborsClassifier())
    return cross_val_score(pipeline, X, y).mean()


sizes = [1, 2, 3, 4, 6, 8]
pursuit = [accuracy(PursuitSelector(MatchingPursuitClassifier(k))) for k in sizes]
univariate = [accuracy(SelectKBest(k=k)) for k in sizes]

fig, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
ax.plot(sizes, pursuit, "o-", label="PursuitSelector")
ax.plot(sizes, univariate, "s-", label="SelectKBest")
ax.axhline(accuracy("passthrough"), color="0.4", linestyle="--", label="All features")
ax.set(xlabel="Number of features", ylabel="Cross-validated accuracy")
ax.legend()
plt.show()

# %%
# Given no estimator, the selector chooses the number of features by cross-validation.
# That choice suits a linear model, which weak features hardly harm, so some noise may
# get in at the end of the list. For nearest neighbours, give a number as above.
PursuitSelector().fit(X, y).summary(max_rows=8)
