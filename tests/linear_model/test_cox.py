"""The Cox model, against R's survival package and against brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneOut
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpursuit as sk
from skpursuit._kernels import CoxRows
from skpursuit._numerics import concordance

Cox = sk.MatchingPursuitCox
# From coxph and survfit of R's survival 3.5: the coefficients, the first row's survival
# at the times 1, 3 and 8, and the concordance.
FROM_R = {
    False: (
        [1.45705023, -0.09062953, -0.68286725],
        [0.62865330, 0.36723712, 0.01571390],
        0.75872534,
    ),
    True: (
        [1.73871014, -0.17689153, -0.82272198],
        [0.49462160, 0.25092937, 0.00633105],
        0.78610926,
    ),
}


def patients(rng, shape=(300, 40)):
    X = rng.standard_normal(shape)
    times = rng.exponential(np.exp(X[:, :3] @ [-1, 0.8, -0.6]))
    ends = rng.exponential(2, len(X))
    return X, np.column_stack([np.minimum(times, ends), times < ends])


@pytest.mark.parametrize("is_weighted", [False, True])
def test_tied_times_give_the_model_and_the_curves_of_r(is_weighted, layout):
    i = np.arange(1, 61)
    X = np.column_stack([np.sin(i * i), np.cos(3 * i), i % 3 == 0])
    times = np.floor(5 * np.exp(-X[:, 0] + X[:, 2] / 2 + np.sin(7 * i)))
    y, weights = np.column_stack([times, i % 4 != 0]), 1 + is_weighted * (i % 5) / 2
    model, (coef, survival, score) = (
        Cox(None).fit(layout(X), y, weights),
        FROM_R[is_weighted],
    )
    assert_allclose(model.coef_, coef, atol=1e-7)
    assert_allclose(model.predict_survival_function(X[:1], [1, 3, 8]), [survival], 1e-6)
    assert model.score(X, y, weights) == pytest.approx(score)


def test_derivatives_are_differences_of_the_partial_likelihood(rng):
    kernel = CoxRows(rng.integers(0, 8, 50).astype(float), rng.random(50) < 0.7)
    weights, (raw, change) = (
        rng.random(50) * (rng.random(50) < 0.8),
        rng.normal(size=(2, 1, 50)),
    )
    low, high = (kernel.evaluate(raw + t * change, weights) for t in [-1e-6, 1e-6])
    _, gradient, curvature = kernel.evaluate(raw, weights)
    assert np.vdot(gradient, change) == pytest.approx(
        weights @ (high[0] - low[0]) / 2e-6
    )
    product = kernel.hessian_product(curvature, weights, change[None])[0]
    assert_allclose(product, (high[1] - low[1]) / 2e-6, atol=1e-7)


def test_the_concordance_counts_all_pairs(rng):
    scores, times = rng.integers(0, 11, (2, 80))
    events, weights = rng.random(80) < 0.6, rng.random(80)
    is_before = (times[:, None] < times) | ((times[:, None] == times) & ~events)
    pairs = np.outer(weights * events, weights) * is_before
    wins = (np.sign(scores[:, None] - scores) + 1) / 2
    expected = np.vdot(pairs, wins) / pairs.sum()
    assert concordance(scores, times, events, weights) == pytest.approx(expected)
    assert np.isnan(concordance(scores, times, events & False, weights))


@pytest.mark.parametrize("selection", ["gradient", "forward", "swap"])
@pytest.mark.parametrize("size", [3, "auto", "ebic"])
def test_planted_features_are_found(size, selection, rng):
    model = Cox(size, selection=selection).fit(*patients(rng))
    assert_array_equal(np.flatnonzero(np.abs(model.coef_) > 0.3), [0, 1, 2])
    assert model.n_nonzero_coefs_ <= 6
    assert model.score(*patients(rng)) > 0.74


def test_noise_is_mostly_left_empty():
    sizes = []
    for rng in map(np.random.default_rng, range(10)):
        X, y = patients(rng, (150, 60))
        sizes.append(Cox().fit(X[:, 3:], y).n_nonzero_coefs_)
    assert sizes.count(0) >= 7


def test_the_validation_loss_is_the_cross_validated_partial_likelihood(rng):
    X, y = patients(rng, (90, 3))
    X = X[:, :1]

    def total_loss(scores, y):
        risks = (y[:, 0] >= y[:, :1]) @ np.exp(scores)
        return y[:, 1] @ (np.log(risks) - scores)

    expected = 0
    for train, _ in KFold(3).split(X):
        scores = Cox(1).fit(X[train], y[train]).predict(X)
        expected += total_loss(scores, y) - total_loss(scores[train], y[train])
    model = Cox(alpha=0, l1_alpha=0, cv=KFold(3)).fit(X, y)
    assert model.validation_loss_[1] == pytest.approx(expected / 90, 1e-3)


@pytest.mark.parametrize("cv", [LeaveOneOut(), 50], ids=str)
def test_folds_of_one_or_two_rows_find_the_features(cv, rng):
    model = Cox(cv=cv).fit(*patients(rng, (100, 5)))
    assert {0, 1, 2} <= set(model.support_)


def test_forced_features_bounds_and_groups(rng):
    X, y = patients(rng)
    model = Cox(3, always_include=[9], bounds={0: (0, 0.5)}).fit(X, y)
    assert model.coef_[0] == 0.5
    assert model.coef_[9]
    grouped = Cox("ebic", feature_groups=np.arange(40) // 4).fit(X, y)
    assert_allclose(grouped.coef_[:4], Cox(None).fit(X[:, :4], y).coef_, 1e-6)
    assert grouped.n_nonzero_coefs_ == 1


def test_an_offset_takes_the_place_of_a_known_effect(rng):
    X, y = patients(rng, (200, 3))
    whole = Cox(None).fit(X, y)
    offset = whole.coef_[0] * X[:, 0]
    rest = Cox(None).fit(X[:, 1:], y, offset=offset)
    found = rest.predict_survival_function(X[:, 1:], offset=offset)
    assert_allclose(found, whole.predict_survival_function(X), atol=1e-7)


def test_y_may_be_a_frame_or_a_structured_array(rng):
    X, y = patients(rng, (80, 4))
    expected, time, event = Cox(2).fit(X, y).coef_, y[:, 0], y[:, 1] > 0
    for other in [
        pd.DataFrame({"time": time, "event": event}),
        np.rec.fromarrays([event, time], names="status,days"),
        np.rec.fromarrays([time, event], names="days,status"),
    ]:
        assert_allclose(Cox(2).fit(X, other).coef_, expected)


def test_it_works_in_pipelines_and_searches(rng):
    X, y = patients(rng)
    grid = {"matchingpursuitcox__n_nonzero_coefs": [1, 3, 30]}
    search = GridSearchCV(make_pipeline(StandardScaler(), Cox()), grid, cv=3).fit(X, y)
    assert search.best_index_ == 1
    assert sk.PursuitCV(Cox(), max_nonzero_coefs=4).fit(X, y).n_nonzero_coefs_ >= 3
    assert_array_equal(sk.PursuitSelector(Cox(3)).fit(X, y).support_, [0, 1, 2])
    assert_allclose(Cox(3).path(X, y).coef[2], Cox(2).fit(X, y).coef_)


def test_a_feature_that_orders_all_events_gives_finite_curves():
    x = np.arange(30.0)[:, None]
    model = Cox().fit(x, np.column_stack([x, np.ones(30)]))
    curves = model.predict_survival_function(x, [-1, 10.5, 100])
    assert_allclose(curves[[0, 29], :2], [[1, 0], [1, 1]], atol=0.01)
    assert 0 < curves[29, 2] < 0.6


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1, 2, 3], "two columns"),
        ([[1, 1], [-2, 1], [3, 0]], "negative time"),
        ([[1, 0], [2, 0], [3, 0]], "no event"),
        ([[1, 1], [0, 2], [1, 3]], "second column of y"),
        (np.rec.fromarrays([[1, 2, 3], [1, 0, 1]], names="t,e"), "field 't'.*first"),
        ([[1, 1], [np.nan, 1], [3, 0]], "NaN"),
    ],
)
def test_a_bad_target_is_named(y, message):
    with pytest.raises(ValueError, match=message):
        Cox().fit(np.eye(3), y)
