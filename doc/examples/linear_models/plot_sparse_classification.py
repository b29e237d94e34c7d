"""
A diagnosis from a few measurements
===================================

Of the 30 measurements in the Wisconsin breast cancer data, a handful classify about as
well as all.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import StandardScaler

from skpursuit import MatchingPursuitClassifier, NonNegativeGarroteClassifier
from skpursuit.plotting import PathDisplay

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
for model in MatchingPursuitClassifier(), NonNegativeGarroteClassifier():
    accuracy = model.fit(X_train, y_train).score(X_test, y_test)
    print(f"{type(model).__name__}: {len(model.support_)} features, {accuracy=:.3f}")

# %%
# The fit needs no scaler. Here one puts the coefficients in comparable units.
scaled = StandardScaler().set_output(transform="pandas").fit_transform(X_train)
PathDisplay.from_estimator(MatchingPursuitClassifier(6), scaled, y_train)
plt.show()
