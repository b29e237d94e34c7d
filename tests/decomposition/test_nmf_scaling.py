"""GreedyNMF on columns with unlike units."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_wine

from skpursuit import GreedyNMF

WINE = load_wine().data
RMS = np.sqrt(np.mean(WINE**2, axis=0))
HIDDEN = np.random.default_rng(0).random(WINE.shape) < 0.2
INCOMPLETE = np.where(HIDDEN, np.nan, WINE)


def rebuilt(model, X, **options):
    return model.fit_transform(X, **options) @ model.components_


@pytest.mark.parametrize("beta_loss", ["frobenius", "kullback-leibler"])
def test_scaling_gives_the_fit_of_columns_scaled_by_hand(layout, beta_loss):
    model = GreedyNMF(3, beta_loss=beta_loss, scale_features=True)
    by_hand = GreedyNMF(3, beta_loss=beta_loss)
    codes = model.fit_transform(layout(WINE))
    assert_allclose(codes @ model.components_, rebuilt(by_hand, WINE / RMS) * RMS, 1e-5)
    assert model.reconstruction_err_ == pytest.approx(by_hand.reconstruction_err_)
    assert model.score(WINE) == pytest.approx(by_hand.score(WINE / RMS), rel=1e-4)
    assert_allclose(norm(model.components_, axis=1), 1)
    assert (np.diff(norm(codes, axis=0)) <= 0).all()
    assert_allclose(model.transform(WINE), codes, atol=1e-4 * codes.max())


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_the_scale_is_that_of_the_weighted_observed_entries(rng, form):
    weights = rng.uniform(0.5, 2, WINE.shape)
    used = np.where(HIDDEN, 0, weights)
    rms = np.sqrt((used * WINE**2).sum(axis=0) / used.sum(axis=0))
    model = GreedyNMF(2, alpha=1e-3, scale_features=True)
    codes = model.fit_transform(form(INCOMPLETE), entry_weight=weights)
    by_hand = rebuilt(GreedyNMF(2, alpha=1e-3), INCOMPLETE / rms, entry_weight=weights)
    assert_allclose(codes @ model.components_, by_hand * rms, rtol=1e-5)
    again = model.transform(form(INCOMPLETE), entry_weight=weights)
    assert_allclose(again, codes, atol=1e-6 * codes.max())


def test_with_scaling_the_units_of_a_column_do_not_matter(dtype):
    units = np.logspace(-12, 12, 13)
    model = GreedyNMF(2, scale_features=True)
    expected = rebuilt(model, WINE)
    X = np.column_stack([WINE * units, np.zeros(len(WINE))]).astype(dtype)
    found = rebuilt(model, X)
    assert found.dtype == dtype
    assert_allclose(found[:, :-1] / units / RMS, expected / RMS, atol=0.02)
    assert not found[:, -1].any()


def test_given_components_are_in_the_units_of_x():
    first = GreedyNMF(3, scale_features=True, tol=1e-8).fit(WINE)
    H = first.components_
    model = GreedyNMF(fixed_components=7 * H[:1], init=H[1:], scale_features=True)
    model.set_params(correct_atoms=False).fit(WINE)
    assert_array_equal(model.components_[0], 7 * H[0])
    assert model.reconstruction_err_ == pytest.approx(first.reconstruction_err_, 1e-6)


def test_only_fit_changes_the_scaling_of_a_model():
    model = GreedyNMF(3, scale_features=True).fit(WINE)
    codes = model.transform(INCOMPLETE)
    model = pickle.loads(pickle.dumps(model.set_params(scale_features=False)))
    assert_array_equal(model.transform(INCOMPLETE), codes)
    with pytest.raises(ValueError, match="scale_features has changed"):
        model.partial_fit(WINE)


def test_a_table_that_one_column_rules_is_warned_of_and_filled_well_if_scaled():
    frame = load_wine(as_frame=True).data.mask(HIDDEN)
    with pytest.warns(UserWarning, match="column 'proline'.*scale_features=True"):
        GreedyNMF(3).fit(frame)
    errors = rebuilt(GreedyNMF(3, scale_features=True), frame) - WINE
    of_means = np.nanmean(INCOMPLETE, axis=0) - WINE
    ratios = norm(errors * HIDDEN, axis=0) / norm(of_means * HIDDEN, axis=0)
    assert ratios.mean() < 0.9
    # The worst column follows the tuned alpha, from 1.0 to 1.5 over seeds.
    assert ratios.max() < 1.5


def test_streams_and_dask_refuse_scaling():
    da = pytest.importorskip("dask.array")
    with pytest.raises(ValueError, match="Use scale_features=False"):
        GreedyNMF(2, scale_features=True).partial_fit(WINE)
    with pytest.raises(ValueError, match="Use scale_features=False"):
        GreedyNMF(2, scale_features=True).fit(da.from_array(WINE))
    with pytest.raises((TypeError, ValueError), match="scale_features"):
        GreedyNMF(2, scale_features="yes").fit(WINE)
