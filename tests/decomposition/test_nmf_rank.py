"""The automatic rank, and the use of every component that is asked for."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.special import kl_div
from sklearn.datasets import load_digits, load_wine
from sklearn.decomposition import NMF

from skpursuit import GreedyNMF
from skpursuit._matrix import observe
from skpursuit._solvers.low_rank import (
    FactorConstraint,
    FactorProblem,
    SquaredEntryLoss,
)
from skpursuit._solvers.low_rank.tuning import held_out_rows

KL = "kullback-leibler"
unlike_units_are_fine = pytest.mark.filterwarnings("ignore:.*scale_features=True")


def product(seed, shape, rank, amplitudes=1):
    rng = np.random.default_rng(seed)
    W = rng.exponential(size=(shape[0], rank)) * amplitudes
    return W @ rng.exponential(size=(rank, shape[1]))


@unlike_units_are_fine
@pytest.mark.parametrize("seed", range(3))
def test_the_rank_does_not_follow_the_units_of_a_column(rng, seed):
    X = product(seed, (200, 10), 3) * rng.normal(1, 0.01, (200, 10))
    assert (
        GreedyNMF(random_state=seed).fit(X * np.logspace(0, 3, 10)).n_components_ == 3
    )


@unlike_units_are_fine
def test_the_rank_of_a_raw_table_does_not_follow_the_seed():
    X = load_wine().data
    ranks = [GreedyNMF(random_state=seed).fit(X).n_components_ for seed in range(3)]
    assert min(ranks) > 1
    assert max(ranks) - min(ranks) <= 2


@pytest.mark.parametrize("seed", range(3))
def test_rows_outside_the_cone_of_a_few_others_add_no_component(rng, seed):
    X = product(seed, (60, 30), 5) + rng.normal(0, 0.05, (60, 30))
    assert GreedyNMF().fit(X).n_components_ == 5


def test_the_validation_loss_at_the_true_rank_is_near_that_of_the_noise(rng):
    X = 1e3 * (product(0, (600, 100), 3) + rng.normal(0, 0.1, (600, 100)))
    model = GreedyNMF().fit(X)
    (loss,) = model.validation_loss_[model.validation_ranks_ == 3]
    # The codes and the components each add their own estimation error.
    assert loss == pytest.approx(100**2 / 2 * (1 + 3 / 90 + 3 / 400), rel=0.02)


@pytest.mark.filterwarnings("ignore:Negative entries")
@pytest.mark.parametrize("noise", ["even", "relative", "weighted", "counts"])
@pytest.mark.parametrize("seed", range(3))
def test_data_of_rank_one_gets_no_spare_component(seed, noise):
    rng, X = np.random.default_rng(seed + 10), 10 * product(seed, (200, 40), 1)
    U = np.ones_like(X) if noise == "even" else 0.1 * X + 0.05 * X.mean(axis=0)
    X = rng.poisson(X) if noise == "counts" else rng.normal(X, U)
    model = GreedyNMF(beta_loss=KL if noise == "counts" else "frobenius")
    model.fit(X, entry_weight=1 / U**2 if noise == "weighted" else None)
    assert model.n_components_ == 1


@unlike_units_are_fine
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_a_search_in_float32_finds_the_same_curve(monkeypatch, rng, unit):
    X = product(0, (300, 40), 4) * np.logspace(0, 3, 40) * unit
    X *= rng.lognormal(sigma=0.05, size=X.shape)
    double = GreedyNMF().fit(X)
    monkeypatch.setattr(held_out_rows, "_MAX_CACHED", 0)
    single = GreedyNMF().fit(X)
    assert single.n_components_ == double.n_components_ == 4
    np.testing.assert_allclose(
        single.validation_loss_[:4], double.validation_loss_[:4], 0.01
    )


@pytest.mark.filterwarnings("ignore:.*stopped at max_components")
def test_a_ridge_that_suits_rank_one_does_not_end_the_search(rng):
    X = load_digits().data[:600]
    X = np.where(rng.random(X.shape) < 0.3, np.nan, X)
    assert GreedyNMF(max_components=4).fit(X).n_components_ == 4


def test_sources_that_show_in_one_column_each_give_a_warning(rng):
    X = product(0, (300, 12), 2)
    X[:, :3] = rng.lognormal(sigma=1.5, size=(300, 3)) + 0.05 * X[:, :3]
    U = 0.1 * X + 0.05 * X.mean(axis=0)
    with pytest.warns(UserWarning, match="no clear rank.*one column.*n_components"):
        GreedyNMF().fit(rng.normal(X, U).clip(0), entry_weight=1 / U**2)


def test_a_search_that_is_cut_short_warns():
    with pytest.warns(UserWarning, match="max_components=3.*n_components"):
        GreedyNMF(max_components=3).fit(product(0, (100, 30), 6))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("loss", ["frobenius", KL])
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (2, 2), (4, 12)], ids=str)
@pytest.mark.parametrize("kind", ["zeros", "positive", "one row", "NaN"])
def test_a_degenerate_table_gets_a_rank_and_a_finite_curve(rng, kind, shape, loss):
    X = rng.random(shape) * (kind != "zeros")
    if kind == "one row":
        X[1:] = 0
    if kind == "NaN":
        X[1:, ::2] = np.nan
    model = GreedyNMF(beta_loss=loss)
    assert np.isfinite(model.fit_transform(X)).all()
    assert 1 <= model.n_components_ <= min(shape)
    assert np.isfinite(model.validation_loss_).all()


def test_a_few_wild_entries_do_not_end_the_search(rng):
    X = product(0, (300, 40), 4) + rng.normal(0, 0.1, (300, 40))
    X[[5, 50, 200], [3, 17, 30]] += 30
    assert GreedyNMF().fit(X).n_components_ in (4, 5)


@pytest.mark.parametrize("seed", range(2))
def test_minor_components_are_seen(seed):
    X = product(seed, (200, 40), 5, [1, 1, 1, 0.01, 0.01])
    assert GreedyNMF(random_state=seed).fit(X).n_components_ == 5


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("shape", [(1500, 40), (40, 1500)])
def test_a_large_matrix_is_judged_on_a_sample(monkeypatch, rng, shape, form):
    monkeypatch.setattr(held_out_rows, "_MAX_ROWS", 400)
    X = form(product(0, shape, 3) + rng.normal(0, 0.2, shape))
    model = GreedyNMF().fit(X)
    assert model.n_components_ == 3
    assert model.reconstruction_err_ < 1.001 * GreedyNMF(3).fit(X).reconstruction_err_


@pytest.mark.parametrize("loss", ["frobenius", KL])
@pytest.mark.parametrize("solver", ["plain", "pairwise", "fully_corrective"])
@pytest.mark.parametrize("seed", range(2))
def test_no_component_is_dead_while_a_block_is_left(loss, solver, seed):
    X = np.kron(np.eye(5), np.ones((6, 4)))
    model = GreedyNMF(5, beta_loss=loss, solver=solver, random_state=seed)
    assert norm(model.fit_transform(X) @ model.components_ - X) < 1e-2


@pytest.mark.parametrize("loss", ["frobenius", KL])
def test_without_atom_correction_no_component_is_dead_either(loss):
    X = np.kron(np.eye(5), np.ones((6, 4)))
    codes = GreedyNMF(5, beta_loss=loss, correct_atoms=False).fit_transform(X)
    assert codes.any(axis=0).all()


@pytest.mark.parametrize("seed", range(3))
def test_no_topic_is_missed(seed):
    rng = np.random.default_rng(seed)
    topics = rng.dirichlet(np.full(300, 0.05), 5)
    X = rng.poisson(100 * rng.dirichlet(np.full(5, 0.1), 300) @ topics).astype(float)
    ours, theirs = (
        kl_div(X, model.fit_transform(X) @ model.components_ + 1e-12).sum()
        for model in (
            GreedyNMF(5, beta_loss=KL, random_state=seed),
            NMF(5, beta_loss=KL, solver="mu", random_state=0),
        )
    )
    assert ours < 1.005 * theirs


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_component_is_not_hollowed_out_by_peaked_ones(seed):
    rng = np.random.default_rng(seed)
    H = np.vstack([rng.dirichlet(np.full(60, 0.1), 4), rng.dirichlet(np.full(60, 20))])
    W = rng.lognormal(9, 1, (150, 5)) * (rng.random((150, 5)) < 0.4)
    found = (
        GreedyNMF(5, beta_loss=KL, random_state=seed).fit((W @ H).round()).components_
    )
    assert (found @ H.T / norm(H, axis=1)).max(axis=0).min() > 0.99


@pytest.mark.parametrize("ridge", [0, 0.5])
def test_held_out_codes_of_weighted_rows_are_those_of_ridge_regression(rng, ridge):
    X, weights, H = rng.random((3, 12, 30))
    weights[weights < 0.2], H, centre = 0, H[:3].T.copy(), np.array([1.0, 2, 3])
    data, constraint = observe(X, weights), FactorConstraint(False, ridge=ridge)
    problem = FactorProblem(data, np.zeros((12, 3)), H, H.T @ H, constraint, centre)
    folds, weights = held_out_rows._ColumnFolds(data), weights / weights.max()
    expected = np.zeros(30)
    for columns, _ in folds._folds:
        for x, w in zip(X, weights, strict=True):
            kept = H.T * w
            kept[:, columns] = 0
            code = np.linalg.solve(
                kept @ H + ridge * np.eye(3), kept @ x + ridge * centre
            )
            expected[columns] += (w * (x - H @ code) ** 2)[columns]
    np.testing.assert_allclose(folds.losses(problem, SquaredEntryLoss()), expected)


def test_a_poor_fit_on_the_way_down_does_not_hide_the_rank():
    rng = np.random.default_rng(2)
    X = rng.gamma(0.5, size=(300, 10)) @ rng.gamma(0.5, size=(10, 50))
    X = rng.poisson(100 * X / X.mean()).astype(float)
    X[np.random.default_rng([2, 1]).random(X.shape) < 0.2] = np.nan
    assert GreedyNMF(beta_loss=KL, random_state=2).fit(X).n_components_ == 10
