import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris, load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import scale

from skpursuit import MatchingPursuitClassifier as Classifier

X, Y = load_wine(return_X_y=True)


@pytest.mark.parametrize(
    "solver", ["plain", "blended", "norm_corrective", "fully_corrective"]
)
@pytest.mark.parametrize("y", [Y, Y == 1], ids=["multinomial", "binary"])
def test_no_cap_is_ridge_logistic_regression(y, solver):
    data = X[:, [0, 3, 6, 12]]
    model = Classifier(None, solver=solver, alpha=0.1).fit(data, y)
    peer = LogisticRegression(C=10 / len(y), tol=1e-10).fit(scale(data), y)
    assert_allclose(
        model.predict_proba(data), peer.predict_proba(scale(data)), atol=1e-4
    )


@pytest.mark.parametrize(
    "solver", ["away", "pairwise", "norm_corrective", "fully_corrective"]
)
@pytest.mark.parametrize("y", [Y, Y == 0], ids=["multinomial", "binary"])
def test_positive_fit_meets_the_optimality_conditions(y, solver):
    data = scale(X[:, :5])
    model = Classifier(None, positive=True, solver=solver, alpha=0.1).fit(data, y)
    errors = model.predict_proba(data) - (y[:, None] == model.classes_)
    slopes = (errors.T @ data)[-len(model.coef_) :] / len(y) + 0.1 * model.coef_
    assert model.coef_.min() == 0
    assert np.abs(np.minimum(slopes, model.coef_)).max() < 1e-4


def test_a_feature_enters_for_all_classes_and_swaps_leave_no_better_one():
    model = Classifier(2, selection="swap").fit(X, np.array(list("abc"))[Y])
    assert_array_equal(np.count_nonzero(model.coef_, axis=1), 2)
    assert set(model.predict(X)) == set("abc")
    for kept in model.support_:
        for other in set(range(13)) - set(model.support_):
            data = scale(X[:, [kept, other]])
            peer = LogisticRegression(C=1e4, max_iter=500).fit(data, Y)
            assert model.loss_curve_[-1] <= log_loss(Y, peer.predict_proba(data)) + 1e-4


@pytest.mark.parametrize("alpha", [0, 1e-6])
def test_separable_classes_give_finite_coefficients(alpha):
    data, y = load_iris(return_X_y=True)
    model = Classifier(alpha=alpha).fit(data, y == 0)
    assert np.abs(model.coef_).max() < 1e3
    assert model.score(data, y == 0) == 1


def test_class_weights_are_sample_weights():
    weights = (len(Y) / 3 / np.bincount(Y))[Y]
    expected = Classifier(2).fit(X, Y, weights).coef_
    for class_weight in ["balanced", dict(zip(Y, weights, strict=True))]:
        assert_allclose(
            Classifier(2, class_weight=class_weight).fit(X, Y).coef_, expected
        )


@pytest.mark.parametrize(("y", "weights"), [(Y * 0, None), (Y, Y == 1)])
def test_one_class_is_refused(y, weights):
    with pytest.raises(ValueError, match="at least 2 classes"):
        Classifier().fit(X, y, weights)


@pytest.mark.parametrize("size", ["ebic", 3])
def test_separable_wide_data_without_a_ridge_is_warned_of(size, rng):
    X, y = rng.standard_normal((40, 500)), np.arange(40) % 2
    X[:, 0] += 4 * y
    with pytest.warns(UserWarning, match="far too confident.*alpha"):
        Classifier(size).fit(X, y)
    assert Classifier(size, alpha=1 / 40).fit(X, y).predict_proba(X).min() > 1e-4
