"""Rows that show too little to settle their codes get modest ones."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import nnls
from sklearn.base import clone
from sklearn.datasets import load_digits

from skpursuit import GreedyNMF, GreedyNTF, MatrixPursuit

TRAIN, NEW = np.split(load_digits().data[:400], [300])
DRAWS = np.random.default_rng(0).random(TRAIN.shape)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize(
    "model",
    [
        GreedyNMF(16),
        GreedyNMF(16, beta_loss="kullback-leibler"),
        GreedyNMF(16, n_nonzero_codes=8),
        GreedyNTF(12),
        MatrixPursuit(16),
    ],
    ids=repr,
)
def test_missing_values_after_a_complete_fit_are_filled_better_than_by_means(
    model, unit
):
    shape = (-1, 8, 8) if isinstance(model, GreedyNTF) else (-1, 64)
    model = clone(model).fit(unit * TRAIN.reshape(shape))
    missing = DRAWS[:100] < 0.6
    codes = model.transform(np.where(missing, np.nan, unit * NEW).reshape(shape))
    filled = model.inverse_transform(codes).reshape(NEW.shape) / unit
    assert model.alpha_ == 0
    assert norm((filled - NEW)[missing]) < norm((TRAIN.mean(axis=0) - NEW)[missing])


@pytest.mark.parametrize(("alpha", "n_seen"), [("auto", 16), (0, 12)])
def test_other_rows_keep_their_least_squares_codes(alpha, n_seen):
    model = GreedyNMF(4, alpha=alpha).fit(TRAIN)
    rows = NEW[:2].copy()
    rows[0, n_seen:] = rows[1, 5:] = np.nan
    expected, _ = nnls(model.components_.T[:n_seen], NEW[0, :n_seen])
    np.testing.assert_allclose(model.transform(rows)[0], expected, atol=1e-6)


@pytest.mark.parametrize("weight", [1e-6, 1e-3])
def test_many_tiny_weights_are_missing_values(weight):
    missing, model = DRAWS < 0.6, GreedyNMF(16)
    codes = model.fit_transform(
        TRAIN * ~missing, entry_weight=np.where(missing, weight, 1)
    )
    error = norm((model.inverse_transform(codes) - TRAIN)[missing])
    assert error < 0.9 * norm((TRAIN.mean(axis=0) - TRAIN)[missing])


def test_weights_that_set_units_are_not_missing_values():
    weights = np.outer(np.logspace(0, 4, 300), np.logspace(0, 4, 64)) * (1 + DRAWS)
    assert GreedyNMF(2).fit(TRAIN, entry_weight=weights).alpha_ == 0
