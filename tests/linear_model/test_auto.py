"""What a bare fit chooses, over several seeds."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import clone, is_classifier
from sklearn.datasets import load_diabetes, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import cross_val_score

import skpursuit as sk
from skpursuit.plotting import ValidationDisplay

M, C = sk.MatchingPursuitRegressor, sk.MatchingPursuitClassifier
Garrote, GarroteClassifier = (
    sk.NonNegativeGarroteRegressor,
    sk.NonNegativeGarroteClassifier,
)
REGRESSORS = [M(), sk.BlendedPursuitRegressor(), Garrote()]


def generators(count):
    return [np.random.default_rng(seed) for seed in range(count)]


def spectra(rng, n_rows, n_columns=120):
    """Many noisy readings of three factors, as in spectra and gene expression."""
    factors = rng.standard_normal((n_rows, 3))
    X = factors @ rng.standard_normal((3, n_columns)) + 2 * rng.standard_normal(
        (n_rows, n_columns)
    )
    return X, factors.sum(axis=1) + 0.3 * rng.standard_normal(n_rows)


@pytest.mark.parametrize("estimator", REGRESSORS, ids=repr)
def test_wide_data_is_predicted_nearly_as_by_the_best_lasso_in_hindsight(estimator):
    scores = []
    for rng in generators(3):
        X, y = spectra(rng, 560)
        train, test = (X[:60], y[:60]), (X[60:], y[60:])
        lasso = max(Lasso(a).fit(*train).score(*test) for a in [0.1, 0.2, 0.4])
        models = clone(estimator), M("ebic")
        scores.append([*(model.fit(*train).score(*test) for model in models), lasso])
    ours, smallest, lasso = np.mean(scores, axis=0)
    assert ours > lasso - 0.03
    assert ours > smallest + 0.1


@pytest.mark.parametrize("estimator", [M(), sk.BlendedPursuitRegressor()], ids=repr)
def test_a_strong_sparse_signal_is_recovered_exactly_and_unshrunk(estimator):
    exact = 0
    for rng in generators(10):
        X = rng.standard_normal((150, 600))
        y = X[:, :6] @ rng.uniform(1, 2, 6) + 0.1 * rng.standard_normal(150)
        estimator.fit(X, y)
        exact += list(estimator.support_) == [*range(6)] and estimator.alpha_ == 0
    assert exact >= 9


@pytest.mark.parametrize(
    "options",
    [{}, {"loss": "huber"}, {"fit_intercept": False}, {"selection": "forward"}],
    ids=str,
)
def test_the_choice_can_be_given_back(options, rng):
    X, y = spectra(rng, 50)
    model = M(**options).fit(X, y)
    penalties = {"alpha": model.alpha_, "l1_alpha": model.l1_alpha_}
    again = M(model.n_nonzero_coefs_, **penalties, **options).fit(X, y)
    assert max(penalties.values()) > 0
    assert_allclose(again.coef_, model.coef_, atol=1e-8)


def test_a_given_alpha_stays_and_only_the_size_is_chosen(rng):
    model = M(alpha=0.2).fit(*spectra(rng, 50))
    assert model.alpha_ == 0.2
    assert model.n_nonzero_coefs_ > 8


@pytest.mark.parametrize("n_columns", [40, 510], ids=["grams", "rows"])
@pytest.mark.parametrize(
    "estimator", [M(), Garrote(), C(), GarroteClassifier()], ids=repr
)
def test_order_units_storage_and_copies_do_not_matter(estimator, n_columns, rng):
    X, y = spectra(rng, 40, n_columns)
    y = y > 0 if is_classifier(estimator) else y
    expected = clone(estimator).fit(X, y).coef_
    rows, columns = rng.permutation(40), rng.permutation(n_columns)
    units = 10.0 ** rng.integers(-6, 7, n_columns) * rng.choice([-1, 1], n_columns)
    found = clone(estimator).fit(
        sp.csr_array((X * units + units)[rows][:, columns]), y[rows]
    )
    assert expected.any()
    assert_allclose(found.coef_ * units[columns], expected[..., columns], atol=1e-6)
    if isinstance(estimator, M | C):
        copied = clone(estimator).fit(np.tile(X, (30, 1)), np.tile(y, 30))
        assert_allclose(copied.coef_, expected, atol=1e-6)


def test_repeated_rows_of_a_discrete_table_are_evidence(rng):
    X = rng.integers(0, 2, (4000, 4)).astype(float)
    y = rng.random(4000) < expit(0.5 * X[:, 1])
    effect = LogisticRegression(C=1e6).fit(X, y).coef_[0, 1]
    assert_allclose(C().fit(X, y).coef_[0], [0, effect, 0, 0], atol=0.1)
    assert_array_equal(C().fit(X, X[:, 0] * X[:, 2]).support_, [0, 2])


@pytest.mark.parametrize("estimator", [M(), M("ebic"), Garrote()], ids=repr)
def test_the_scale_of_the_weights_does_not_matter(estimator):
    exact = 0
    for rng in generators(5):
        X, spread = rng.standard_normal((100, 40)), rng.uniform(0.5, 2, 100)
        y = 2 * X[:, 0] - X[:, 1] + spread * rng.standard_normal(100)
        first, *others = (
            clone(estimator).fit(X, unit * y, 1 / (spread * unit) ** 2).coef_ / unit
            for unit in [1, 0.1, 0.001]
        )
        assert_allclose(others, [first, first], atol=1e-8)
        exact += list(np.flatnonzero(np.abs(first) > 0.25)) == [0, 1]
    assert exact >= 4


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("n_rows", [300, 1000])
def test_exposure_adds_no_samples(whole, n_rows):
    exact = 0
    for rng in generators(5):
        X, exposure = rng.standard_normal((n_rows, 20)), rng.uniform(1, 100, n_rows)
        exposure = exposure.round() if whole else exposure
        rates = rng.poisson(exposure * np.exp(0.5 * X[:, 0] - 1)) / exposure
        exact += list(M(loss="poisson").fit(X, rates, exposure).support_) == [0]
    assert exact >= 4


@pytest.mark.parametrize("size", ["auto", "ebic"])
@pytest.mark.parametrize(
    "estimator", [C(class_weight="balanced"), M(loss="poisson")], ids=repr
)
def test_rare_events_at_random_get_no_features(estimator, size):
    estimator, empty = clone(estimator).set_params(n_nonzero_coefs=size), 0
    for rng in generators(8):
        X, y = rng.standard_normal((2000, 30)), (rng.random(2000) < 0.01).astype(int)
        empty += estimator.fit(X, y).n_nonzero_coefs_ == 0
    assert empty >= (8 if size == "ebic" else 6)


@pytest.mark.parametrize("sentinel", [99999, 1e12, -1e20])
@pytest.mark.parametrize(
    "estimator", [*REGRESSORS, M(3), sk.FrankWolfeRegressor(10)], ids=repr
)
def test_the_huber_loss_shrugs_off_a_sentinel(estimator, sentinel, rng):
    X = rng.standard_normal((200, 3))
    y = X @ [3, -2, 1] + 0.1 * rng.standard_normal(200)
    y[0] = sentinel
    model = clone(estimator).set_params(loss="huber").fit(X, y)
    assert_allclose(model.coef_, [3, -2, 1], atol=0.04)
    assert model.loss_curve_[-1] >= 0.99 * model.huber_threshold_ * abs(sentinel) / 200


def test_a_far_target_that_the_features_explain_is_no_sentinel(rng):
    X = rng.standard_normal((200, 2))
    X[0, 0] = 1e6
    y = X @ [3, -2] + 0.1 * rng.standard_normal(200)
    model = M(loss="huber").fit(X, y)
    assert np.abs(model.predict(X) - y).max() < 0.5
    assert M().fit(X, y).coef_[0] == pytest.approx(3, 1e-3)


def test_probabilities_are_not_overconfident():
    X, y = load_wine(return_X_y=True)
    assert -cross_val_score(C(), X, y, scoring="neg_log_loss").mean() < 0.15
    x = np.arange(4.0)[:, None]
    for estimator in C(), GarroteClassifier():
        assert estimator.fit(x, [0, 0, 1, 1]).predict_proba(x).min() > 1e-3
    assert_array_equal(C().fit(x, [0, 0, 1, 1]).predict(x), [0, 0, 1, 1])


def test_exchanges_drop_the_terms_that_later_ones_made_useless():
    estimator = M("ebic", selection="swap")
    x = np.linspace(0, 2, 30)
    powers = x[:, None] ** np.arange(1, 6)
    assert_allclose(estimator.fit(powers, 5 * x + x**4).coef_, [5, 0, 0, 1, 0], 1e-9)
    exact = 0
    for rng in generators(10):
        a, b, e, noise = rng.standard_normal((4, 50))
        estimator.fit(np.column_stack([a, b, a + b + e / 2]), a + b + noise / 10)
        exact += list(estimator.support_) == [0, 1]
    assert exact >= 9


@pytest.mark.parametrize("estimator", REGRESSORS, ids=repr)
def test_an_exact_fit_on_three_rows_is_found(estimator):
    assert estimator.fit([[1], [2], [3]], [2, 4, 6]).coef_ == pytest.approx([2], 1e-5)


def test_a_warning_counts_the_iterations_that_were_run(rng):
    t = np.linspace(0, 1, 60)
    X = rng.random((80, 12)) @ np.exp(-np.square(t - rng.random((12, 1))))
    y = (
        np.linalg.svd(X - X.mean(axis=0))[0][:, :6].sum(axis=1)
        + rng.standard_normal(80) / 1e3
    )
    assert M().fit(X, y).score(X, y) > 0.99
    with pytest.warns(ConvergenceWarning, match="after 300 iterations.*raise max_iter"):
        sk.BlendedPursuitRegressor("ebic", max_iter=300).fit(X, y)


@pytest.mark.parametrize(
    "estimator", [sk.BlendedPursuitRegressor(None), M(None, loss="poisson")], ids=repr
)
def test_a_term_that_dwarfs_the_others_does_not_end_the_fit(estimator, rng):
    X = rng.standard_normal((300, 20))
    if estimator.loss == "poisson":
        y = rng.poisson(np.exp(X @ rng.normal(0, 1.2, 20)))
    else:
        y = X @ np.r_[1e6, np.ones(19)] + rng.standard_normal(300) / 10
    best = M(None, loss=estimator.loss, always_include=range(20)).fit(X, y)
    assert estimator.fit(X, y).loss_curve_[-1] == pytest.approx(
        best.loss_curve_[-1], 1e-3
    )


def test_ebic_is_the_criterion_along_the_greedy_path():
    X, y = load_diabetes(return_X_y=True)
    losses = M(None).path(X, y).loss
    scores = 442 * np.log(losses) + np.arange(11) * (np.log(442) + 2 * np.log(10))
    model = M("ebic").fit(X, y)
    assert_allclose(model.coef_, M(int(scores.argmin())).fit(X, y).coef_)
    assert model.alpha_ == 0


@pytest.mark.parametrize("estimator", [*REGRESSORS, C(), GarroteClassifier()], ids=repr)
def test_the_curve_is_the_loss_on_new_rows_and_is_drawn(estimator, rng):
    X, y = spectra(rng, 1200, 40)
    y = y > 0 if is_classifier(estimator) else 100 * y
    model = clone(estimator).fit(X[:200], y[:200])
    if is_classifier(model):
        loss = -model.predict_log_proba(X)[np.arange(1200), y.astype(int)][200:].mean()
    else:
        loss = np.square(model.predict(X) - y)[200:].mean() / 2
    curve = dict(zip(model.validation_sizes_, model.validation_loss_, strict=True))
    assert curve[model.n_nonzero_coefs_] == pytest.approx(loss, 0.35)
    display = ValidationDisplay.from_estimator(model)
    assert_array_equal(display.line_.get_ydata(), model.validation_loss_)
    assert display.chosen == len(model.support_)
    assert not hasattr(
        model.set_params(n_nonzero_coefs=2, alpha=0.1).fit(X, y), "validation_loss_"
    )


def test_each_target_gets_its_own_choice(rng):
    X, y = spectra(rng, 50)
    Y = np.column_stack([y, X[:, 7] + rng.standard_normal(50) / 10])
    both, alone = M().fit(X, Y), [M().fit(X, target) for target in Y.T]
    assert_allclose(both.coef_, [model.coef_ for model in alone])
    assert_array_equal(both.alpha_, [model.alpha_ for model in alone])
    assert_array_equal(both.n_nonzero_coefs_, [alone[0].n_nonzero_coefs_, 1])
    assert both.validation_loss_.shape == (2, len(both.validation_sizes_))


def test_rare_columns_that_pick_out_rows_are_no_exact_fit(rng):
    X = (rng.random((1200, 1500)) < 0.004) * rng.uniform(0.5, 1, (1200, 1500))
    y = (rng.random(1200) < 0.1).astype(float)
    X[:, 0] = y * (rng.random(1200) < 0.6) * rng.uniform(0.5, 1, 1200)
    X = sp.csr_array(X)
    assert M("ebic").fit(X[:200], y[:200]).score(X[:200], y[:200]) > 0.999
    assert M().fit(X[:200], y[:200]).score(X[200:], y[200:]) > 0.45


@pytest.mark.parametrize("n_members", [1, 3])
def test_balancing_a_tiny_class_is_warned_of(n_members, rng):
    X = rng.standard_normal((200, 10))
    y = (3 * X[:, 0] - 2 * X[:, 1] > 0).astype(int)
    y[:n_members] = 2
    with pytest.warns(
        UserWarning, match=f"class_weight gives 33%.* {n_members} samples"
    ):
        model = C(class_weight="balanced").fit(X, y)
    assert n_members > 1 or {0, 1} <= set(model.support_)


@pytest.mark.parametrize("estimator", [M(), Garrote()], ids=repr)
def test_a_relation_among_all_columns_is_found(estimator, rng):
    parts = rng.lognormal(size=(640, 1)) * rng.lognormal(0, 0.5, (640, 40))
    X, y = np.column_stack([parts[:, 1:], parts.sum(axis=1)]), parts[:, 0]
    assert estimator.fit(X[:140], y[:140]).score(X[140:], y[140:]) > 0.99


@pytest.mark.parametrize("shape", [(60, 120), (3000, 30)], ids=["kept", "condensed"])
@pytest.mark.parametrize("estimator", [M(), Garrote()], ids=repr)
def test_dask_gives_the_choice_made_in_memory(estimator, shape, rng):
    (X, y), weights = spectra(rng, *shape), rng.uniform(1, 2, shape[0])
    found = clone(estimator).fit(da.from_array(X, (len(X) // 3, -1)), y, weights)
    # Condensed rows have folds of their own.
    tolerance = 1e-9 if len(X) < 100 else 0.02
    assert_allclose(found.coef_, estimator.fit(X, y, weights).coef_, atol=tolerance)
