"""The additive models, and the implicit dictionary behind them."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import peak_memory
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.datasets import make_friedman1
from sklearn.metrics import d2_tweedie_score, log_loss
from sklearn.model_selection import KFold

import skpursuit as sk
from skpursuit._matrix import standardized
from skpursuit._solvers.additive import Categories, make_bins, tall
from skpursuit._solvers.additive.atoms import make_atoms
from skpursuit._solvers.additive.dictionary import BinnedTable, HingeDictionary
from skpursuit.plotting import ShapeDisplay

A, C = sk.AdditivePursuitRegressor, sk.AdditivePursuitClassifier


def raw_frame(rng, n=600):
    days, level = rng.integers(0, 1000, n), rng.integers(0, 3, n)
    X = pd.DataFrame(
        {
            "id": [f"row{i}" for i in range(n)],
            "size": rng.uniform(-2, 2, n),
            "town": np.array(["a", "b", "c"])[level],
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"),
            "flag": rng.random(n) < 0.5,
            "same": 7,
        }
    )
    mean = X["size"].abs() + level + (days > 500) + 0.5 * X.flag
    is_missing = rng.random(n) < 0.1
    X.loc[is_missing, "size"], mean[is_missing] = np.nan, (mean - X["size"].abs() + 4)
    return X, mean.to_numpy() + rng.normal(0, 0.1, n)


def test_the_dictionary_is_the_matrix_of_hinges_and_their_products(rng):
    x, codes, weights = (
        rng.lognormal(size=200),
        rng.integers(0, 3, 200),
        rng.random(200),
    )
    columns = [np.where(x > 0.2, x, np.nan), Categories(["a", None, "b"], codes), -x]
    bins = [make_bins(column, weights) for column in columns]
    table = BinnedTable(columns, bins)
    atoms = make_atoms(bins, table.has_missing)
    parents = np.array([3, np.flatnonzero(atoms.columns == 1)[0]])
    dictionary = HingeDictionary(table, atoms, weights, parents, np.ones(3, bool))
    singles = table.atom_values(atoms, np.arange(len(atoms.columns)))
    terms = np.vstack([singles, *(singles * singles[parent] for parent in parents)])
    knots, known = bins[0].knots, x > 0.2
    hinge = np.maximum(x - knots[3], 0) / (knots[-1] - knots[3])
    assert_allclose(terms[3, known], hinge[known], atol=1e-14)
    matrix = standardized(terms.T * (dictionary.norms > 0), weights, True)
    vectors, coef = rng.standard_normal((2, 200)), rng.standard_normal((2, len(terms)))
    some = np.arange(0, len(terms), 7)
    for method, arguments in {
        "take": [some, np.arange(5, 50)],
        "correlate": [vectors],
        "gram": [some, 3],
        "squares": [rng.random(200)],
    }.items():
        found, expected = (getattr(m, method)(*arguments) for m in (dictionary, matrix))
        assert_allclose(found, expected, atol=1e-9, err_msg=method)
    found, expected = (m.residuals(vectors, coef)[0] for m in (dictionary, matrix))
    assert_allclose(found, expected, atol=1e-9)


def test_a_raw_frame_needs_no_preparation(rng):
    (X, y), test = raw_frame(rng), raw_frame(rng)
    model = A().fit(X, y)
    assert model.score(*test) > 0.97
    assert_array_equal(model.support_, [1, 2, 3, 4])
    assert model.feature_importances_.sum() == pytest.approx(1)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda X: pl.from_pandas(X).cast({"town": pl.Categorical, "day": pl.Date}),
        lambda X: X.convert_dtypes(),
        lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
        lambda X: X.astype({"town": "category", "flag": object, "size": object}),
        lambda X: X.assign(day=X.day.dt.tz_localize("UTC").dt.tz_convert("Etc/GMT-3")),
        lambda X: X.assign(day=X.day.dt.date),
        lambda X: X.assign(day=X.day.dt.to_period("D")),
        lambda X: X.to_numpy(),
        lambda X: X.to_numpy().tolist(),
    ],
)
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_every_container_gives_the_same_model(convert, rng):
    X, y = raw_frame(rng, 200)
    model = A().fit(X, y)
    assert_allclose(model.predict(convert(X)), model.predict(X))
    assert_allclose(A().fit(convert(X), y).predict(X), model.predict(X))


def test_durations_and_integer_categories(rng):
    codes, hours = rng.integers(0, 30, 900), rng.integers(0, 100, 900)
    y = rng.standard_normal(30)[codes] + hours / 50
    waits = [datetime.timedelta(hours=int(each)) for each in hours]
    X = pd.DataFrame({"code": codes, "wait": waits})
    assert A(categorical_features=["code"]).fit(X, y).score(X, y) > 0.999
    assert A().fit(X.astype({"code": "category"}), y).score(X, y) > 0.999
    assert A().fit(pl.from_pandas(X), y).score(X, y) < 0.9


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_times_of_day_are_numbers(frame, rng):
    minutes = rng.integers(0, 1440, 200)
    X = frame({"at": [datetime.time(*divmod(each, 60)) for each in minutes]})
    assert_allclose(A().fit(X, minutes).predict(X), minutes, atol=1e-8)


@pytest.mark.parametrize("kind", [np.datetime64, np.timedelta64])
def test_numpy_times_among_objects_are_numbers(kind):
    X = np.array([[kind(day, "D"), "a"] for day in range(50)], object)
    assert_allclose(A().fit(X, np.arange(50)).predict(X), np.arange(50), atol=1e-8)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_large_integer_codes_stay_distinct(frame, rng):
    codes = rng.integers(0, 5, 200)
    X, y = frame({"code": 2**60 + codes}), codes % 2 + rng.normal(0, 0.01, 200)
    assert A(categorical_features=["code"]).fit(X, y).score(X, y) > 0.99


def test_labels_are_recognized_in_another_type(rng):
    codes = rng.integers(0, 4, 200)
    y = codes % 2 + rng.normal(0, 0.01, 200)
    days = pd.to_datetime(codes, unit="D")
    for fitted, new in [
        (codes.astype(str), codes),
        (codes.astype(str), codes / 1),
        (pd.Categorical(codes), codes.astype(str)),
        ((codes % 2 > 0).astype(str), pd.Categorical(codes % 2 > 0)),
        (pd.Categorical(days), days),
    ]:
        model = A().fit(pd.DataFrame({"a": fitted}), y)
        assert model.score(pd.DataFrame({"a": new}), y) > 0.99
    model = A().fit(codes.astype(str)[:, None], y)
    assert_allclose(model.contributions([["01"]]), 0, atol=1e-12)


def test_numbers_cannot_stand_for_dates(rng):
    X, y = raw_frame(rng, 200)
    model = A().fit(X, y)
    with pytest.raises(
        ValueError, match="'day' of X had dates in fit, and now has num"
    ):
        model.predict(X.astype({"day": "int64"}))
    assert_allclose(
        model.predict(X.assign(day=None)), model.predict(X.assign(day=pd.NaT))
    )


def test_numbers_and_dates_left_as_text_get_a_warning(rng):
    X, y = raw_frame(rng, 200)
    X = X.astype({"day": str, "size": object}).fillna({"size": "?"})
    X["zip"] = rng.integers(10_000, 10_100, 200).astype(str)
    with pytest.warns(
        UserWarning, match=r"Columns \['size', 'day'\] of X hold numbers"
    ):
        A().fit(X, y)
    A(categorical_features=["size"]).fit(X[["size", "zip"]], y)
    A().fit(X[["day"]].astype("category"), y)


def test_new_values_are_predicted_soundly(rng):
    X, y = raw_frame(rng)
    X = X.dropna()
    model = A(interactions=False).fit(X, y[X.index])
    new = X[:4].assign(
        town=["z", None, "z", "z"], size=[1e9, -1e9, np.nan, X["size"].median()]
    )
    parts, seen = model.contributions(new), model.contributions(X)
    assert_allclose(parts[:, 2], 0, atol=1e-12)
    assert_allclose(parts[:2, 1], seen[[X["size"].argmax(), X["size"].argmin()], 1])
    assert parts[2, 1] == pytest.approx(parts[3, 1], abs=0.02)


def test_rows_of_no_weight_bring_no_terms(rng):
    X, weights = rng.random((400, 12)), rng.random(400) * (np.arange(400) < 100)
    y = X[:, 0] + rng.normal(0, 0.1, 400)
    X[100:] = np.nan
    model = A(40, interactions=False).fit(X, y, weights)
    alone = A(40, interactions=False).fit(X[:100], y[:100], weights[:100])
    assert_allclose(model.predict(X), alone.predict(X), atol=1e-8)
    bins = [make_bins(column, weights) for column in X.T]
    table = BinnedTable(list(X.T), bins)
    atoms = make_atoms(bins, table.has_missing)
    terms = HingeDictionary(table, atoms, weights, np.empty(0, np.intp), np.ones(12))
    assert not terms.norms[atoms.directions == 0].any()


def test_a_straight_line_costs_one_term(rng):
    X = rng.standard_normal((300, 8))
    model = A().fit(X, 2 * X[:, 1] - X[:, 5] + 3)
    assert model.n_terms_ == 2
    assert_allclose(model.predict(X / 2), X[:, 1] - X[:, 5] / 2 + 3, atol=1e-9)


def product_table(rng, n):
    X = rng.uniform(-1, 1, (n, 5))
    return X, X[:, 0] + np.sin(3 * X[:, 2]) + 2 * X[:, 0] * np.abs(X[:, 1])


def test_products_enter_only_where_they_help(rng):
    (X, y), test = product_table(rng, 1000), product_table(rng, 1000)
    noise = rng.normal(0, 0.2, 1000)
    model = A().fit(X, y + noise)
    assert [0, 1] in model.interactions_.tolist()
    assert (
        model.score(*test) > 0.99 > 0.97 > A(interactions=False).fit(X, y).score(*test)
    )
    assert not len(A().fit(X, np.sin(3 * X[:, 2]) + X[:, 0] + noise).interactions_)
    for interactions in "auto", True, False:
        model = A(6, interactions=interactions).fit(X, y + noise)
        assert model.n_terms_ == 6
        assert bool(len(model.interactions_)) == bool(interactions)


@pytest.mark.parametrize("loss", ["squared_error", "huber", "poisson", "gamma", 2, 4])
def test_contributions_add_up_to_the_linear_predictor(loss, rng):
    X, z = product_table(rng, 500)
    weights = rng.uniform(0.5, 2, 500)
    if isinstance(loss, int):
        y = np.argsort(np.argsort(z + rng.normal(0, 0.3, 500))) * loss // 500
        model = C(interactions=True).fit(X, y, weights)
        raw = model.decision_function(X)
    else:
        y = rng.gamma(30, np.exp(z / 2) / 30)
        model = A(interactions=True, loss=loss).fit(X, y, weights)
        raw = model.predict(X)
        raw = np.log(raw) if loss in ("poisson", "gamma") else raw
    parts = model.contributions(X)
    assert len(model.interactions_)
    assert model.score(X, y) > 0.7
    assert_allclose(parts.sum(axis=1) + model.intercept_, raw, atol=1e-9)
    assert_allclose(np.average(parts, axis=0, weights=weights), 0, atol=1e-9)


@pytest.mark.parametrize("max_rows", [20_000, 300], ids=["all rows", "a sample"])
@pytest.mark.parametrize("kind", [A, C])
def test_monotonic_constraints_hold_exactly(kind, max_rows, rng, monkeypatch):
    monkeypatch.setattr(tall, "_MAX_ROWS", max_rows)
    X, z = product_table(rng, 900)
    y = z - X[:, 3] > 0 if kind is C else z - X[:, 3]
    model = kind(monotonic_cst={2: 1, 3: -1}).fit(X, y)
    for column, sign in (2, 1), (3, -1):
        for row in X[:5]:
            grid = np.tile(row, (400, 1))
            grid[:, column] = np.linspace(-2, 2, 400)
            steps = sign * np.diff(model.contributions(grid).sum(axis=1))
            assert steps.min() >= -1e-14
            assert steps.sum() > 0.5


def test_columns_of_a_narrow_table_may_only_interact(rng):
    X = rng.standard_normal((1000, 6))
    y = X[:, 0] * X[:, 1] + rng.normal(0, 0.1, 1000)
    assert A().fit(X[:500], y[:500]).score(X[500:], y[500:]) > 0.9
    X, y = X > 0, (X[:, 0] > 0) ^ (X[:, 1] > 0)
    assert C().fit(X[:500], y[:500]).score(X[500:], y[500:]) == 1


def test_the_final_products_stay_near_the_validated_number():
    X, y = make_friedman1(1500, 60, noise=0.3, random_state=0)
    model = A().fit(X, y)
    assert model.n_terms_ < 280
    assert model.score(*make_friedman1(1000, 60, random_state=1)) > 0.95


def test_two_levels_give_the_model_of_a_flag_in_any_units(rng):
    X, y = product_table(rng, 600)
    flags = X[:, 3:] > 0.3
    y += flags[:, 0] * (1 + X[:, 0] + flags[:, 1]) + rng.normal(0, 0.2, 600)
    X = np.column_stack([X[:, :3], flags])
    expected = A().fit(X, y).predict(X)
    for unit in 1, 7.1:
        model = A(categorical_features=[3, 4]).fit(X, unit * y)
        assert_allclose(model.predict(X) / unit, expected, atol=1e-5)


def test_counts_from_powers_of_skewed_columns_beat_the_constant(rng):
    X = rng.lognormal(0, 1.5, (3300, 10))
    y = rng.poisson(X[:, 0] ** 0.5 * X[:, 1] ** 0.3)
    means = A(loss="poisson").fit(X[:300], y[:300]).predict(X[300:])
    assert d2_tweedie_score(y[300:], means, power=1) > 0.3


def test_probabilities_are_near_the_true_ones(rng):
    X, z = product_table(rng, 6000)
    truth = expit(2 * z)
    y = rng.random(6000) < truth
    found = C().fit(X[:2000], y[:2000]).predict_proba(X[2000:])
    assert log_loss(y[2000:], found) < log_loss(y[2000:], truth[2000:]) + 0.05


@pytest.mark.parametrize("loss", ["squared_error", "huber", "poisson", None])
def test_terms_from_a_sample_are_fitted_to_all_rows(loss, rng, monkeypatch):
    monkeypatch.setattr(tall, "_MAX_ROWS", 1500)
    X = rng.integers(0, 2, (30_000, 2)).astype(float)
    z = X @ [1, -0.7] - 3 * (loss is None)
    if loss is None:
        y, models = (
            rng.random(len(z)) < expit(z),
            (C(cv=KFold(3)), sk.MatchingPursuitClassifier(2)),
        )
    else:
        y = 100 * rng.poisson(3 * np.exp(z / 2))
        models = (
            A(interactions=False, loss=loss),
            sk.MatchingPursuitRegressor(2, loss=loss),
        )
    found, expected = (
        getattr(m.fit(X, y), "predict_proba", m.predict)(X[:50]) for m in models
    )
    assert_allclose(found, expected, 0.01)


@pytest.mark.parametrize("kind", ["outlying", "flag", "level", "missing", "weight"])
def test_a_sample_has_the_rare_rows_that_matter(kind, rng, monkeypatch):
    monkeypatch.setattr(tall, "_MAX_ROWS", 500)
    x, z = rng.standard_normal((2, 50_000))
    is_rare, weights = np.arange(50_000) < 20, None
    y = x + 100 * is_rare
    if kind == "outlying":
        z[is_rare] *= 200
        y = x + z
    elif kind == "weight":
        y, weights = np.where(is_rare, z, x), np.where(is_rare, 1e6, 1)
    else:
        choices = {"flag": (1, 0), "level": ("a", "b"), "missing": (np.nan, z)}
        z = np.where(is_rare, *choices[kind])
    X = pd.DataFrame({"x": x, "z": z})
    assert A().fit(X, y, weights).score(X, y, weights) > 0.98


def test_a_change_in_the_far_tail_is_found(rng):
    x = rng.standard_normal((8000, 1))
    y = np.maximum(x[:, 0] - 2.4, 0)
    assert A().fit(x[:4000], y[:4000]).score(x[4000:], y[4000:]) > 0.9


@pytest.mark.slow
def test_a_tall_table_is_not_expanded(rng):
    X, y = product_table(rng, 2_000_000)
    assert peak_memory(lambda: A(interactions=False).fit(X, y)) < 2.5 * X.nbytes


def test_groups_keep_subjects_together(rng):
    X, effects = rng.standard_normal((2, 40, 20))
    X = X.repeat(8, axis=0) + rng.normal(0, 0.02, (320, 20))
    y = X[:, 0] + effects[:, 0].repeat(8)
    assert A().fit(X, y, groups=np.arange(320) // 8).n_terms_ < 10
    with pytest.warns(UserWarning, match="near copies"):
        A().fit(X, y)


def test_all_unusable_columns_are_named(rng):
    X = pd.DataFrame(
        {"a": [1, np.inf], "b": [[1], [2]], "c": [-np.inf, 0], "d": [{}, 1]}
    )
    with pytest.raises(TypeError, match=r"infinity in columns 'a', 'c'.*\['b', 'd'\]"):
        A().fit(X, [0, 1])
    with pytest.raises(TypeError, match=r"\['b'\]"):
        A().fit(pl.DataFrame({"b": [[1], [2]]}), [0, 1])
    X, y = raw_frame(rng, 200)
    with pytest.raises(ValueError, match="Column 'size' of X had numbers"):
        A().fit(X, y).predict(X.assign(size="large"))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (A(0), "n_terms"),
        (A("ebic"), "n_terms"),
        (A(interactions=3), "interactions"),
        (A(alpha=-1), "alpha"),
        (A(loss="kullback-leibler"), "loss"),
        (A(cv=1), "cv must"),
        (A(monotonic_cst=[1, 0]), "for each of 6"),
        (A(monotonic_cst={"size": 2}), "-1, 0 or 1"),
        (A(monotonic_cst={"town": 1}), r"categorical features \['town'\]"),
        (A(monotonic_cst={"area": 1}), "monotonic_cst must be indices"),
        (C(monotonic_cst={"size": 1}), "more than 2 classes"),
        (A(categorical_features="all"), "categorical_features"),
        (A(categorical_features=[9]), "categorical_features"),
    ],
    ids=str,
)
def test_a_bad_parameter_is_named(model, message, rng):
    with pytest.raises(ValueError, match=message):
        model.fit(raw_frame(rng, 30)[0], np.arange(30) % 3)


def test_the_display_draws_the_contributions(rng):
    X, y = raw_frame(rng)
    model = A(interactions=False).fit(X, y)
    display = ShapeDisplay.from_estimator(model, X, features=["size", "town", "day"])
    curve, bars, _ = display.axes_
    knots, values = curve.lines[1].get_data()
    assert_allclose(
        model.contributions(X[: len(knots)].assign(size=knots))[:, 1], values
    )
    labels = [label.get_text() for label in bars.get_xticklabels()]
    heights = [bar.get_height() for bar in bars.patches]
    assert_allclose(model.contributions(X[:3].assign(town=labels))[:, 2], heights)
    classes = C().fit(X, np.digitize(y, [2, 3.5]))
    assert len(ShapeDisplay.from_estimator(classes).axes_) == len(classes.support_)
    with pytest.raises(TypeError, match="additive model"):
        ShapeDisplay.from_estimator(sk.MatchingPursuitRegressor())


def test_the_display_keeps_ticks_to_a_flag_and_large_numbers_short(rng):
    X = pd.DataFrame({"flag": rng.random(200) < 0.5, "lot": rng.uniform(0, 3e5, 200)})
    model = A().fit(X, X.flag + X.lot / 1e5)
    display = ShapeDisplay.from_estimator(model, X, features=["flag", "lot"])
    display.figure_.canvas.draw()
    flag, lot = display.axes_
    assert_array_equal(flag.get_xticks(), [0, 1])
    assert max(len(label.get_text()) for label in lot.get_xticklabels()) < 6
