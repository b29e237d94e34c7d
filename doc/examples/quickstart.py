"""
Quickstart
==========

Tune a sparse non-negative regression and a non-negative factorization with
``Pipeline`` and ``GridSearchCV``, on data that ships with scikit-learn.
"""

# sphinx_gallery_thumbnail_path = "_static/front_page.png"

# %%
# Which few measurements predict the progress of diabetes? The features stay in their
# own units: the regressor needs no scaler.
from sklearn.datasets import load_diabetes, load_digits
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skpursuit import GreedyNMF, NonNegativeMatchingPursuitRegressor

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
pipeline = Pipeline(
    [("impute", SimpleImputer()), ("pursuit", NonNegativeMatchingPursuitRegressor())]
).set_output(transform="pandas")
search = GridSearchCV(pipeline, {"pursuit__n_nonzero_coefs": range(1, 7)})
model = search.fit(X_train, y_train).best_estimator_["pursuit"]

print("Diabetes: the chosen features and their coefficients")
for index in model.support_:
    print(f"  {model.feature_names_in_[index]:4}{model.coef_[index]:8.2f}")
print(f"  R2: {search.best_score_:.3f} cross-validated,", end=" ")
print(f"{search.score(X_test, y_test):.3f} on the test set")

# %%
# How many parts describe a handwritten digit? The scaler comes after the factorization,
# because centred data is half negative.
X, y = load_digits(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
pipeline = Pipeline(
    [
        ("nmf", GreedyNMF()),
        ("scale", StandardScaler()),
        ("classify", LogisticRegression(max_iter=1000)),
    ]
)
search = GridSearchCV(pipeline, {"nmf__n_components": [8, 16, 24]})
model = search.fit(X_train, y_train).best_estimator_["nmf"]

print(f"Digits: {model.n_components_} components; the main pixels of the first three")
for name, part in zip(
    model.get_feature_names_out()[:3], model.components_, strict=False
):
    print(f"  {name}: {', '.join(model.feature_names_in_[part.argsort()[:-4:-1]])}")
print(f"  accuracy: {search.best_score_:.3f} cross-validated,", end=" ")
print(f"{search.score(X_test, y_test):.3f} on the test set")
