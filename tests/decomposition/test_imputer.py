import numpy as np
import pytest
import scipy.sparse as sp
from helpers import low_rank, peak_memory
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpursuit import MatrixPursuitImputer
from skpursuit.optimize import UnitVectors

X, CLEAN, _ = low_rank((120, 30), 3, noise=0.1, missing=0.3)
SEEN = ~np.isnan(X)


def test_unseen_rows_of_a_raw_table_beat_nearest_neighbours(rng):
    table, y = load_breast_cancer(return_X_y=True)
    gappy = np.where(rng.random(table.shape) < 0.2, np.nan, table)
    steps = MatrixPursuitImputer(), StandardScaler(), LogisticRegression()
    pipeline = make_pipeline(*steps).fit(gappy[:400], y[:400])
    assert pipeline.score(gappy[400:], y[400:]) > 0.93
    filled, seen = pipeline[0].transform(gappy[400:]), ~np.isnan(gappy[400:])
    assert_array_equal(filled[seen], table[400:][seen])
    spread = table.std(axis=0)
    peer = KNNImputer().fit(gappy[:400] / spread).transform(gappy[400:] / spread)
    assert norm((filled - table[400:]) / spread) < norm(peer - table[400:] / spread)


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_auto_finds_a_planted_rank(rng, rank):
    table = rng.standard_normal((200, rank)) @ rng.standard_normal((rank, 50))
    table += 0.3 * rng.standard_normal(table.shape)
    table[rng.random(table.shape) < 0.3] = np.nan
    assert abs(MatrixPursuitImputer().fit(table).n_components_ - rank) <= 1


def test_penalty_is_the_nuclear_norm(rng):
    """With nothing missing, the optimum shrinks the singular values."""
    table = low_rank((40, 12), 4, noise=0.3)[0]
    model = MatrixPursuitImputer(10, alpha=0.1, tol=1e-12).fit(table)
    Z = (table - table.mean(axis=0)) / table.std(axis=0)
    Z -= model.row_offsets_[:, None] + model.column_offsets_
    left, values, right = np.linalg.svd(Z, full_matrices=False)
    expected = left * (values - 0.1 * np.sqrt(Z.size)).clip(0) @ right
    assert_allclose(model.codes_ @ model.components_, expected, atol=1e-4)


def test_units_and_offsets_of_columns_do_not_matter():
    units = np.geomspace(1e-12, 1e12, 30)
    expected = MatrixPursuitImputer().fit_transform(X)
    found = MatrixPursuitImputer().fit_transform((X + 100) * units)
    assert_allclose(found / units - 100, expected, atol=1e-6)


@pytest.mark.parametrize("form", [sp.coo_array, sp.csr_matrix, sp.csc_array])
def test_stored_entries_are_the_observations(form):
    table = X.round()
    stored = form(sp.coo_array((table[SEEN], SEEN.nonzero()), X.shape))
    assert not stored.data.all()
    model = MatrixPursuitImputer(3, alpha=0.01)
    assert_allclose(model.fit_transform(stored), model.fit_transform(table))


def test_predict_entries_agrees_with_the_filled_table():
    model = MatrixPursuitImputer()
    filled = model.fit_transform(X)
    assert_allclose(model.predict_entries(*(~SEEN).nonzero()), filled[~SEEN], atol=1e-8)
    assert norm(filled - CLEAN) < 0.15 * norm(CLEAN)
    assert model.predict_entries([[0], [-1]], [1, 2, 3]).shape == (2, 3)
    with pytest.raises(ValueError, match="columns must be integer positions below 30"):
        model.predict_entries([0], [30])


def test_empty_and_constant_rows_and_columns_get_sensible_values():
    table = X.copy()
    table[:, 0], table[SEEN[:, 1], 1], table[5] = np.nan, 7, np.nan
    filled = MatrixPursuitImputer().fit_transform(table)
    means = np.nanmean(table[:, 1:], axis=0)
    assert_array_equal(filled[:, 1], 7)
    assert_allclose(filled[:, 0], np.median(means))
    assert_allclose(filled[5, 1:], means, atol=0.5)


@pytest.mark.parametrize(
    "options",
    [
        {"right_atoms": UnitVectors(20)},
        {"left_atoms": UnitVectors(positive=True)},
        {"left_atoms": UnitVectors(80), "right_atoms": UnitVectors(positive=True)},
    ],
    ids=str,
)
def test_structured_atoms(options):
    model = MatrixPursuitImputer(3, **options)
    assert norm(model.fit_transform(X) - CLEAN) < 0.25 * norm(CLEAN)
    for name, rows in (
        ("left_atoms", model.codes_.T),
        ("right_atoms", model.components_),
    ):
        for row in rows / norm(rows, axis=1, keepdims=True):
            assert_allclose(options.get(name, UnitVectors()).best(-row), row)


@pytest.mark.slow
def test_a_matrix_too_large_to_fill_is_still_fitted(rng):
    rows, columns = rng.integers(0, 300_000, (2, 20000))
    ratings = sp.coo_array((rng.normal(3, 1, 20000), (rows, columns)), (300_000,) * 2)
    model = MatrixPursuitImputer(1, alpha=1.0, tol=0.01)
    assert peak_memory(lambda: model.fit(ratings)) < 2e8
    assert 2 < model.predict_entries(0, 0) < 4
    with pytest.raises(ValueError, match=r"720\.0 GB.*predict_entries"):
        model.transform(ratings)


def test_nothing_observed_is_refused():
    with pytest.raises(ValueError, match="no observed entry"):
        MatrixPursuitImputer().fit(np.full((3, 3), np.nan))


def hide(table, share, seed):
    gaps = np.random.default_rng([seed, 1]).random(table.shape) < share
    return np.where(gaps, np.nan, table), gaps


@pytest.mark.parametrize("seed", range(3))
def test_the_model_returned_is_as_good_as_the_one_validated(seed):
    rng = np.random.default_rng(seed)
    table = rng.standard_normal((100, 3)) @ rng.standard_normal((3, 60))
    gappy, gaps = hide(table, 0.8, seed)
    model = MatrixPursuitImputer(random_state=seed)
    assert norm((model.fit_transform(gappy) - table)[gaps]) < 0.05 * norm(table[gaps])
    model.set_params(n_components=3, alpha=1e-6)
    assert norm((model.fit_transform(gappy) - table)[gaps]) < 0.05 * norm(table[gaps])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("rank", "error"), [("auto", 0.06), (1, 0.2)])
def test_columns_may_move_against_each_other(seed, rank, error):
    a, e = np.random.default_rng(seed).standard_normal((2, 1000))
    b = -0.95 * a + 0.31 * e
    model = MatrixPursuitImputer(rank).fit(np.column_stack([a, b]))
    expected = np.polyval(np.polyfit(a, b, 1), 2)
    assert model.transform([[2, np.nan]])[0, 1] == pytest.approx(expected, abs=error)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("load", [load_iris, load_wine, load_diabetes])
def test_narrow_tables_are_filled_better_than_by_means_or_neighbours(load, seed):
    table = StandardScaler().fit_transform(load().data)
    gappy, _ = hide(table, 0.4, seed)
    ours, *peers = (
        norm(model.fit_transform(gappy) - table)
        for model in (MatrixPursuitImputer(), SimpleImputer(), KNNImputer())
    )
    assert ours < min(peers)


@pytest.mark.parametrize("odd_column", [(1e5, 1e4), (1e5, 0.1), (0.5, 1e-4)])
def test_units_are_not_shared_when_the_columns_say_otherwise(rng, odd_column):
    table = rng.normal(0.5, 0.1, (400, 20))
    model = MatrixPursuitImputer().fit(hide(table, 0.91, 0)[0])
    assert np.ptp(model.scale_) == 0
    table[:, 0] = rng.normal(*odd_column, 400)
    filled = model.fit_transform(hide(table, 0.91, 0)[0])
    assert np.abs(filled[:, 1:] - 0.5).max() < 0.5
    assert np.abs(filled[:, 0] - odd_column[0]).max() < 5 * odd_column[1]


def test_a_single_column_gets_its_mean():
    filled = MatrixPursuitImputer().fit_transform([[1.0], [np.nan], [2], [6]])
    assert filled[1, 0] == pytest.approx(3)


def test_the_covariance_stops_at_max_iter_with_one_warning():
    gappy, _ = hide(load_diabetes().data, 0.5, 0)
    with pytest.warns(ConvergenceWarning, match="raise max_iter") as caught:
        model = MatrixPursuitImputer(max_iter=2, tol=1e-9).fit(gappy)
    assert (len(caught), model.n_iter_) == (1, 2)
    assert np.all(np.diff(model.loss_curve_) < 0)


def test_limits_clip_the_filled_values_alone():
    low, high = np.nanquantile(X, 0.2, axis=0), np.nanmax(X, axis=0).mean()
    free = MatrixPursuitImputer(3, alpha=0.01).fit_transform(X)
    model = MatrixPursuitImputer(3, alpha=0.01, min_value=low, max_value=high)
    assert (free[~SEEN] > high).any()
    assert_array_equal(model.fit_transform(X), np.where(SEEN, X, free.clip(low, high)))
    entries = model.predict_entries(*np.indices(X.shape))
    assert_array_equal(entries, entries.clip(low, high))


def test_limits_in_a_series_go_by_name():
    frame = load_iris(as_frame=True).data
    frame.iloc[::7, 2] = np.nan
    model = MatrixPursuitImputer(min_value=frame.median()[::-1])
    assert model.fit_transform(frame)[::7, 2].min() == frame.median().iloc[2]
    with pytest.raises(ValueError, match="min_value must be a number, or one for each"):
        MatrixPursuitImputer(min_value=frame.median()[:2]).fit(frame)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"min_value": 1, "max_value": 0}, "No value lies between"),
        ({"min_value": np.inf}, "No value lies between"),
        ({"max_value": [1, 2]}, "one for each of the 30 features"),
        ({"max_value": np.nan}, "infinity for no limit"),
    ],
)
def test_impossible_limits_are_refused(limits, message):
    with pytest.raises(ValueError, match=message):
        MatrixPursuitImputer(**limits).fit(X)


def test_indicator_columns_are_those_of_scikit_learn():
    frame = load_iris(as_frame=True).data
    frame.iloc[::7, [1, 3]] = np.nan
    new = frame.mask(np.eye(150, 4, dtype=bool))
    found, expected = (
        make(add_indicator=True).set_output(transform="pandas").fit(frame)
        for make in (MatrixPursuitImputer, SimpleImputer)
    )
    assert list(found.transform(new)) == list(expected.transform(new))
    assert_array_equal(
        found.transform(new).iloc[:, 4:], expected.transform(new).iloc[:, 4:]
    )
    stored = sp.csr_array((X[SEEN], SEEN.nonzero()))
    model = MatrixPursuitImputer(3, alpha=0.01, add_indicator=True)
    assert_array_equal(model.fit_transform(stored)[:, 30:], ~SEEN)


def test_limits_hold_in_single_precision():
    table = np.where(np.isnan(X), np.nan, 100 * CLEAN / CLEAN.max()).astype(np.float32)
    model = MatrixPursuitImputer(3, alpha=1e-3, min_value=5.1, max_value=5.3)
    filled = model.fit_transform(table)[np.isnan(X)].astype(np.float64)
    assert 5.1 <= filled.min() < 5.1 + 1e-6
    assert 5.3 - 1e-6 < filled.max() <= 5.3


def test_wild_values_from_too_small_a_penalty_are_warned_of():
    table = low_rank((150, 6), 3, noise=0.3, missing=0.5)[0]
    with pytest.warns(UserWarning, match="alpha=0 is too small"):
        MatrixPursuitImputer(2, alpha=0, tol=1e-3).fit_transform(table)


def test_a_table_too_large_to_fill_is_refused_before_the_fit():
    model = MatrixPursuitImputer()
    with pytest.raises((ValueError, MemoryError), match="predict_entries"):
        model.fit_transform(sp.eye_array(10**6, format="csr"))
    assert not hasattr(model, "components_")


def test_three_rows_on_a_line_fill_one_another():
    filled = MatrixPursuitImputer().fit_transform([[1, 2], [np.nan, 4], [3, 6]])
    assert filled[1, 0] == pytest.approx(2)
