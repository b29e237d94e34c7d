"""`cv` and `groups`: which rows "auto" holds out."""

import dask.array as da
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.base import clone, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV, LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, TimeSeriesSplit

import skpursuit as sk

M, C = sk.MatchingPursuitRegressor, sk.MatchingPursuitClassifier
Garrote = sk.NonNegativeGarroteRegressor


def subjects(rng, count):
    """Five measurements of each subject, who has a noise of their own."""
    X = rng.standard_normal((count, 100))
    y = 2 * (X[:, 0] + X[:, 1]) + 2 * rng.standard_normal(count)
    X = X.repeat(5, axis=0) + 0.1 * rng.standard_normal((5 * count, 100))
    return X, y.repeat(5), np.arange(5 * count) // 5


@pytest.mark.parametrize(
    "estimator", [M(), M(cv=4), M(cv=GroupKFold(4)), Garrote()], ids=repr
)
def test_groups_keep_repeated_measurements_together(estimator, rng):
    (X, y, groups), test = subjects(rng, 40), subjects(rng, 300)[:2]
    model = clone(estimator).fit(X, y, groups=np.char.add("s", groups.astype(str)))
    assert model.n_nonzero_coefs_ < 25
    assert model.score(*test) > 0.45


def test_repeated_measurements_without_groups_are_warned_of(rng):
    with pytest.warns(UserWarning, match="near copies.*groups.*cv"):
        M().fit(*subjects(rng, 40)[:2])


@pytest.mark.parametrize("is_additive", [False, True])
def test_a_lookup_table_gets_a_warning_whose_remedy_fits_it(is_additive, rng):
    levels = rng.integers(0, 30, 600)
    X, y = np.eye(30)[levels], rng.standard_normal(30)[levels]
    model = sk.AdditivePursuitRegressor() if is_additive else M()
    with pytest.warns(UserWarning, match="constant.*cv=KFold"):
        model.fit(X, y)
    model.set_params(cv=KFold(5, shuffle=True, random_state=0))
    assert model.fit(X, y).score(X, y) > 0.99


def test_groups_reach_the_estimator_through_others(rng):
    X, y, groups = subjects(rng, 40)
    expected = M().fit(X, y, groups=groups)
    selector = sk.PursuitSelector(M()).fit(X, y, groups=groups)
    assert_allclose(selector.estimator_.coef_, expected.coef_)
    search = sk.PursuitCV(Garrote(), max_nonzero_coefs=4, cv=GroupKFold(3))
    assert 2 <= len(sk.PursuitSelector(search).fit(X, y, groups=groups).support_) <= 4
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(M(), {"tol": [1e-6]}, cv=GroupKFold(2))
        search.fit(X, y, groups=groups)
    assert_allclose(search.best_estimator_.coef_, expected.coef_)


@pytest.mark.parametrize("cv", [5, TimeSeriesSplit()], ids=str)
def test_blocks_of_time_are_as_good_as_for_the_lasso(cv):
    scores = []
    for rng in map(np.random.default_rng, range(4)):
        series = lfilter(
            [0.19**0.5], [1, -0.9], rng.standard_normal((2300, 51)), axis=0
        )
        X, y = series[:, :50], series[:, :3] @ [1, 0.7, 0.5] + series[:, 50]
        models = (model.fit(X[:300], y[:300]) for model in [M(cv=cv), LassoCV()])
        scores.append([model.score(X[300:], y[300:]) for model in models])
    ours, lasso = np.mean(scores, axis=0)
    assert ours > lasso - 0.03


@pytest.mark.parametrize("n_columns", [8, 250], ids=["grams", "rows"])
def test_the_curve_is_the_held_out_loss_of_separate_fits(n_columns, rng):
    X, weights = rng.standard_normal((90, n_columns)) ** 3, rng.uniform(1, 3, 90)
    y = X[:, :3] @ [4, 2, 1] + rng.standard_normal(90)
    splits = [
        (np.append(a, a[:9]) if n_columns > 8 else a, b) for a, b in KFold(3).split(X)
    ]
    model = M(alpha=0.05, l1_alpha=0, cv=splits).fit(X, y, weights)
    for size in 1, 2, 3:
        losses = [
            weights[b]
            @ (M(size, alpha=0.05).fit(X[a], y[a], weights[a]).predict(X[b]) - y[b])
            ** 2
            for a, b in splits
        ]
        assert model.validation_loss_[size] == pytest.approx(
            sum(losses) / weights.sum() / 2
        )


def test_whole_weights_are_relative(rng):
    X, weights = rng.standard_normal((500, 30)), rng.integers(500, 3000, 500)
    X[1], y = X[0], X[:, 0] + rng.standard_normal(500)
    model = M().fit(X, y, weights)
    assert_allclose(model.coef_, M().fit(X, y, weights / weights.mean()).coef_)
    assert model.n_nonzero_coefs_ <= 3


def test_a_class_that_a_split_lacks_is_not_scored_there(rng):
    X, y = rng.standard_normal((90, 6)), np.arange(90) // 30
    X[:, 0] += 3 * y
    rows = np.arange(90)
    splits = [
        (rows[:60:2], np.append(rows[1:60:2], rows[60:])),
        (rows[::2], rows[1::2]),
    ]
    model = C(cv=splits).fit(X, y)
    assert np.isfinite(model.validation_loss_).all()
    assert model.score(X, y) > 0.85
    with pytest.raises(ValueError, match="No split of cv"):
        C(cv=KFold(3)).fit(X, y)


@pytest.mark.parametrize("estimator", [M(), C(), Garrote()], ids=repr)
@pytest.mark.parametrize(
    ("cv", "groups", "message"),
    [
        (None, range(5), "one label for each of the 12 samples"),
        (None, [0] * 12, "a single label"),
        (None, [np.nan, 1] * 6, "missing labels"),
        (None, [None, "a"] * 6, "missing labels"),
        (4, [0, 1, 2] * 4, "cv=4 is more than the 3 groups"),
        (1, None, "cv must be"),
        ("loo", None, "cv must be"),
        (0.2, None, "cv must be"),
        ([], None, "No split of cv"),
        ([([0, 1], [12])], None, "indices below 12"),
        (GroupKFold(2), None, "groups"),
    ],
    ids=str,
)
def test_bad_splits_are_named(estimator, cv, groups, message, rng):
    X, y = rng.standard_normal((12, 3)), np.arange(12) % 2
    y = y if is_classifier(estimator) else X[:, 0]
    with pytest.raises(ValueError, match=message):
        clone(estimator).set_params(cv=cv).fit(X, y, groups=groups)


def test_dask_takes_a_number_of_folds_and_nothing_else(rng):
    X = rng.standard_normal((3000, 8))
    blocks, y = da.from_array(X, (1000, -1)), X[:, 2] + rng.standard_normal(3000)
    assert_allclose(M(cv=3).fit(blocks, y).coef_, np.eye(8)[2], atol=0.06)
    with pytest.raises((TypeError, ValueError), match="a splitter as cv"):
        M(cv=KFold()).fit(blocks, y)
    with pytest.raises((TypeError, ValueError), match="groups"):
        M().fit(blocks, y, groups=np.arange(3000) // 10)


def test_each_fold_gets_its_own_start_from_the_initial_estimator():
    empty = 0
    for rng in map(np.random.default_rng, range(5)):
        X, y = rng.standard_normal((60, 40)), rng.standard_normal(60)
        empty += not Garrote(initial_estimator=Ridge()).fit(X, y).coef_.any()
    assert empty >= 4


def test_a_frozen_start_takes_weights(rng):
    X = rng.standard_normal((50, 4))
    y = X[:, 0] + rng.standard_normal(50) / 10
    start = FrozenEstimator(LinearRegression().fit(X, y))
    model = Garrote(initial_estimator=start).fit(X, y, rng.uniform(1, 2, 50))
    assert_allclose(model.initial_coef_, start.coef_)
