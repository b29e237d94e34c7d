import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes, load_wine
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.preprocessing import scale
from sklearn.tree import DecisionTreeRegressor

from skpursuit import NonNegativeGarroteClassifier, NonNegativeGarroteRegressor

X, Y = load_diabetes(return_X_y=True)


@pytest.mark.parametrize(
    "solver", ["away", "pairwise", "norm_corrective", "fully_corrective"]
)
def test_is_a_non_negative_lasso_on_the_scaled_columns(solver):
    start = LinearRegression().fit(X[:, :5], Y).coef_
    model = NonNegativeGarroteRegressor(
        20.0, initial_estimator=LinearRegression(), solver=solver
    )
    model.set_params(tol=1e-8).fit(X[:, :5], Y)
    expected = Lasso(20, positive=True, tol=1e-12).fit(X[:, :5] * start, Y).coef_
    assert_allclose(model.initial_coef_, start)
    assert_allclose(model.shrinkage_, expected, atol=1e-4)
    assert_allclose(model.coef_, model.shrinkage_ * start)


def test_default_start_is_a_ridge_fit_and_alpha_can_be_reused():
    model = NonNegativeGarroteRegressor().fit(X, Y)
    start = model.initial_coef_
    strength = X[:, 0] @ (Y - Y.mean() - X @ start) / start[0]
    assert_allclose(start, Ridge(strength).fit(X, Y).coef_, rtol=1e-6)
    assert 1e-3 < strength < 0.5
    assert_allclose(
        NonNegativeGarroteRegressor(model.alpha_).fit(X, Y).coef_, model.coef_
    )


def test_many_classes_share_one_factor_and_meet_the_optimality_conditions():
    data, y = load_wine(return_X_y=True)
    data = scale(data)
    model = NonNegativeGarroteClassifier(
        0.02, initial_estimator=LogisticRegression()
    ).fit(data, y)
    errors = model.predict_proba(data) - np.eye(3)[y]
    slopes = (errors.T @ data * model.initial_coef_).sum(axis=0) / len(y) + 0.02
    assert np.abs(np.minimum(slopes, model.shrinkage_)).max() < 1e-6
    assert_allclose(model.coef_, model.shrinkage_ * model.initial_coef_)


def test_more_features_than_rows(rng):
    data = rng.standard_normal((400, 150))
    y = data[:, :3] @ [3, -3, 3] + rng.standard_normal(400)
    regressor = NonNegativeGarroteRegressor().fit(data[:100], y[:100])
    classifier = NonNegativeGarroteClassifier().fit(data[:100], y[:100] > 0)
    assert regressor.score(data[100:], y[100:]) > 0.9
    assert classifier.score(data[100:], y[100:] > 0) > 0.8
    assert max(len(regressor.support_), len(classifier.support_)) < 25


def test_start_without_coefficients_is_refused():
    with pytest.raises(ValueError, match="initial_estimator must be a linear model"):
        NonNegativeGarroteRegressor(initial_estimator=DecisionTreeRegressor()).fit(X, Y)
