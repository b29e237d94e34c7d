import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.datasets import load_diabetes

import skpursuit as sk

X, Y = (part[:150] for part in load_diabetes(return_X_y=True))
Regressor = sk.MatchingPursuitRegressor


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (Regressor(), Y),
        (Regressor(), 0 * Y),
        (Regressor(4), Y),
        (Regressor("ebic"), Y),
        (Regressor(loss="poisson"), Y),
        (Regressor(solver="plain"), Y),
        (Regressor(selection="swap"), Y),
        (Regressor(feature_groups=np.arange(10) // 2), Y),
        (sk.BlendedPursuitRegressor(), Y),
        (sk.NonNegativeGarroteRegressor(), Y),
        (sk.MatchingPursuitClassifier(), np.digitize(Y, [100, 170])),
        (sk.MatchingPursuitCox(), np.column_stack([Y, Y > 50])),
    ],
    ids=lambda each: "" if np.ndim(each) else str(each)[:50],
)
def test_the_chosen_entry_is_the_fitted_model(model, y):
    groups = np.arange(len(y)) // 10
    path = model.path(X, y, groups=groups)
    fitted = clone(model).fit(X, y, groups=groups)
    assert path.chosen == fitted.n_nonzero_coefs_
    assert_allclose(path.coef[path.chosen], fitted.coef_, 1e-9)
    assert_allclose(path.loss[path.chosen], fitted.loss_curve_[-1], 1e-9)


def test_an_auto_path_has_the_chosen_ridge_and_goes_past_the_choice():
    model = Regressor(l1_alpha=0).fit(X[:60], Y[:60])
    path = model.path(X[:60], Y[:60])
    assert model.alpha_ > 0
    for size in 1, path.chosen + 1:
        expected = Regressor(size, alpha=model.alpha_).fit(X[:60], Y[:60]).coef_
        assert_allclose(path.coef[size], expected, 1e-6)


def test_each_target_has_its_own_choice():
    y = np.column_stack([Y, X[:, 0]])
    path, fitted = Regressor().path(X, y), Regressor().fit(X, y)
    assert_allclose(path.coef[path.chosen, [0, 1]], fitted.coef_, 1e-9)
