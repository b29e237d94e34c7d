import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes

import skpursuit as sk
from skpursuit._solvers.linear import Halves, false_selection_bound

Regressor = sk.MatchingPursuitRegressor


def correlated(seed, shape=(200, 500), n_true=5, correlation=0.7):
    """Neighbouring columns are correlated. The true ones are evenly spread."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal(shape)
    for j in range(1, shape[1]):
        X[:, j] = correlation * X[:, j - 1] + (1 - correlation**2) ** 0.5 * X[:, j]
    true = np.arange(n_true) * (shape[1] // max(n_true, 1))
    signal = X[:, true] @ rng.choice([-1, 1], n_true)
    return X, signal + rng.standard_normal(shape[0]), true


def test_five_true_of_500_correlated_features_are_found():
    n_false = []
    for seed in range(4):
        X, y, true = correlated(seed)
        selector = sk.StabilitySelector().fit(X, y)
        assert set(selector.support_) >= set(true)
        assert selector.expected_false_selections_ <= 1
        n_false.append(len(selector.support_) - 5)
    assert np.mean(n_false) <= 1


@pytest.mark.parametrize(("allowed", "size"), [(1, "auto"), (4, "auto"), (1, 3)])
def test_on_noise_the_false_selections_keep_to_the_bound(allowed, size):
    selector = sk.StabilitySelector(
        Regressor(size), max_false_selections=allowed, n_pairs=10
    )
    counts = [
        len(selector.fit(*correlated(seed, (60, 40), 0, 0)[:2]).support_)
        for seed in range(25)
    ]
    assert np.mean(counts) <= selector.expected_false_selections_ <= allowed


@pytest.mark.parametrize(
    ("threshold", "factor"), [(0.6, 2.63), (0.75, 1.02), (0.8, 0.824), (0.9, 0.431)]
)
def test_the_bound_is_shah_and_samworths(threshold, factor):
    assert_allclose(false_selection_bound(threshold, 20, 400, 50), factor, 2e-3)


def test_large_fits_get_the_bound_of_meinshausen_and_buhlmann():
    assert_allclose(false_selection_bound(0.9, 7, 10, 50), 49 / (0.8 * 10))


def test_frequencies_are_those_of_weighted_fits_to_the_halves(monkeypatch, layout, rng):
    halves, draw = [], Halves.draw

    def record(self, seed):
        halves.extend(pair := draw(self, seed))
        return pair

    monkeypatch.setattr(Halves, "draw", record)
    X, y, _ = correlated(0, (60, 30), 2)
    weights, offset = rng.random(60) * (np.arange(60) > 5), X[:, 7]
    selector = sk.StabilitySelector(Regressor(4), n_pairs=6, n_jobs=1)
    selector.fit(layout(X), y, weights, offset=offset)
    used = [
        Regressor(4).fit(X[rows], y[rows], weights[rows], offset=offset[rows]).coef_
        for rows in halves
    ]
    assert_allclose(selector.selection_frequencies_, np.mean(np.array(used) != 0, 0))
    for first, second in zip(halves[::2], halves[1::2], strict=True):
        assert sorted([*first, *second]) == list(range(6, 60))
        assert len(first) == len(second)


def test_halves_share_each_class_evenly_and_split_no_group(rng):
    X, y = rng.standard_normal((60, 3)), np.repeat([0, 1, 2], [44, 12, 4])
    samples = sk.MatchingPursuitClassifier()._task(X, y, None).samples
    groups = np.arange(60) // 2
    for seed in range(5):
        first, _ = Halves(samples, None).draw(seed)
        assert np.bincount(y[first]).tolist() == [22, 6, 2]
        first, second = Halves(samples, groups).draw(seed)
        assert np.bincount(y[first]).tolist() == [22, 6, 2]
        assert not set(groups[first]) & set(groups[second])


def test_groups_keep_a_subjects_repeats_from_passing_for_evidence(rng):
    subjects = np.repeat(np.arange(40), 6)
    X = rng.standard_normal((40, 100))[subjects] + rng.normal(0, 0.01, (240, 100))
    y, selector = rng.standard_normal(40)[subjects], sk.StabilitySelector(Regressor(8))
    assert len(selector.fit(X, y).support_) > 0
    assert len(selector.fit(X, y, groups=subjects).support_) == 0


@pytest.mark.parametrize(
    ("estimator", "target"),
    [
        (None, lambda y: np.array(["low", "mid", "high"])[np.digitize(y, [-1, 1])]),
        (None, lambda y: np.column_stack([y, -y])),
        (Regressor(loss="poisson"), lambda y: np.exp(y / 3).round()),
        (Regressor(None, l1_alpha=0.4), lambda y: y),
        (sk.MatchingPursuitCox(), lambda y: np.c_[np.exp(y), np.arange(200) % 4 > 0]),
    ],
    ids=["classes", "targets", "counts", "lasso", "survival"],
)
def test_other_models_find_the_true_features(estimator, target):
    X, y, true = correlated(0, (200, 60), 2, 0.3)
    selector = sk.StabilitySelector(estimator, n_pairs=10).fit(X, target(y))
    assert set(selector.support_) >= set(true)
    assert len(selector.support_) <= 4


def test_feature_groups_are_selected_whole_and_forced_features_are_kept():
    X, y, _ = correlated(0, (200, 60), 2, 0)
    labels = [f"g{j // 3}" for j in range(59)] + [None]
    model = Regressor(feature_groups=labels, always_include=[59])
    selector = sk.StabilitySelector(model, threshold=0.9, n_pairs=10).fit(X, y)
    assert selector.support_.tolist() == [0, 1, 2, 30, 31, 32, 59]
    summary = pickle.loads(pickle.dumps(selector)).summary()
    table = summary.to_frame()
    assert table.feature[table.selected].tolist() == ["g0", "g10", "x59"]
    assert table.n_columns[:3].tolist() == [3, 3, 1]
    assert table.frequency.is_monotonic_decreasing
    assert_allclose(table.frequency.sum(), selector.mean_size_ + 1)
    assert summary.header["Groups"] == "3 of 21"


def test_constant_columns_do_not_flatter_the_bound():
    X, y = load_diabetes(return_X_y=True)
    plain, padded = (
        sk.StabilitySelector(n_pairs=10).fit(table, y)
        for table in (X, np.column_stack([X, np.ones((len(X), 90))]))
    )
    assert padded.expected_false_selections_ == plain.expected_false_selections_


def test_the_seed_changes_the_frequencies_and_threads_do_not():
    X, y, _ = correlated(0, (80, 60), 2)
    first, threaded, other = (
        sk.StabilitySelector(n_pairs=10, **options).fit(X, y).selection_frequencies_
        for options in ({"n_jobs": 1}, {"n_jobs": 3}, {"random_state": 1})
    )
    assert_array_equal(first, threaded)
    assert (first != other).any()


def test_fits_too_large_for_the_bound_are_warned_of():
    X, y, _ = correlated(0, (80, 20), 2)
    with pytest.warns(UserWarning, match="15 of 20 .* smaller n_nonzero_coefs"):
        selector = sk.StabilitySelector(Regressor(15), n_pairs=5).fit(X, y)
    assert (selector.threshold_, selector.expected_false_selections_) == (1, 11.25)


def test_true_features_that_crowd_each_other_out_are_warned_of():
    X, y, true = correlated(0, (600, 40), 20, 0)
    with pytest.warns(UserWarning, match="Raise max_false_selections"):
        sk.StabilitySelector(n_pairs=10).fit(X, y)
    selector = sk.StabilitySelector(max_false_selections=12, n_pairs=10).fit(X, y)
    assert set(selector.support_) >= set(true)


def test_a_half_that_cannot_be_fitted_is_named(rng):
    selector = sk.StabilitySelector(Regressor(loss="poisson"))
    with pytest.raises(ValueError, match="too little data to fit half"):
        selector.fit(rng.standard_normal((20, 3)), np.arange(20) == 0)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": sk.GreedyNMF()},
        {"threshold": 0.5},
        {"threshold": 1.1},
        {"threshold": "high"},
        {"max_false_selections": 0},
        {"n_pairs": 0},
    ],
    ids=str,
)
def test_a_bad_parameter_is_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        sk.StabilitySelector(**options).fit(*correlated(0, (20, 5))[:2])
