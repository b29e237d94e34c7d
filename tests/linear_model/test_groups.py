import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import scipy_nnls
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import (
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
)
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer

from skpursuit import (
    MatchingPursuitClassifier,
    MatchingPursuitRegressor,
    NonNegativeMatchingPursuitRegressor,
    PursuitCV,
    PursuitSelector,
)

LEVELS = [5, 3, 12, 2, 8]
GROUPS = np.append(np.repeat(np.arange(5), LEVELS), [5, 6, 7])
REGRESSORS = [MatchingPursuitRegressor, NonNegativeMatchingPursuitRegressor]


def table(seed=0, n_rows=150, noise=0.5):
    """Five one-hot categories and three numbers, of which 0, 2 and 6 matter."""
    rng = np.random.default_rng(seed)
    blocks = [np.eye(k)[rng.permutation(n_rows) % k] for k in LEVELS]
    X = np.hstack([*blocks, rng.standard_normal((n_rows, 3))])
    y = blocks[0] @ np.arange(5) + blocks[2] @ np.linspace(0, 3, 12) + X[:, -2]
    return X, y + noise * rng.standard_normal(n_rows)


def chosen(model, groups=GROUPS):
    return np.unique(groups[model.support_]).tolist()


@pytest.mark.parametrize("selection", ["gradient", "forward", "swap"])
@pytest.mark.parametrize("size", [3, "auto", "ebic"])
def test_planted_groups_enter_whole_and_are_fitted_exactly(size, selection, layout):
    X, y = table()
    model = MatchingPursuitRegressor(size, feature_groups=GROUPS, selection=selection)
    model.set_params(alpha=0).fit(layout(X), y)
    wanted = np.isin(GROUPS, [0, 2, 6])
    assert_array_equal(model.coef_ != 0, wanted)
    assert model.n_nonzero_coefs_ == 3
    reference = LinearRegression().fit(X[:, wanted], y).predict(X[:, wanted])
    assert_allclose(model.predict(X), reference, atol=1e-9)


@pytest.mark.parametrize("cap", [1, 2, 4, 6])
@pytest.mark.parametrize("selection", ["gradient", "forward"])
def test_the_coding_of_a_group_plays_no_part(cap, selection, rng):
    X, y = table(noise=3)
    blocks = [X[:, group == GROUPS] for group in range(8)]
    mixed = [b @ rng.standard_normal((b.shape[1], b.shape[1] + 2)) for b in blocks]
    dropped = [b[:, 1:] if b.shape[1] > 1 else b for b in blocks]
    predictions = []
    for coding in blocks, mixed, dropped:
        groups = np.repeat(np.arange(8), [b.shape[1] for b in coding])
        model = MatchingPursuitRegressor(
            cap, feature_groups=groups, selection=selection
        )
        predictions.append(model.fit(np.hstack(coding), y).predict(np.hstack(coding)))
    assert_allclose(predictions[1:], [predictions[0]] * 2, atol=1e-8)


@pytest.mark.parametrize("regressor", REGRESSORS)
def test_under_noise_a_large_group_is_picked_as_often_as_a_column(regressor, rng):
    X, groups = rng.standard_normal((100, 31)), np.append(np.zeros(30), 1)
    Y = rng.standard_normal((100, 200))
    # Over the cone, the column is a candidate only with the right sign.
    Y *= np.sign((X[:, -1] - X[:, -1].mean()) @ Y)
    model = regressor(1, feature_groups=groups).fit(X, Y)
    assert 0.38 < np.mean(model.coef_[:, -1] != 0) < 0.62


def test_auto_leaves_out_an_identifier():
    X, y = table(n_rows=60)
    groups = np.append(GROUPS, np.full(60, 8))
    model = MatchingPursuitRegressor(feature_groups=groups)
    assert chosen(model.fit(np.hstack([X, np.eye(60)]), y), groups) == [0, 2, 6]


@pytest.mark.parametrize("size", [4, "auto"])
def test_groups_of_one_are_no_groups(size):
    X, y = table()
    grouped = MatchingPursuitRegressor(size, feature_groups=np.arange(33)).fit(X, y)
    assert_array_equal(grouped.coef_, MatchingPursuitRegressor(size).fit(X, y).coef_)


def test_groups_that_depend_on_one_another_get_the_least_coefficients():
    X, y = table()
    X[:, 5:8] = np.column_stack(
        [X[:, 0], X[:, 1:5].sum(axis=1) * (y > 4), X[:, 1:5].sum(axis=1) * (y <= 4)]
    )
    model = MatchingPursuitRegressor(None, feature_groups=GROUPS).fit(X, y)
    scores = (X - X.mean(axis=0)) / X.std(axis=0)
    assert_allclose(model.coef_ * X.std(axis=0), np.linalg.pinv(scores, 1e-9) @ y)


def test_a_ridge_acts_on_the_standardized_coefficients():
    X, y = table()
    model = MatchingPursuitRegressor(3, feature_groups=GROUPS, alpha=0.2).fit(X, y)
    used = X[:, model.support_]
    reference = Ridge(0.2 * len(y)).fit(used / used.std(axis=0), y)
    assert_allclose(model.coef_[model.support_] * used.std(axis=0), reference.coef_)


def test_splines_in_float32_get_tame_coefficients(rng):
    x = rng.uniform(size=(300, 4))
    X = SplineTransformer().fit_transform(x).astype(np.float32)
    y, groups = np.sin(6 * x[:, 1]), np.repeat(np.arange(4), 7)
    model = MatchingPursuitRegressor(1, feature_groups=groups).fit(X, y)
    assert chosen(model, groups) == [1]
    assert np.abs(model.coef_).max() < 20
    assert model.score(X, y) > 0.99


@pytest.mark.parametrize("cap", [3, None])
def test_groups_over_the_cone_and_in_a_box_are_optimal_on_their_columns(cap):
    X, y = table()
    options = {"feature_groups": GROUPS, "fit_intercept": False}
    cone = NonNegativeMatchingPursuitRegressor(cap, **options).fit(X, y)
    box = MatchingPursuitRegressor(cap, bounds=(-0.5, 3), **options).fit(X, y)
    for model, solve in [
        (cone, lambda A: scipy_nnls(A, y)),
        (box, lambda A: lsq_linear(A, y, (-0.5, 3), method="bvls", tol=1e-14).values()),
    ]:
        A = X[:, model.support_] if cap else X
        assert_allclose(model.predict(X), A @ next(iter(solve(A))), atol=1e-7)
        assert not cap or chosen(model) == [0, 2, 6]


@pytest.mark.parametrize("options", [{}, {"bounds": (0, None)}])
def test_many_full_categories_over_the_cone_do_not_drift(options, rng):
    """Each sums to the intercept, so its coefficients could all grow together."""
    chances = rng.dirichlet(np.full(6, 0.4), 40)
    X = np.hstack([np.eye(6)[rng.choice(6, 600, p=p)] for p in chances])
    y = X @ rng.standard_normal(240) + rng.standard_normal(600)
    model = NonNegativeMatchingPursuitRegressor(
        feature_groups=np.arange(240) // 6, **options
    )
    assert model.fit(X, y).coef_.max() < 30
    assert_allclose(
        model.predict(X), LinearRegression().fit(X, y).predict(X), atol=1e-6
    )


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_classifier_takes_groups(n_classes):
    X, y = table(n_rows=600, noise=1)
    y = np.digitize(y, np.quantile(y, np.arange(1, n_classes) / n_classes))
    assert chosen(MatchingPursuitClassifier(feature_groups=GROUPS).fit(X, y)) == [
        0,
        2,
        6,
    ]
    model = MatchingPursuitClassifier(3, feature_groups=GROUPS, alpha=0.01).fit(X, y)
    used = X[:, model.support_] / X[:, model.support_].std(axis=0)
    reference = LogisticRegression(C=1 / 6, tol=1e-10, max_iter=1000).fit(used, y)
    assert_allclose(model.predict_proba(X), reference.predict_proba(used), atol=1e-5)


def test_other_losses_take_groups(rng):
    X, y = table(n_rows=400, noise=0.1)
    counts = rng.poisson(np.exp(y / 2))
    model = MatchingPursuitRegressor("ebic", loss="poisson", feature_groups=GROUPS)
    assert chosen(model.fit(X, counts)) == [0, 2, 6]
    used = X[:, model.support_]
    reference = PoissonRegressor(alpha=0, tol=1e-10, max_iter=1000).fit(used, counts)
    assert_allclose(model.predict(X), reference.predict(used), rtol=1e-4)
    y[::20] = 1000
    assert chosen(model.set_params(loss="huber").fit(X, y)) == [0, 2, 6]


def test_swap_leaves_no_better_exchange(rng):
    X = rng.standard_normal((40, 16)) + 2 * rng.standard_normal((40, 1))
    y, groups = X @ rng.standard_normal(16), np.arange(16) // 2
    model = MatchingPursuitRegressor(3, feature_groups=groups, selection="swap")
    found = set(chosen(model.fit(X, y), groups))
    for out in found:
        for new in set(range(8)) - found:
            A = X[:, np.isin(groups, [*(found - {out}), new])]
            assert LinearRegression().fit(A, y).score(A, y) <= model.score(X, y) + 1e-9


@pytest.mark.parametrize("regressor", REGRESSORS)
def test_paths_weights_warm_starts_and_dask_agree_with_a_fit(regressor, rng):
    X, y = table(n_rows=1500, noise=2)
    model, weights = regressor(4, feature_groups=GROUPS), rng.integers(0, 3, len(y))
    path = model.path(X, y, weights)
    assert len(path.coef) == 5
    for cap in range(1, 5):
        model.set_params(n_nonzero_coefs=cap)
        expected = model.fit(X.repeat(weights, 0), y.repeat(weights)).predict(X)
        assert_allclose(X @ path.coef[cap] + path.intercept[cap], expected, atol=1e-8)
    remote = [da.from_array(a, chunks=500) for a in (X, y, weights)]
    assert_allclose(clone(model).fit(*remote).predict(X), expected, atol=1e-8)
    model.set_params(n_nonzero_coefs=2).fit(X, y, weights)
    model.set_params(n_nonzero_coefs=4, warm_start=True).fit(X, y, weights)
    assert_allclose(model.predict(X), expected, atol=1e-8)


def test_cross_validation_counts_groups():
    X, y = table(noise=2)
    model = MatchingPursuitRegressor(feature_groups=GROUPS, always_include=[5])
    search = PursuitCV(model).fit(X, y)
    grid = GridSearchCV(model, {"n_nonzero_coefs": range(1, 9)}).fit(X, y)
    for name in ["mean_test_score", "std_test_score"]:
        assert_allclose(search.cv_results_[name], grid.cv_results_[name], atol=1e-9)
    assert {5, 6, 7} <= set(search.support_)


def test_groups_come_from_the_names_behind_a_column_transformer(rng):
    raw = pd.DataFrame({name: rng.choice(list("abcd"), 200) for name in ["x", "z"]})
    raw["size"] = rng.standard_normal(200)
    y = raw["x"].map({"a": 0, "b": 0, "c": 0, "d": 5}) + rng.standard_normal(200)
    encoder = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["x", "z"]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
    model = MatchingPursuitRegressor(feature_groups=lambda name: name.split("_")[0])
    pipeline = make_pipeline(encoder, PursuitSelector(model)).fit(raw, y)
    assert pipeline.get_feature_names_out().tolist() == ["x_a", "x_b", "x_c", "x_d"]


@pytest.mark.parametrize(
    "groups",
    [
        ["p", None, "p", None],
        [1.0, np.nan, 1.0, np.nan],
        pd.Series(["p", None, "p", None], dtype="string"),
        pd.Series({"c": "p", "a": "p", "d": "q", "b": "r"}),
        {"a": 0, 2: 0},
        {"a": 0, "c": 0}.get,
    ],
)
def test_labels_take_many_forms_and_a_missing_one_stands_alone(groups, rng):
    X = pd.DataFrame(rng.standard_normal((30, 4)), columns=list("abcd"))
    model = MatchingPursuitRegressor(1, feature_groups=groups)
    assert model.fit(X, X["a"]).support_.tolist() == [0, 2]
    assert model.fit(X, X["b"]).support_.tolist() == [1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature_groups": GROUPS[1:]}, "one label for each of the 33"),
        ({"feature_groups": [[0, 1]] * 33}, "feature_groups must give"),
        ({"feature_groups": str.upper}, "set_output"),
        ({"feature_groups": {"town": 0}}, "keys of feature_groups"),
        ({"solver": "plain"}, "solver='plain' takes no feature_groups"),
        ({"always_include": [0, 1, 5]}, "2 groups are in the model"),
    ],
)
def test_bad_groups_are_refused_by_name(options, message):
    model = MatchingPursuitRegressor(1, feature_groups=GROUPS).set_params(**options)
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(sp.csr_array(table()[0]), table()[1])
