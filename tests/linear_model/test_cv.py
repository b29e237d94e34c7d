"""Cross-validation of whole paths, against scikit-learn's grid search."""

import numpy as np
import pyarrow as pa
import pytest
import sklearn
from helpers import linear_problem as problem
from helpers import need_routed_score
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.metrics import make_scorer, mean_absolute_error, r2_score
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    cross_val_predict,
    cross_validate,
)
from sklearn.pipeline import make_pipeline

import skpursuit as sk


@pytest.mark.parametrize(
    ("estimator", "scoring"),
    [
        (sk.MatchingPursuitRegressor(), None),
        (sk.NonNegativeMatchingPursuitRegressor(), "neg_mean_absolute_error"),
        (sk.MatchingPursuitRegressor(alpha=0.1), "neg_mean_squared_error"),
        (sk.MatchingPursuitRegressor(loss="huber"), "neg_root_mean_squared_error"),
        (sk.MatchingPursuitRegressor(), "neg_median_absolute_error"),
        (sk.MatchingPursuitClassifier(), "neg_log_loss"),
        (sk.MatchingPursuitClassifier(), None),
    ],
)
def test_cross_validation_agrees_with_a_grid_search(estimator, scoring):
    X, y = problem(estimator)
    options, groups = {"cv": GroupKFold(3), "scoring": scoring}, np.arange(120) % 7
    grid = GridSearchCV(estimator, {"n_nonzero_coefs": range(1, 10)}, **options)
    grid.fit(X, y, groups=groups)
    search = sk.PursuitCV(estimator, **options).fit(X, y, groups=groups)
    scores = search.cv_results_["mean_test_score"][1:]
    assert_allclose(
        scores, grid.cv_results_["mean_test_score"][: len(scores)], rtol=1e-6
    )
    assert search.n_nonzero_coefs_ == grid.best_params_["n_nonzero_coefs"]
    assert search.score(X, y) == pytest.approx(grid.score(X, y))


def test_one_standard_error_takes_the_smallest_size_near_the_best():
    estimator = sk.MatchingPursuitRegressor()
    search = sk.PursuitCV(estimator, one_standard_error=True).fit(
        *problem(estimator, 30)
    )
    scores = np.array([search.cv_results_[f"split{i}_test_score"] for i in range(5)])
    means = scores.mean(axis=0)
    bar = means.max() - scores[:, means.argmax()].std(ddof=1) / 5**0.5
    assert (
        means[search.n_nonzero_coefs_] >= bar > means[: search.n_nonzero_coefs_].max()
    )


def test_weights_and_groups_are_routed(rng):
    estimator = sk.MatchingPursuitRegressor()
    (X, y), weights, groups = problem(estimator), rng.random(120), np.arange(120) % 7
    scorer = make_scorer(mean_absolute_error, greater_is_better=False)
    options = {"cv": GroupKFold(3), "scoring": scorer}
    direct = sk.PursuitCV(estimator, **options).fit(X, y, weights, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        estimator.set_fit_request(sample_weight="importance")
        scorer.set_score_request(sample_weight="importance")
        routed = sk.PursuitCV(estimator, **options).fit(
            X, y, groups=groups, importance=weights
        )
        grid = GridSearchCV(estimator, {"n_nonzero_coefs": range(1, 10)}, **options)
        grid.fit(X, y, groups=groups, importance=weights)
    for search in (direct, routed):
        assert_allclose(
            search.cv_results_["mean_test_score"][1:],
            grid.cv_results_["mean_test_score"],
        )
        assert_allclose(search.coef_, grid.best_estimator_.coef_)


def test_cross_validation_refuses_other_estimators():
    with pytest.raises(TypeError, match="make PursuitCV its last step"):
        sk.PursuitCV(sk.GreedyNMF()).fit(np.eye(6), np.ones(6))


def test_scorer_without_weights_warns(rng):
    search = sk.PursuitCV(
        sk.MatchingPursuitRegressor(), scoring=lambda m, X, y: m.score(X, y)
    )
    with pytest.warns(UserWarning, match="unweighted"):
        search.fit(*problem(search.estimator), rng.random(120))
    assert search.n_nonzero_coefs_ >= 4


@pytest.mark.parametrize(
    "estimator",
    [
        sk.MatchingPursuitRegressor(),
        sk.MatchingPursuitRegressor(loss="poisson"),
        sk.NonNegativeGarroteRegressor(),
    ],
    ids=repr,
)
def test_penalties_are_searched_as_on_a_grid(estimator):
    X, y = problem(estimator, 40)
    y = np.exp(y / 8)
    alphas, cv = [0.001, 0.3], KFold(3)
    search = sk.PursuitCV(estimator, max_nonzero_coefs=3, alphas=alphas, cv=cv).fit(
        X, y
    )
    grid = GridSearchCV(
        estimator, {"alpha": alphas, "n_nonzero_coefs": [1, 2, 3]}, cv=cv
    ).fit(X, y)
    sized = search.cv_results_["n_nonzero_coefs"] > 0
    assert_allclose(
        search.cv_results_["mean_test_score"][sized],
        grid.cv_results_["mean_test_score"],
        1e-6,
    )
    assert_array_equal(search.cv_results_["alpha"][sized], np.repeat(alphas, 3))
    assert search.alpha_ == grid.best_params_["alpha"]
    assert_allclose(search.coef_, grid.best_estimator_.coef_)


def test_many_targets_are_scored_as_on_a_grid():
    estimator = sk.MatchingPursuitRegressor()
    X, y = problem(estimator)
    Y = np.column_stack([y, X[:, 5] + y / 9])
    search = sk.PursuitCV(estimator, max_nonzero_coefs=2).fit(X, Y)
    grid = GridSearchCV(estimator, {"n_nonzero_coefs": [1, 2]}).fit(X, Y)
    assert_allclose(
        search.cv_results_["mean_test_score"][1:], grid.cv_results_["mean_test_score"]
    )


def test_noise_mostly_gets_no_features():
    sizes = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, y = rng.standard_normal((100, 20)), rng.standard_normal(100)
        search = sk.PursuitCV(sk.MatchingPursuitRegressor(), max_nonzero_coefs=5).fit(
            X, y
        )
        sizes.append(search.n_nonzero_coefs_)
        assert len(search.support_) == sizes[-1]
        assert sizes[-1] or search.predict(X) == pytest.approx(y.mean())
    assert sizes.count(0) >= 6


def test_the_simplex_has_no_model_without_features(rng):
    search = sk.PursuitCV(sk.FrankWolfeRegressor(constraint="simplex"), cv=2)
    search.fit(rng.standard_normal((20, 3)), rng.standard_normal(20))
    assert search.cv_results_["n_nonzero_coefs"][0] == 1


@pytest.mark.parametrize("cv", [5, LeaveOneOut()])
def test_folds_of_one_row_are_scored_against_the_whole_variance(cv, rng):
    X = rng.standard_normal((9, 3))
    y = 3 * X[:, 1] + rng.standard_normal(9) / 10
    search = sk.PursuitCV(
        sk.MatchingPursuitRegressor(), cv=cv, max_nonzero_coefs=1
    ).fit(X, y)
    assert_array_equal(search.support_, [1])
    pooled = r2_score(y, cross_val_predict(LinearRegression(), X[:, [1]], y, cv=cv))
    assert search.best_score_ == pytest.approx(pooled, abs=1e-3 if cv == 5 else 1e-12)


def test_a_fold_without_weight_is_left_out():
    estimator = sk.MatchingPursuitRegressor()
    X, y = problem(estimator, 100)
    search = sk.PursuitCV(estimator).fit(X, y, np.arange(100) >= 20)
    expected = sk.PursuitCV(estimator, cv=4).fit(X[20:], y[20:])
    assert_allclose(
        search.cv_results_["mean_test_score"], expected.cv_results_["mean_test_score"]
    )
    assert np.isnan(search.cv_results_["split0_test_score"]).all()


@pytest.mark.parametrize("scoring", ["neg_log_loss", "f1_macro"])
def test_a_class_of_two_members_need_not_be_in_every_fold(scoring, rng):
    X = rng.standard_normal((60, 4))
    y = np.where(X[:, 2] > 0, "a", "b")
    y[:2] = "c"
    estimator = sk.MatchingPursuitClassifier(alpha=0.01)
    search = sk.PursuitCV(estimator, cv=KFold(4), scoring=scoring).fit(X, y)
    assert 2 in search.support_
    assert np.isfinite(search.best_score_)


def test_routing_reaches_score_and_keeps_a_generator_of_splits(rng):
    estimator = sk.MatchingPursuitRegressor()
    (X, y), weights = problem(estimator), rng.random(120) ** 4
    with sklearn.config_context(enable_metadata_routing=True):
        search = sk.PursuitCV(estimator, cv=KFold(3).split(X)).fit(X, y)
        assert "split2_test_score" in search.cv_results_
        pipeline = make_pipeline(sk.PursuitCV(estimator)).fit(X, y)
        assert pipeline.score(X, y) == pytest.approx(r2_score(y, pipeline.predict(X)))
        need_routed_score()
        estimator.set_fit_request(sample_weight=True).set_score_request(
            sample_weight=True
        )
        ours, grid = (
            cross_validate(each, X, y, cv=2, params={"sample_weight": weights})
            for each in [
                sk.PursuitCV(estimator, max_nonzero_coefs=3),
                GridSearchCV(estimator, {"n_nonzero_coefs": [1, 2, 3]}),
            ]
        )
    assert_allclose(ours["test_score"], grid["test_score"])


def test_an_arrow_table_is_a_frame():
    search = sk.PursuitCV(sk.MatchingPursuitRegressor(always_include=["x7"]))
    X, y = problem(search.estimator)
    search.fit(pa.table({f"x{j}": column for j, column in enumerate(X.T)}), y)
    assert 7 in search.support_
    assert search.feature_names_in_[7] == "x7"


@pytest.mark.parametrize(
    ("alphas", "message"), [([-1], "at least 0"), ([], "empty"), (1.0, "list")]
)
def test_bad_penalties_are_named(alphas, message):
    with pytest.raises(ValueError, match=f"alphas.*{message}"):
        sk.PursuitCV(sk.MatchingPursuitRegressor(), alphas=alphas).fit(
            np.eye(9), np.ones(9)
        )
