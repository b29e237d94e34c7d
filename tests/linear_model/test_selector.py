import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import is_classifier
from sklearn.datasets import load_diabetes, load_wine
from sklearn.feature_selection import SelectFromModel
from sklearn.utils.estimator_checks import parametrize_with_checks

import skpursuit as sk


@pytest.mark.filterwarnings("ignore:No features were selected")
@pytest.mark.filterwarnings("ignore:The data supports more features")
@parametrize_with_checks([sk.PursuitSelector(), sk.StabilitySelector(n_pairs=5)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_a_small_coefficient_keeps_its_feature(layout, rng):
    X = rng.standard_normal((80, 6)) * [1, 1e6, 1, 1, 1, 1]
    y = X[:, 0] + X[:, 1] / 1e6 + rng.standard_normal(80) / 10
    assert (
        SelectFromModel(sk.MatchingPursuitRegressor()).fit(X, y).get_support().sum()
        == 1
    )
    selector = pickle.loads(pickle.dumps(sk.PursuitSelector().fit(layout(X), y)))
    assert_array_equal(selector.transform(X), X[:, :2])


def test_an_empty_model_keeps_nothing(rng):
    X = rng.standard_normal((300, 4))
    with pytest.warns(UserWarning, match="No features were selected"):
        assert sk.PursuitSelector().fit_transform(X, rng.random(300)).shape == (300, 0)


def test_the_default_follows_the_kind_of_target():
    X, y = load_wine(return_X_y=True)
    for labels in y, y == 1, np.array(list("abc"), object)[y]:
        assert is_classifier(sk.PursuitSelector().fit(X[::3], labels[::3]).estimator_)
    X, y = load_diabetes(return_X_y=True)
    for amounts in y.astype(int), y / 7, np.column_stack([y, y > 99]):
        assert not is_classifier(sk.PursuitSelector().fit(X, amounts).estimator_)


def test_names_and_weights_reach_the_estimator_and_the_output():
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    search = sk.PursuitCV(
        sk.MatchingPursuitRegressor(always_include="age"), max_nonzero_coefs=2
    )
    selector = sk.PursuitSelector(search).set_output(transform="pandas")
    weights = (X.bmi < 0.0) * 1.0
    found = selector.fit_transform(X, y, sample_weight=weights)
    assert (
        list(found)
        == list(X.columns[search.fit(X, y, weights).support_])
        == ["age", "s5"]
    )


def test_other_estimators_are_refused():
    with pytest.raises(TypeError, match="estimator must be a linear estimator"):
        sk.PursuitSelector(sk.GreedyNMF()).fit(np.eye(3), [1, 2, 3])
