"""
From a raw table to a sparse model
==================================

A table of flats has numbers, categories and missing values. Which columns set the rent?
This example prepares the table, fits and checks a model, adds what we know, and saves
it.
"""

# %%
# The table
# ---------
# It is generated, so the answer is known: the rent depends on the area, the age, the
# distance to the station, the district and the heating. The rest is noise.

import tempfile
from pathlib import Path

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder

from skpursuit import MatchingPursuitRegressor
from skpursuit.plotting import ValidationDisplay

rng, n_flats = np.random.default_rng(0), 400
districts = {"centre": 250, "harbour": 120, "hills": 20, "north": 0, "south": -90}
heatings = {"electric": -60, "gas": 0, "pump": 70}
flats = pd.DataFrame(
    {
        "area": rng.uniform(25, 130, n_flats).round(),
        "age": rng.integers(0, 90, n_flats),
        "distance": rng.exponential(1.5, n_flats).round(1),
        "floor": rng.integers(0, 9, n_flats),
        "photos": rng.poisson(8, n_flats),
        "district": rng.choice(list(districts), n_flats),
        "heating": rng.choice(list(heatings), n_flats),
        "agency": rng.choice(list("ABCDEFGHIJKL"), n_flats),
        "weekday": rng.choice(["Mon", "Tue", "Wed", "Thu", "Fri"], n_flats),
    }
)
rent = 400 + 9 * flats["area"] - 2 * flats["age"] - 35 * flats["distance"]
rent += flats["district"].map(districts) + flats["heating"].map(heatings)
rent += rng.normal(0, 80, n_flats)
for column in "age", "distance", "heating":
    flats[column] = flats[column].mask(rng.random(n_flats) < 0.1)

X_train, X_test, y_train, y_test = train_test_split(flats, rent, random_state=0)
X_train.head()

# %%
# A first model
# -------------
# The regressor takes numbers without missing values, so a ``ColumnTransformer`` fills
# and encodes the columns. It needs no scaler, and chooses its own number of features.
# ``set_output`` carries the column names through to it.
numbers = make_column_selector(dtype_include="number")
categories = make_column_selector(dtype_exclude="number")
encoder = OneHotEncoder(
    handle_unknown="ignore", sparse_output=False, feature_name_combiner="{}={}".format
)
prepare = ColumnTransformer(
    [("fill", SimpleImputer(), numbers), ("encode", encoder, categories)],
    verbose_feature_names_out=False,
)
pipeline = Pipeline([("prepare", prepare), ("model", MatchingPursuitRegressor())])
pipeline.set_output(transform="pandas")
pipeline.fit(X_train, y_train)["model"].summary()

# %%
# Each ``coef`` is in the table's own units, such as rent for each square metre. But
# each level of a category had its own chance to enter, and some agencies and weekdays
# got in by luck.
#
# Whole categories
# ----------------
# ``feature_groups`` makes the levels of a category enter and leave together. The
# encoder has put the column's name before an equals sign, so that is the group. Its
# default, an underscore, is not safe to cut at: other names have underscores too.


def source_column(name):
    return name.partition("=")[0]


pipeline.set_params(model__feature_groups=source_column)
pipeline.fit(X_train, y_train)["model"].summary()

# %%
# These are the five true columns. ``summary(expand_groups=True)`` lists each level of a
# category; read the differences between them.
#
# Why five?
# ---------
# The model keeps the curve behind its choice: the loss to expect on new rows, here for
# each number of groups. Past five, it no longer falls.
ValidationDisplay.from_estimator(pipeline["model"])
plt.show()

# %%
# What we know already
# --------------------
# ``bounds`` limits coefficients by name. Say that area cannot lower the rent, nor
# distance raise it, and that a valuation rule takes off at most 1.5 for a year of age.
# The data asks for more than that, so age ends exactly at its bound.
bounds = {"area": (0, None), "distance": (None, 0), "age": (-1.5, 0)}
pipeline.set_params(model__bounds=bounds)
pipeline.fit(X_train, y_train)["model"].summary()

# %%
# A grid search
# -------------
# The number of features and the penalty need no grid. Use one for other choices, such
# as how to fill the missing values. Only then look at the test rows.
search = GridSearchCV(pipeline, {"prepare__fill__strategy": ["mean", "median"]}, cv=3)
search.fit(X_train, y_train)
print(search.best_params_)
print(f"R2: {search.best_score_:.3f} cross-validated")
print(f"R2: {search.score(X_test, y_test):.3f} on the test rows")

# %%
# Saving it
# ---------
# The saved pipeline takes raw rows, with missing values and new levels. A pickle holds
# only the name of ``source_column``, so that cannot be a lambda; in a project, put it
# in a module that the loading program can import.
with tempfile.TemporaryDirectory() as folder:
    joblib.dump(search.best_estimator_, Path(folder, "rent.joblib"))
    loaded = joblib.load(Path(folder, "rent.joblib"))

new_flats = X_test.head(3).assign(age=np.nan, agency="Z")
print(loaded.predict(new_flats).round())
