import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_breast_cancer, load_diabetes, load_wine
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import skpursuit as sk

X, Y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
SURVIVAL = np.column_stack([Y, np.arange(len(Y)) % 3 > 0])
Regressor, Classifier = sk.MatchingPursuitRegressor, sk.MatchingPursuitClassifier


def table(model, **options):
    return model.summary(**options).to_frame().set_index("feature")


def refitted_increases(model, X, y, blocks, **options):
    """Fit again without each block of names."""
    full = clone(model).set_params(n_nonzero_coefs=None)
    if "feature_groups" in full.get_params():
        full.set_params(feature_groups=None)
    used = X.iloc[:, model.support_]
    ends = [
        full.fit(used.drop(columns=b), y, **options).loss_curve_[-1] for b in blocks
    ]
    return np.array(ends) - model.loss_curve_[-1]


@pytest.mark.parametrize("alpha", [0, 0.3])
@pytest.mark.parametrize("selection", ["gradient", "forward"])
def test_least_squares_increases_are_those_of_refits(alpha, selection, layout, rng):
    weights = rng.random(len(Y))
    model = Regressor(6, alpha=alpha, selection=selection)
    found = table(model.fit(layout(X.to_numpy()), Y, weights), feature_names=X.columns)
    expected = refitted_increases(model, X, Y, found.index, sample_weight=weights)
    assert_allclose(found.loss_increase, expected, 1e-6)
    assert found.loss_increase.is_monotonic_decreasing
    deviations = np.sqrt(np.cov(X[found.index].T, aweights=weights, ddof=0).diagonal())
    assert_array_equal(found.coef, pd.Series(model.coef_, X.columns)[found.index])
    assert_allclose(found.std_coef, found.coef * deviations)


@pytest.mark.parametrize(
    ("model", "y", "ratio"),
    [
        (Regressor(4, loss="poisson"), Y, "mean_ratio"),
        (Regressor(4, loss="gamma", alpha=0.1), Y, "mean_ratio"),
        (Classifier(4), Y > 140, "odds_ratio"),
        (Classifier(None, l1_alpha=0.03), Y > 140, "odds_ratio"),
        (Classifier(3), np.digitize(Y, [100, 180]), None),
        (sk.MatchingPursuitCox(4), SURVIVAL, "hazard_ratio"),
    ],
    ids=lambda each: "" if np.ndim(each) else str(each),
)
def test_other_increases_are_near_those_of_refits(model, y, ratio):
    offset = {"offset": np.sin(np.arange(len(y))) / 3}
    found = table(model.fit(X, y, **offset))
    expected = refitted_increases(model, X, y, found.index, **offset)
    assert_allclose(found.loss_increase, expected, 0.1)
    assert [name for name in found if "ratio" in name] == [ratio] * bool(ratio)
    if ratio:
        assert_allclose(found[ratio], np.exp(found.coef))


def test_a_feature_that_separates_the_classes_comes_first(rng):
    data = rng.standard_normal((100, 5))
    found = table(Classifier(3, always_include=[0, 1]).fit(data, data[:, 3] > 0))
    assert found.index[0] == "x3"
    assert found.loss_increase.iloc[0] == pytest.approx(np.log(2), rel=0.05)


@pytest.mark.parametrize("loss", ["squared_error", "huber", "poisson", "logistic"])
def test_a_tall_table_is_measured_on_a_sample(loss, rng):
    data = pd.DataFrame(rng.standard_normal((20000, 3)), columns=list("abc"))
    data["b"] += data["a"]
    raw, offset = data @ [0.8, -0.5, 0.3], rng.random(len(data))
    model, y = (
        Regressor(3, loss=loss, alpha=1e-3),
        raw + rng.standard_normal(len(data)) + 50,
    )
    if loss == "poisson":
        y = rng.poisson(np.exp(raw + offset))
    if loss == "logistic":
        model, y = Classifier(3), raw + offset + rng.logistic(size=len(data)) > 5
    options = {"offset": offset, "sample_weight": rng.random(len(data))}
    found = table(model.fit(data, y, **options))
    expected = refitted_increases(model, data, y, found.index, **options)
    assert_allclose(found.loss_increase, expected, 0.2)
    assert "on 4000 rows" in model.summary().notes[-1]
    assert len(pickle.dumps(model)) < 3000


@pytest.mark.parametrize("width", [20, 120])
def test_the_solvers_own_gram_matrix_gives_exact_increases(width, rng):
    data = pd.DataFrame(rng.random((5000, width)).cumsum(axis=1)).add_prefix("x")
    y = data.x3 + data.x9 - data.x15 + rng.random(len(data))
    found = table(model := Regressor(4).fit(data, y))
    expected = refitted_increases(model, data, y, found.index)
    assert_allclose(found.loss_increase, expected, 1e-6)


def test_a_sample_does_not_hide_a_rare_category(rng):
    data = pd.DataFrame({"a": rng.random(50000), "rare": np.arange(50000) == 777})
    y = data @ [1, 500] + rng.random(len(data))
    found = table(model := Regressor(2, alpha=1e-3).fit(data, y))
    assert_allclose(
        found.loss_increase, refitted_increases(model, data, y, found.index), 0.01
    )


def test_a_group_has_one_row_even_if_its_columns_are_dependent():
    data = X.join(pd.get_dummies(X.bp // 20, prefix="bp", prefix_sep="=", dtype=float))
    data = data.drop(columns="bp")
    model = Regressor(3, feature_groups=lambda name: name.partition("=")[0])
    found, levels = table(model.fit(data, Y)), [n for n in data if "=" in n]
    blocks = [levels if name == "bp" else name for name in found.index]
    assert_allclose(
        found.loss_increase, refitted_increases(model, data, Y, blocks), 1e-4
    )
    coef = pd.Series(model.coef_, data.columns)[levels]
    assert found.n_columns["bp"] == len(levels)
    assert found.std_coef["bp"] == pytest.approx(np.std(data[levels] @ coef))
    expanded = table(model, expand_groups=True)
    assert_array_equal(expanded.coef[levels], coef)
    assert_array_equal(expanded.group.unique(), found.index)


def test_several_targets_are_listed_as_their_own_fits_would_be():
    targets = np.column_stack([Y, X.s1 + Y / 9])
    model = Regressor(3).fit(X, targets)
    for target, y in enumerate(targets.T):
        expected, listed = table(Regressor(3).fit(X, y)), table(model)
        pd.testing.assert_frame_equal(table(model, target=target), expected)
        assert_array_equal(listed.index[listed.target == target], expected.index)
    with pytest.raises(ValueError, match="which of the 2 rows"):
        model.summary(target=2)


def test_many_classes_show_the_largest_effect_or_one_class():
    data, y = load_wine(return_X_y=True, as_frame=True)
    model = Classifier(3, alpha=0.01).fit(data, np.array(list("abc"))[y])
    coef = pd.DataFrame(model.coef_, list("abc"), data.columns)
    assert_array_equal(table(model)["class"], coef.abs().idxmax()[table(model).index])
    one = table(model, target=2)
    assert_array_equal(one.coef, coef.loc["c", one.index])


def test_the_header_has_the_cross_validated_score():
    model = Regressor(cv=KFold(2), alpha=0, l1_alpha=0).fit(X[["bmi"]], Y)
    found, null = (
        r2_score(Y, cross_val_predict(Regressor(1), data, Y, cv=KFold(2)))
        for data in (X[["bmi"]], X[["bmi"]] * 0)
    )
    expected = 1 - (1 - found) / (1 - null)
    assert model.summary().header["Cross-validated R2"] == pytest.approx(expected)
    search = sk.PursuitCV(Regressor(), max_nonzero_coefs=3, scoring="r2").fit(X, Y)
    summary = sk.PursuitSelector(search).fit(X, Y).summary()
    assert summary.header["Cross-validated r2"] == search.best_score_
    assert set(summary.columns["feature"]) == set(X.columns[search.support_])


@pytest.mark.parametrize(
    "model",
    [
        sk.BlendedPursuitRegressor(),
        sk.FrankWolfeRegressor(radius=9, alpha=0.1),
        sk.NonNegativeGarroteRegressor(),
        sk.NonNegativeMatchingPursuitRegressor(loss="kullback-leibler"),
        Regressor(shared_support=True, feature_groups=np.arange(10) // 2),
        Regressor(2, loss="huber", fit_intercept=False),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_feature_of_every_target_is_listed_also_after_pickling(model):
    summary = model.fit(X, np.column_stack([Y, Y**2])).summary(expand_groups=True)
    found = summary.to_frame()
    assert sorted(
        zip(found.target, map(X.columns.get_loc, found.feature), strict=True)
    ) == [*zip(*model.coef_.nonzero(), strict=True)]
    assert str(pickle.loads(pickle.dumps(model)).summary(expand_groups=True)) == str(
        summary
    )


def test_a_very_large_model_is_ranked_by_standardized_coefficients(rng):
    model = Regressor(None).fit(rng.random((400, 301)), rng.random(400))
    summary = model.summary(max_rows=3)
    assert summary.to_frame().std_coef.abs().is_monotonic_decreasing
    assert "298 more rows" in str(summary)
    assert "more than 300 columns" in summary.notes[-1]


def test_an_empty_or_unfitted_model_says_so():
    assert "uses no feature" in str(Regressor().fit(X, 0 * Y).summary())
    with pytest.raises(NotFittedError):
        Regressor().summary()


def test_names_stay_text_and_columns_line_up():
    data, y = load_breast_cancer(return_X_y=True)
    names = ["<script>alert(1)</script>", "two\nlines", "面積", "long" * 30 + "_end"]
    summary = Classifier(4).fit(data[:, :4], y).summary(feature_names=names)
    assert "<script>" not in summary._repr_html_()
    assert "&lt;script&gt;alert(1)" in summary._repr_html_()
    lines = str(summary).split("\n\n")[1].replace("面積", "wide").splitlines()
    assert len(lines) == 6
    assert len(set(map(len, lines))) == 1
    assert "_end" in str(summary)
    assert set(summary.to_frame().feature) == set(names)


def test_only_a_frame_needs_pandas(monkeypatch):
    model = Regressor(2).fit(X, Y)
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert "bmi" in str(model.summary())
    with pytest.raises(ImportError, match="pip install pandas"):
        model.summary().to_frame()


STORED = Path(__file__).parents[1].glob("stored/[1-4]/*.pkl")
KINDS = "Regressor", "Classifier", "Cox", "CV", "Selector"


@pytest.mark.parametrize(
    "path",
    sorted(
        path
        for path in STORED
        if path.stem.split("-")[0].endswith(KINDS)
        and not path.stem.startswith(("Additive", "Exponential", "Stability"))
    ),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_an_old_pickle_lists_its_coefficients_and_says_what_it_lacks(path):
    model = pickle.loads(path.read_bytes())[0]
    coef = np.ravel(getattr(model, "estimator_", model).coef_)
    assert_array_equal(model.summary().columns["coef"], coef[coef != 0])
    assert "earlier version" in model.summary().notes[0]


def encoded(group_of, **options):
    rng = np.random.default_rng(0)
    data = X.assign(my_town=rng.choice(list("abcd"), len(X)))
    prepare = make_column_transformer(
        (OneHotEncoder(sparse_output=False, **options), ["my_town"]),
        remainder="passthrough",
    )
    pipeline = make_pipeline(prepare, Regressor(3, feature_groups=group_of))
    return pipeline.set_output(transform="pandas").fit(data, Y)[-1]


def test_groups_by_the_name_of_a_step_are_warned_of_once():
    with pytest.warns(UserWarning, match="only 2 group.*'remainder' has 10") as caught:
        encoded(lambda name: name.split("_")[0])
    assert len(caught) == 1
    model = encoded(
        lambda name: name.partition("=")[0], feature_name_combiner="{}={}".format
    )
    assert list(table(model).index) == [f"remainder__{n}" for n in ("bmi", "s5", "bp")]
