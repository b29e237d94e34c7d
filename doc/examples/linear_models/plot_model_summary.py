"""
Reading a fitted model
======================

Which measurements predict the progress of diabetes, and how much does each matter?
``coef_`` cannot say, since each coefficient has its own units. ``summary()`` and two
displays can.
"""

# %%
# The summary
# -----------
# The columns are in their own units, such as years and millimetres of mercury.
import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

from skpursuit import MatchingPursuitClassifier, MatchingPursuitRegressor
from skpursuit.plotting import CoefficientDisplay, PathDisplay

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
model = MatchingPursuitRegressor().fit(X, y)
model.summary()

# %%
# ``sex`` has a larger coefficient than ``bmi``, but only because it varies so little.
# ``std_coef`` is the effect of one standard deviation, so it can be compared between
# features. ``loss_increase`` is what the fit would lose without a feature, if the
# others could make up for it.
CoefficientDisplay.from_estimator(model)
plt.show()

# %%
# The path to the model
# ---------------------
# The path shows the order in which the features entered, and the size that
# cross-validation chose. A line bends where a correlated feature enters.
PathDisplay.from_estimator(model, X, y, standardize=True)
plt.show()

# %%
# Ratios
# ------
# A classifier's summary also has odds ratios: the factor by which one more unit of a
# feature multiplies the odds of the second class. ``to_frame()`` gives the table to
# pandas.
classifier = MatchingPursuitClassifier(4).fit(X, y > y.median())
classifier.summary().to_frame().round(3)
